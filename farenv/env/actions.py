"""The check on every action."""

from typing import Any

import numpy as np

from farenv.errors import InputError
from farenv.model.arrays import Array


def checked_actions(actions: Any, shape: tuple[int, ...]) -> Array:
    """`actions` as float64, refused unless they are finite real numbers of this shape."""
    try:
        array = np.asarray(actions)
    except ValueError:
        raise InputError(f"an action must have shape {shape}, not rows of unequal length") from None
    if array.shape != shape:
        raise InputError(f"an action must have shape {shape}, not {array.shape}")
    if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise InputError("an action must hold finite real numbers: no NaN, infinity or complex value")
    return np.array(array, dtype=np.float64, order="C")
