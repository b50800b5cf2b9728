"""Fast power-system studies: lines, planning, state estimation and distance relaying."""

import importlib
import importlib.util
from typing import Any

from gridlane._errors import (
    ConvergenceError,
    GridlaneError,
    InputError,
    InputWarning,
    UnobservableError,
)
from gridlane._simd import simd_level

__version__ = "0.1.0"
__all__ = [
    "ConvergenceError",
    "GridlaneError",
    "InputError",
    "InputWarning",
    "UnobservableError",
    "simd_level",
]

_AREAS = ("_grid", "_lines", "_relay", "_estimation", "_transients", "_planning")


def __getattr__(name: str) -> Any:
    if not name.startswith("_"):
        for area in _AREAS:
            if importlib.util.find_spec(f"gridlane.{area}"):
                module = importlib.import_module(f"gridlane.{area}")
                if name in getattr(module, "__all__", ()):
                    globals()[name] = getattr(module, name)
                    return globals()[name]
    raise AttributeError(f"module 'gridlane' has no attribute {name!r}")
