"""Line and cable constants, and their smooth modal decomposition."""

from gridlane._lines.line import Line, SequenceValues, read_line
from gridlane._lines.modes import ConstantTransformation, Modes
from gridlane._lines.storage import read_modes
from gridlane._lines.sweep import decompose, sweep

__all__ = [
    "ConstantTransformation",
    "Line",
    "Modes",
    "SequenceValues",
    "decompose",
    "read_line",
    "read_modes",
    "sweep",
]
