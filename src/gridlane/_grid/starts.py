"""Where the problems of a batch start from."""

from typing import NamedTuple

import numpy as np

from gridlane._grid.analysis import Analysis, Tables
from gridlane._grid.kernel import SOLVED, Options
from gridlane._grid.single import solve_single, start_tables


class Starts(NamedTuple):
    cold: Tables  # the start that served the network best
    warm: Tables  # its solution without limits or ULTCs; empty if there is none
    # Of det J there, or 0. A warm start can slide to the lower half of a PV curve, where det J has
    # the other sign; the problem then goes back to the cold start.
    sign: float


def batch_starts(analysis: Analysis, start: str) -> Starts:
    """Found once for each name of a start, and kept with the analysis."""
    key = f"batch from {start}"
    if key not in analysis.kept:
        no_ultcs = np.zeros((1, len(analysis.ultcs)), np.bool_)
        plain, name = solve_single(analysis, Options(), start, {"tap_on": no_ultcs})
        warm = {
            "start_vm": plain.vm[None],
            "start_va_deg": plain.va_deg[None],
            "start_g_shunt": analysis.tables["g_shunt"],
            "start_b_shunt": analysis.tables["b_shunt"],
        }
        cold, solved = start_tables(analysis, name), plain.status == SOLVED
        analysis.kept[key] = Starts(cold, warm, plain.sign) if solved else Starts(cold, {}, 0.0)
    starts: Starts = analysis.kept[key]
    return starts
