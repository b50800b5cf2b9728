"""Rational fitting, wideband line models, and a line's transients."""

from gridlane._transients.fault import Fault
from gridlane._transients.fit_line import fit_line
from gridlane._transients.model import LineModel
from gridlane._transients.model_reader import read_line_model
from gridlane._transients.passivity import Passivity
from gridlane._transients.simulate import simulate
from gridlane._transients.sources import Sine, Step, Surge
from gridlane._transients.terminal import Terminal
from gridlane._transients.transient import Transient
from gridlane._transients.vector_fit import RationalFit, vector_fit

__all__ = [
    "Fault",
    "LineModel",
    "Passivity",
    "RationalFit",
    "Sine",
    "Step",
    "Surge",
    "Terminal",
    "Transient",
    "fit_line",
    "read_line_model",
    "simulate",
    "vector_fit",
]
