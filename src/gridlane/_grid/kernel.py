"""Calls into the compiled solvers, and the further tries for problems that fail there."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gridlane._arrays import Bools, Floats, Ints
from gridlane._grid.analysis import Analysis, Tables
from gridlane._grid.pivoting import PivotingLu

# The enumerations of cpp/grid/task.hpp and grid.hpp.
UNSOLVED, SOLVED, DIVERGED, HUNTING, UNUSUAL = range(5)
UNTRACED, FOLD, LIMIT, LOST, UNBOUNDED = range(5)
REGULATING, AT_HIGH, AT_LOW, OFF = range(4)

METHODS = ("continuation", "sensitivity")
_STARTS = ("start_of", "start_vm", "start_va_deg", "start_modes")


class Kernel(IntEnum):
    SINGLY = 0
    IN_LANES = 1
    NEAR_START = 2


class Options(NamedTuple):
    """See `Options` in cpp/grid/task.hpp."""

    tolerance: float = 1e-8
    q_limits: bool = False
    release: bool = True
    hasty: bool = False
    voltage_loads_grow: bool = True
    skip_violating: bool = False
    continuation: bool = True
    usual_sign: float = 0.0
    longest_step: float = 0.05


def new_answers(count: int, **more: Floats) -> Tables:
    """The tables that every call fills, with the optional ones in `more`."""
    return {
        "status": np.zeros(count, np.int8),
        "fragile": np.zeros(count, np.bool_),
        "islanded": np.zeros(count, np.bool_),
        "iterations": np.zeros(count, np.int32),
        "factorisations": np.zeros(count, np.int32),
        **more,
    }


class Batch:
    """Problems on one network and their answers, which each try fills in further."""

    def __init__(
        self, analysis: Analysis, problems: Tables, answers: Tables, threads: int = 1
    ) -> None:
        self.analysis, self.problems, self.answers = analysis, problems, answers
        self.threads = threads
        self.fallbacks = 0

    def run(
        self,
        kernel: Kernel,
        rows: Ints,
        options: Options,
        progress: Callable[[int], None] | None = None,
        pivoting: PivotingLu | None = None,
    ) -> None:
        """Solve the problems `rows`."""
        if rows.size:
            self.analysis.model.solve(
                kernel, rows, self.problems, self.answers, options, self.threads, progress, pivoting
            )

    def start_from(self, start: Tables) -> None:
        kept = {name: table for name, table in self.problems.items() if name not in _STARTS}
        self.problems = kept | start

    def unsolved(self) -> Bools:
        unsolved: Bools = self.answers["status"] != SOLVED
        return unsolved

    def lost(self) -> Bools:
        """The problems with a power flow, whose curve could not be followed to its end."""
        if "ending" not in self.answers:
            return np.zeros_like(self.answers["fragile"])
        lost: Bools = self.answers["ending"] == LOST
        return lost

    def fall_back(self, options: Options) -> None:
        """Solve with pivoting whatever failed after a pivot had all but vanished."""
        rows = np.flatnonzero((self.unsolved() | self.lost()) & self.answers["fragile"])
        if rows.size:
            self.fallbacks += rows.size
            pivoting = PivotingLu(*self.analysis.model.neighbours())
            self.run(Kernel.SINGLY, rows, options, pivoting=pivoting)

    def blank_unsolved(self) -> None:
        """No last iterate leaves here."""
        rows = np.flatnonzero(self.unsolved())
        for table in self.answers.values() if rows.size else ():
            if table.dtype == np.float64:
                table[rows] = np.nan
