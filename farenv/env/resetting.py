"""The `options` of `reset`, for the single and the batched environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from farenv.errors import InputError, unknown
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws, draw_from

_OPTION_TYPES = {"draw": Draws, "design": Designs}


def reset_episodes(
    episodes: Any, generators: Sequence[np.random.Generator], options: dict[str, Any] | None
) -> Array:
    """Begin on `options["draw"]` or on fresh draws, from `options["design"]` or from the usual start."""
    options = options or {}
    for name, value in options.items():
        if name not in _OPTION_TYPES:
            raise unknown("reset option", name, _OPTION_TYPES)
        if value is not None and not isinstance(value, _OPTION_TYPES[name]):
            kind = _OPTION_TYPES[name].__name__
            raise InputError(f"the reset option {name!r} must be a farenv.{kind}, not {type(value).__name__}")
    draws = options.get("draw")
    if draws is None:
        draws = draw_from(episodes.scenario, generators)
    else:
        draws.check(episodes.scenario)
    return episodes.begin(draws, options.get("design"))
