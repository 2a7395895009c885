"""Quantities as people type them: "10 MHz", "3.16 mW", "-174 dBm/Hz", "8 dB"."""

import math
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from numbers import Real

from farenv.errors import InputError

SPEED_OF_LIGHT_M_PER_S = 299792458.0
_NUMBER = re.compile(
    r"([+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,4})?|inf(?:inity)?|nan))\s*(.*)",
    re.IGNORECASE | re.DOTALL | re.ASCII,
)
Convert = Callable[[str], float]  # from a number's digits to its value in the base unit


def dbm_to_w(power_dbm: float) -> float:
    """P[W] = 10^((P[dBm] - 30) / 10)."""
    return float(10.0 ** ((power_dbm - 30.0) / 10.0))


def _times_power_of_ten(exponent: int) -> Convert:
    # Decimal keeps "30 cm" equal to 0.3 to the last bit.
    return lambda digits: float(Decimal(digits).scaleb(exponent))


def _prefixed(symbol: str, prefixes: str) -> dict[str, Convert]:
    """A unit, and the same with each of the SI `prefixes`."""
    exponents = {"p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "k": 3, "M": 6, "G": 9}
    return {symbol: float} | {prefix + symbol: _times_power_of_ten(exponents[prefix]) for prefix in prefixes}


def _watts_as_dbm(to_watts: Convert) -> Convert:
    def convert(digits: str) -> float:
        watts = to_watts(digits)
        if watts < 0:
            raise InputError("a power in watts cannot be negative")
        return 10 * math.log10(watts) + 30 if watts != 0 else -math.inf

    return convert


def _units(kind: str, wavelength_m: float | None, bandwidth_hz: float | None) -> dict[str, Convert]:
    """The units that a quantity of this kind may carry, each with its conversion to the base unit."""
    if kind == "length":
        units = _prefixed("m", "mck")
        if wavelength_m is not None:
            for name in ("wavelengths", "wavelength", "lambda", "λ"):
                units[name] = lambda digits: float(Decimal(digits) * Decimal(repr(wavelength_m)))
        return units
    if kind in ("power", "noise"):
        units = {"dBm": float, "dBW": lambda digits: float(digits) + 30}
        units |= {name: _watts_as_dbm(to_w) for name, to_w in _prefixed("W", "pnumk").items()}
        if kind == "noise" and bandwidth_hz is not None:
            units["dBm/Hz"] = lambda digits: float(digits) + 10 * math.log10(bandwidth_hz)
        return units
    by_kind: dict[str, dict[str, Convert]] = {
        "frequency": _prefixed("Hz", "kMG"),
        "rate": _prefixed("bps", "kMG") | _prefixed("bit/s", "kMG") | _prefixed("b/s", "kMG"),
        # The cap keeps the power of ten from overflowing.
        "ratio": {"dB": lambda digits: float(10 ** (min(float(digits), 3000.0) / 10))},
        "conductivity": _prefixed("S/m", "um"),
        "gain": {"dB": float},
        "angle": {"rad": float} | dict.fromkeys(("deg", "°"), lambda digits: math.radians(float(digits))),
        "time": _prefixed("s", "um"),
        "speed": _prefixed("m/s", "mc") | {"km/h": lambda digits: float(digits) / 3.6},
        "energy per length": _prefixed("J/m", "m"),
        "number": {},
    }
    return by_kind[kind]


def _find_unit(typed: str, units: dict[str, Convert]) -> Convert:
    for name, convert in units.items():
        # Case is free except where it carries meaning: milli or mega, bit or byte.
        if name.lower() != typed.lower() or re.search("B(ps|/s)", typed):
            continue
        if name[0] in "mM" and len(name) > 1 and typed[0] != name[0]:
            raise InputError(f"the unit {typed!r} is ambiguous (m is milli, M is mega); write {name!r}")
        return convert
    fitting = f"use one of {', '.join(units)}" if units else "it takes a plain number"
    raise InputError(f"the unit {typed!r} does not fit; {fitting}")


def parse_quantity(
    value: object,
    kind: str = "number",
    *,
    wavelength_m: float | None = None,
    bandwidth_hz: float | None = None,
) -> float:
    """A number, or text with an optional unit, in the base unit of `kind`.

    The kinds are length (m), frequency (Hz), rate (bit/s), power and noise (dBm in band),
    ratio (linear), conductivity (S/m), gain (dB, or "free space"), angle (rad), time (s),
    speed (m/s), energy per length (J/m) and number (no unit). NaN is refused.
    """
    if kind == "gain" and wavelength_m and re.fullmatch(r"\s*free[\s_-]*space\s*", str(value), re.IGNORECASE):
        return 20 * math.log10(wavelength_m / (4 * math.pi))
    if isinstance(value, str):
        text = unicodedata.normalize("NFKC", value).replace("\u2212", "-").replace("\u03bc", "u")
        match = _NUMBER.fullmatch(text.strip())
        if match is None:
            raise InputError(f"{value!r} is not a number")
        digits, unit = match[1], match[2].replace(" ", "")
        if "\ufffd" in unit:
            raise InputError(f"the unit of {value!r} is in an unknown encoding; save the file as UTF-8")
        if re.match(r"[,.'\d]", unit):
            raise InputError(f"{value!r} is ambiguous; use a decimal point and no digit grouping")
        convert = _find_unit(unit, _units(kind, wavelength_m, bandwidth_hz)) if unit else float
        number = convert(digits)
    elif isinstance(value, Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            raise InputError("the number is too large") from None
    else:
        raise InputError(f"expected a number, not {value!r}")
    if math.isnan(number):
        raise InputError("NaN is not a value")
    return number
