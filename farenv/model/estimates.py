"""What a method knows of the channel when its estimate has errors."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from farenv.model.arrays import Array
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import BS_PATH_FIELDS, FROZEN_FIELDS, Draws, user_fields
from farenv.model.loading import ScenarioLike, accepts_scenario_names, load_scenario
from farenv.model.randomness import complex_gaussian, keyed_bits, keyed_uniform, keys_of
from farenv.model.scenario import Scenario

Solver = TypeVar("Solver", bound=Callable[..., Any])


def _line_of_sight_fields(scenario: Scenario) -> tuple[str, ...]:
    return "user_aod_rad", user_fields(scenario)[0], "relay_aod_rad", "bs_aoa_rad"


@accepts_scenario_names
def estimate_draws(scenario: Scenario, draws: Draws) -> Draws:
    """The estimate of each draw, which is all that a method sees.

    Each path gain and frozen entry gets an error CN(0, χ times the variance of its own law), and
    each angle one uniform on [-ν/2, ν/2]. The errors are a function of the draw, so every method
    sees the same estimate, and the points of a sweep of χ or ν scale the same errors.

    Args:
        scenario: Its `csi_gain_error` is χ, and its `csi_angle_error_rad` is ν.
        draws: The true channels.

    Returns:
        Draws of the same shapes; `draws` itself if the scenario has no errors.
    """
    if not scenario.has_csi_errors:
        return draws
    return _with_errors(scenario, draws, _draw_keys(scenario, draws))


def plausible_draws(scenario: Scenario, estimates: Draws, count: int, seed: int) -> Draws:
    """Channels that could be the true ones, given their estimates.

    An angle is uniform within ν/2 of its estimate. A Gaussian gain of variance s², with the estimate â,
    is CN(â / (1 + χ), χ s² / (1 + χ)): a large estimate is partly error. Other gains are treated alike.

    Args:
        scenario: Gives χ and ν.
        estimates: D estimates.
        count: How many channels to sample for each.
        seed: With an estimate, it decides that estimate's samples.

    Returns:
        `count` draws for the first estimate, then `count` for the second, and so on.
    """
    keys = [each.generator(seed).integers(2**64, size=count, dtype=np.uint64) for each in estimates]
    copies = estimates[np.arange(len(estimates)).repeat(count)]
    return _with_errors(scenario, copies, np.concatenate(keys), trust=1 / (1 + scenario.csi_gain_error))


def _with_errors(scenario: Scenario, draws: Draws, draw_keys: Array, trust: float = 1.0) -> Draws:
    """The draws with the errors that random keys, uint64 [D], stand for.

    `trust` multiplies each gain, and the variance of its error.
    """
    names = _line_of_sight_fields(scenario) + FROZEN_FIELDS + user_fields(scenario)[1] + BS_PATH_FIELDS
    field_keys = keyed_bits(draw_keys, (len(names),)).T
    estimates = {}
    for name, keys in zip(names, field_keys, strict=True):
        true = getattr(draws, name)
        if true is None:
            continue
        if name.endswith("_rad") and scenario.csi_angle_error_rad:
            estimates[name] = true + scenario.csi_angle_error_rad * (_pairs(keys, true.shape[1:-1]) - 0.5)
        elif not name.endswith("_rad") and scenario.csi_gain_error:
            deviation = np.sqrt(trust * scenario.csi_gain_error * _variance(scenario, name, true))
            estimates[name] = trust * true + deviation * complex_gaussian(_pairs(keys, true.shape[1:]))
    return replace(draws, **estimates)


def _draw_keys(scenario: Scenario, draws: Draws) -> Array:
    """A key for each draw, [D], from values that the other points of a sweep share."""
    angles_rad = [getattr(draws, name) for name in _line_of_sight_fields(scenario)]
    values = [each.reshape(len(draws), -1)[:, :2] for each in angles_rad if each is not None]
    for gains in (draws.user_nlos, draws.user_path_gains):
        if gains is not None:
            values.append(np.angle(gains[:, 0, :1] + 0.0))
    # Single precision hides the last digits, which differ between machines and file formats.
    return keys_of(np.hstack(values).astype(np.float32))


def _pairs(keys: Array, shape: tuple[int, ...]) -> Array:
    """Uniform numbers [D, *shape, 2], keyed axis by axis so that they nest along each."""
    for size in shape:
        keys = keyed_bits(keys, (size,))
    return keyed_uniform(keys, (2,))


def _variance(scenario: Scenario, name: str, true: Array) -> Array | float:
    """The variance of the law of a gain, in a shape that broadcasts against `true`."""
    if name in FROZEN_FIELDS:  # a matrix that is left out is known to be zero
        return np.asarray(true.any(axis=(1, 2), keepdims=True))
    if scenario.has_absolute_gains:  # no law is known, so each path's power stands for its variance
        return np.asarray(np.abs(true) ** 2)
    return 1 / int(true.shape[-1])


def without_csi_errors(scenario: Scenario) -> Scenario:
    """The scenario in which an estimate is taken for the truth."""
    return scenario.replace(csi_gain_error=0, csi_angle_error_rad=0) if scenario.has_csi_errors else scenario


def on_true_channel(scenario: Scenario, draws: Draws, designs: Designs) -> Designs:
    """Designs that were made for an estimate, as they meet the true channel `draws`."""
    return designs if scenario.link_kind.is_downlink else with_mmse(scenario, draws, designs)


def on_estimates(solver: Solver) -> Solver:
    """Make a solver `(scenario, draws, ...) -> Designs` work from the estimate alone.

    In a scenario with errors the solver gets the error-free scenario and the estimate. Its
    positions and powers stay, and the combiners become MMSE on the true channel; a downlink's
    precoders stay too, since its users cannot correct them. Without errors nothing changes, so
    decorated solvers may call each other. A starting design among the arguments
    loses what was fitted to the true channel, and a result other than `Designs` passes as it is.

    Args:
        solver: A function whose first two parameters are `scenario` and `draws`.

    Returns:
        A function with the same parameters, to be called with the true draws.
    """

    @functools.wraps(solver)
    def solve(scenario: ScenarioLike, draws: Draws, *args: Any, **kwargs: Any) -> Any:
        scenario = load_scenario(scenario)
        if not scenario.has_csi_errors:
            return solver(scenario, draws, *args, **kwargs)
        draws.check(scenario)
        believed = without_csi_errors(scenario), estimate_draws(scenario, draws)

        def refitted(argument: Any) -> Any:
            if not isinstance(argument, Designs):
                return argument
            return with_mmse(*believed, replace(argument, history_mbit_per_j=None))

        result = solver(*believed, *map(refitted, args), **{name: refitted(v) for name, v in kwargs.items()})
        return on_true_channel(scenario, draws, result) if isinstance(result, Designs) else result

    return cast(Solver, solve)
