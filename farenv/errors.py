"""The exception that stands for a user's mistake, and the checks that raise it most often."""

import math
import sys
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """A request or file that cannot be used. The message names the cause."""


class EntryError(InputError):
    """A fault in one entry of a batch. The reader of a file can name the entry in its own way."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(row, cause)
        self.row, self.cause = row, cause

    def __str__(self) -> str:
        return f"entry {self.row}: {self.cause}"


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name outside `known`, pointing to the nearest one."""
    nearest = get_close_matches(str(name).lower(), list(known), n=1, cutoff=0.0)
    return InputError(f"unknown {what} {name!r}; the nearest known one is {nearest[0]!r}")


def plain_scalar(value: Any) -> Any:
    """The Python value of a numpy scalar or of an array without axes; anything else as it is."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def real_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a float, refused unless it is a finite number in [low, high]."""
    number = plain_scalar(value)
    is_real = isinstance(number, Real) and not isinstance(number, bool)
    if not (is_real and abs(number) < sys.float_info.max):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if not low <= float(number) <= high:
        raise InputError(f"{name} must be between {low:g} and {high:g}, not {float(number):g}")
    return float(number)


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """`value` as an int, refused unless it is a whole number in [low, high]."""
    number = plain_scalar(value)
    if isinstance(number, bool) or not isinstance(number, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    number = int(number)
    if not low <= number <= high:
        raise InputError(f"{name} must be between {low:,} and {high:,}, not {number:,}")
    return number
