"""Quantities written with their unit, such as ``"15.2 mm"`` or ``"0.306 ohm/mile"``."""

import math
import numbers
import re

from gridlane._errors import InputError, listed, quoted
from gridlane._io.text import NUMBER, parse_number, plain_digits

_LENGTH = {
    "m": 1.0,
    "km": 1e3,
    "cm": 1e-2,
    "mm": 1e-3,
    "um": 1e-6,
    "mil": 2.54e-5,
    "in": 0.0254,
    "ft": 0.3048,
    "kft": 304.8,
    "yd": 0.9144,
    "mi": 1609.344,
}
_RESISTANCE = {"ohm": 1.0, "kohm": 1e3, "mohm": 1e-3, "uohm": 1e-6, "nohm": 1e-9}

#: For each dimension, its units and their size in SI.
UNITS: dict[str, dict[str, float]] = {
    "length": _LENGTH,
    "resistance": _RESISTANCE,
    "resistivity": {
        **{
            f"{ohm} {length}": size * _LENGTH[length]
            for length in ("m", "cm")
            for ohm, size in _RESISTANCE.items()
        },
        "ohm mm2/m": 1e-6,
    },
    "resistance per length": {
        f"{ohm}/{length}": _RESISTANCE[ohm] / _LENGTH[length]
        for ohm in ("ohm", "mohm", "uohm")
        for length in ("m", "km", "ft", "kft", "mi")
    },
    "frequency": {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9},
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
}
_SPELLINGS = [
    (re.compile(pattern), plain)
    for pattern, plain in (
        ("[µμ]", "u"),
        ("ω|ohms", "ohm"),
        (r"\^?[2²]", "2"),
        (r"[\s·⋅*.-]+", " "),
        (" ?/ ?| per ", "/"),
        (r"ohm(?=[cm])", "ohm "),
        (r"\b(feet|foot)\b", "ft"),
        (r"\binch(es)?\b", "in"),
        (r"\bmiles?\b", "mi"),
        (r"\b(metre|meter)s?\b", "m"),
        (r"\b1000 ?ft\b", "kft"),
    )
]
_QUANTITY = re.compile(rf"({NUMBER})(.*)", re.DOTALL)
_DECIMAL_COMMA = re.compile(r"([-+]?[0-9]+),([0-9]+)")
_LONGEST = 100


def parse_quantity(value: object, dimension: str | None = None) -> float:
    """A finite number, or a string of one with a unit of `dimension`, in SI units.

    The `InputError` gives the cause; the caller adds the place.
    """
    if isinstance(value, str):
        number = _parse_text(value, dimension)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            raise InputError("the number is too large.") from None
    else:
        raise InputError(f"expected a number, not {quoted(value)}.")
    if not math.isfinite(number):
        raise InputError(f"{quoted(value)} is not a finite number.")
    return number


def _parse_text(written: str, dimension: str | None) -> float:
    text = plain_digits(written).strip()
    if comma := _DECIMAL_COMMA.match(text):
        whole, fraction = comma.groups()
        if len(fraction) == 3 and whole.strip("+-0"):
            raise InputError(
                f"{quoted(written)} is ambiguous: write {whole}.{fraction} or {whole}{fraction}."
            )
        text = text.replace(",", ".", 1)
    match = _QUANTITY.fullmatch(text) if len(text) <= _LONGEST else None
    number = parse_number(match[1]) if match else None
    if match is None or number is None:
        raise InputError(f"{quoted(written)} is not a number.")
    unit = match[2].strip()
    if not unit:
        return number
    if dimension is None:
        raise InputError(f"{quoted(written)} must be a plain number, without a unit.")
    return number * _unit_size(unit, dimension)


def _unit_size(written: str, dimension: str) -> float:
    # Letter case is free, except where it is all that tells milli from mega.
    if re.match("M(Ω|Ω|[oO]hm)|mHz|Mm$", written):
        raise InputError(f"the prefix of {quoted(written)} is not supported: use the base unit.")
    unit = written.lower()
    for pattern, plain in _SPELLINGS:
        unit = pattern.sub(plain, unit)
    known = UNITS[dimension]
    if size := known.get(unit.strip()):
        return size
    raise InputError(f"{quoted(written)} is not a unit of {dimension}. Use {listed(known, 16)}.")
