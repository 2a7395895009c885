"""Objectives that a user writes.

Such an objective is a function `objective(scenario, channel, designs)`. The channel and the designs hold
torch tensors for D draws, and it returns D values, of which higher is better. It may have the attributes
`name`, `unit` and `infeasible_value`, which is what an infeasible design counts as in a mean.
"""

import inspect
import math
import uuid
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

from farenv.documents import canonical_key
from farenv.errors import InputError, unknown
from farenv.identity import callable_key
from farenv.model.arrays import Array
from farenv.model.objectives import OBJECTIVES, Objective, Performance
from farenv.model.tensors import as_numpy, as_tensor, is_tensor
from farenv.plugins import GIVEN, import_function, name_function, read_function_name


def _digest(function: Callable[..., Any]) -> str:
    """A hash of the function's code and data. It tells apart two functions of one name, such as closures."""
    return (callable_key(function) or uuid.uuid4().hex)[:8]


def read_objective(value: object) -> str:
    """The value of the key `objective`, from an objective's name or a function. Nothing is imported."""
    if callable(value):
        _check_signature(value)
        return name_function(value, _digest(value))
    if name := read_function_name(value):
        return name
    for name in OBJECTIVES:
        if canonical_key(value) == canonical_key(name):
            return name
    raise InputError(
        f"{unknown('objective', value, OBJECTIVES)}; name a function of your own as FILE.py:FUNCTION"
    )


def find_objective(name: str) -> Objective:
    """The objective that `read_objective` named. A user's own is imported, and so run, if it is not known."""
    if name in OBJECTIVES:
        return OBJECTIVES[name]
    function = GIVEN.get(name) or _import(name)
    label = str(_note(function, "name", _note(function, "__name__", type(function).__name__)))
    infeasible_value = _note(function, "infeasible_value", 0.0)
    if not isinstance(infeasible_value, Real) or math.isinf(infeasible_value):
        raise InputError(f"objective {label!r}: infeasible_value must be a finite number or math.nan")
    return Objective(
        name=name,
        label=label,
        unit=str(_note(function, "unit", "")),
        value=partial(_values, function, label),
        infeasible_value=float(infeasible_value),
        kernel_utility=None,
        function=function,
    )


def _note(function: Any, attribute: str, default: Any) -> Any:
    """An attribute of the function, or of the one that a `functools.partial` wraps."""
    return getattr(function, attribute, getattr(getattr(function, "func", None), attribute, default))


def _import(name: str) -> Callable[..., Any]:
    place, _, digest = name.partition("#")
    advice = "; set objective to FILE.py:FUNCTION, or to a built-in one" if digest else ""
    try:
        function = import_function(place)
    except InputError as error:
        raise InputError(f"objective: {error}{advice}") from None
    if digest and digest != _digest(function):
        raise InputError(f"objective: {place} has changed or moved since this scenario was made{advice}")
    _check_signature(function)
    return function


def _check_signature(function: Callable[..., Any]) -> None:
    try:
        inspect.signature(function).bind("scenario", "channel", "designs")
    except TypeError as error:
        raise InputError(
            f"an objective is called as objective(scenario, channel, designs): {error}"
        ) from None
    except ValueError:  # compiled functions may not tell their parameters
        pass


def _values(function: Callable[..., Any], label: str, performance: Performance) -> Array:
    """The function's values [D], in the designs' kind of array; refused unless they are real and finite."""
    scenario, channel, designs = performance.causes
    count, rates_bps = len(designs), performance.rates_bps
    try:
        result = function(scenario, channel.to_torch(), designs.to_torch())
    except RuntimeError as error:
        if "requires grad" not in str(error):
            raise
        raise no_gradient(label, "it turns a tensor into a numpy array") from error
    try:
        values = as_tensor(result)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"objective {label!r} must return a tensor, not {type(result).__name__}") from None
    if values.shape != (count,) or values.is_complex():
        raise InputError(
            f"objective {label!r} must return one real value for each draw, of shape [{count}]; it returned "
            f"{'complex values of ' if values.is_complex() else ''}shape {list(values.shape)}"
        )
    if not values.isfinite().all():
        raise InputError(
            f"objective {label!r} returned NaN or infinity for {int((~values.isfinite()).sum())} of {count} "
            "design(s); it must be finite for every design, also where a power or a rate is 0"
        )
    values = values.double()
    return values.to(rates_bps.device) if is_tensor(rates_bps) else as_numpy(values)


def no_gradient(label: str, cause: str) -> InputError:
    """The error for an objective whose gradient is needed, but is missing."""
    return InputError(
        f"objective {label!r} has no gradient: {cause}. Compute it with differentiable torch operations, "
        "or use pso, selection or random, which need no gradient"
    )
