"""The check that a single real argument passes where it enters."""

import math
import numbers
import sys
from typing import Any

from gridlane._errors import InputError, quoted


def real(
    name: str, value: Any, least: float = -math.inf, most: float = math.inf, unit: str = ""
) -> float:
    """The argument `name` as a finite float within its bounds."""
    if _is_finite(value) and least <= value <= most:
        return float(value)
    bounds = ""
    if least > -math.inf:
        bounds = f" of at least {least:g}" if most == math.inf else f" from {least:g} to {most:g}"
    raise InputError(f"{name} must be a number{bounds} {unit}".rstrip() + f", not {quoted(value)}.")


def positive(name: str, value: Any) -> float:
    """The argument `name` as a finite float above zero."""
    if _is_finite(value) and value > 0:
        return float(value)
    raise InputError(f"{name} must be a positive number, not {quoted(value)}.")


def _is_finite(value: Any) -> bool:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and abs(value) <= sys.float_info.max
