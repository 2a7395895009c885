"""The one exception that stands for a user's mistake."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A request or file that cannot be used. The message names the cause."""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name outside `known`, pointing to the nearest one."""
    nearest = get_close_matches(str(name).lower(), list(known), n=1, cutoff=0.0)
    return InputError(f"unknown {what} {name!r}; the nearest known one is {nearest[0]!r}")


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """`value` as an int, refused unless it is a whole number in [low, high]."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    number = int(value.__index__())
    if not low <= number <= high:
        raise InputError(f"{name} must be between {low:,} and {high:,}, not {number:,}")
    return number
