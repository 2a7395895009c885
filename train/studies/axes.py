"""The values that a sweep gives a key, as people type them: "0,5,10", "0:5:20" or "5:5:20 MHz"."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from farenv.errors import InputError
from farenv.model.loading import split_values

MAX_POINTS = 10_000
_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*"
_RANGE = re.compile(rf"{_NUMBER}:(?:{_NUMBER}:)?{_NUMBER}([A-Za-zλ][^:]*)?")


def _expand(item: Any) -> list[Any]:
    if not (isinstance(item, str) and re.match(rf"{_NUMBER}[^:.]*:", item)):
        return [item]
    match = _RANGE.fullmatch(item)
    if match is None:
        raise InputError(f"{item!r} is not a range; write FIRST:STEP:LAST, with any unit at the end")
    # Decimal, so that 0:0.1:0.3 ends at 0.3 exactly.
    first, step, last = Decimal(match[1]), Decimal(match[2] or 1), Decimal(match[3])
    steps = (last - first) / step if step else Decimal(-1)
    if steps < 1 and first != last:
        raise InputError(
            f"in {item!r} a step of {step} does not lead from {first} to {last}; write FIRST:STEP:LAST"
        )
    if steps >= MAX_POINTS:
        raise InputError(f"{item!r} has more than the {MAX_POINTS:,} points that a sweep may have")
    return [f"{first + place * step} {match[4] or ''}".strip() for place in range(max(int(steps), 0) + 1)]


def axis_values(values: Any) -> list[Any]:
    """One key's values, from a sequence, a single value or text. As in MATLAB, a range includes its end."""
    if isinstance(values, str):
        values = split_values(values)
    return [
        value for item in (values if isinstance(values, Iterable) else [values]) for value in _expand(item)
    ]
