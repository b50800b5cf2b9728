"""One problem on one lane: its starts, its fall-back, and why it failed."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Floats
from gridlane._core.grid import SingleProblem
from gridlane._errors import ConvergenceError, InputError, choose, quoted
from gridlane._grid.analysis import Analysis, Tables
from gridlane._grid.kernel import HUNTING, LOST, SOLVED, Options
from gridlane._grid.linear_start import linear_start
from gridlane._grid.pivoting import PivotingLu

# The starts that a user can name, each with those that follow it if it does badly.
_STARTS = {"case": ("case", "flat", "linear"), "flat": ("flat", "linear")}
# Newton's method can end on a root with a bus near zero volts, which no network operates at.
_SUSPICIOUS_VM = 0.5
_FLAGS, _NUMBERS = (int, np.bool_, np.integer), (float, int, np.floating)
_ADVICE = (
    "The load may be past the voltage stability limit: try a lighter load, then `gridlane margin`."
)


class Solution(NamedTuple):
    """The arrays hold nothing unless the status is SOLVED."""

    status: int
    fragile: bool
    iterations: int
    factorisations: int
    sign: float
    # The largest mismatch of the best iterate: its bus position, and P and Q there in pu.
    mismatch_at: int
    p_mismatch: float
    q_mismatch: float
    losses_mw: float
    lowest_vm: float  # 0 without a solution
    overturned: bool  # more than 90 degrees lie across a branch
    vm: Floats
    va_deg: Floats
    taps: Floats
    modes: NDArray[np.int8]
    margin: Any  # the fields of a `Trace`, if one was asked for
    pivoted: bool


class Trace(NamedTuple):
    ending: int
    lambda_max: float
    weakest: int
    curve: Floats  # rows of loading, control that switched or -1, its mode, ratios, magnitudes
    dv_dq: Floats
    last_tangent: Floats


def start_tables(analysis: Analysis, name: str) -> Tables:
    """The voltages of a start. The kernels put the set points in."""
    key = f"{name} start"
    if key not in analysis.kept:
        analysis.kept[key] = linear_start(analysis) if name == "linear" else analysis.start(name)
    tables: Tables = analysis.kept[key]
    return tables


def solve_single(
    analysis: Analysis, options: Options, start: str, more: Tables | None = None
) -> tuple[Solution, str]:
    """Tries starts until one leads to a plausible solution, else takes the best. Names that start.

    `more` are tables beside the network's own.
    """
    tries = []
    for name in _STARTS[start]:
        solution = _solve_from(analysis, options, name, more)
        if solution.lowest_vm >= _SUSPICIOUS_VM and not solution.overturned:
            return solution, name
        tries.append((solution, name))
    return max(tries, key=lambda each: round(each[0].lowest_vm, 6))


def _solve_from(analysis: Analysis, options: Options, start: str, more: Tables | None) -> Solution:
    problem: SingleProblem | None = None if more else analysis.kept.get(start)
    if problem is None:
        tables = analysis.tables | start_tables(analysis, start) | (more or {})
        problem = SingleProblem(analysis.model, tables)
        if not more:
            analysis.kept[start] = problem
    solution = Solution._make(problem.solve(options, None))
    if solution.fragile and (
        solution.status != SOLVED or (solution.margin and Trace(*solution.margin).ending == LOST)
    ):
        return Solution._make(problem.solve(options, PivotingLu(*analysis.model.neighbours())))
    return solution


def require_solved(analysis: Analysis, solution: Solution) -> None:
    if solution.status == SOLVED:
        return
    if solution.status == HUNTING:
        raise ConvergenceError(
            "no power flow: generators or tap changers keep switching to and from their limits, "
            f"last of all at bus {analysis.bus[solution.mismatch_at]}. {_ADVICE}"
        )
    size, unit = max((abs(solution.p_mismatch), "MW"), (abs(solution.q_mismatch), "Mvar"))
    iterations = f"{solution.iterations} iteration{'' if solution.iterations == 1 else 's'}"
    raise ConvergenceError(
        f"no power flow after {iterations}; at best, the largest mismatch is "
        f"{size * analysis.base_mva:,.4g} {unit} at bus {analysis.bus[solution.mismatch_at]}. "
        f"{_ADVICE}"
    )


def checked_options(
    analysis: Analysis, q_limits: bool, release: bool, start: str, tolerance: float
) -> tuple[Options, str]:
    """The arguments that all solvers share, checked. Also gives the network's warnings."""
    if not (isinstance(q_limits, _FLAGS) and isinstance(release, _FLAGS)):
        name, flag = (
            ("release", release) if isinstance(q_limits, _FLAGS) else ("q_limits", q_limits)
        )
        raise InputError(f"{name} must be True or False, not {quoted(flag)}.")
    if not (isinstance(tolerance, _NUMBERS) and 0.0 < tolerance < math.inf):
        raise InputError(f"tolerance must be a number above 0, in pu, not {quoted(tolerance)}.")
    if not (isinstance(start, str) and start in _STARTS):
        start = choose("start", start, tuple(_STARTS))
    if q_limits:
        analysis.require_ordered_q_limits()
    analysis.give_warnings()
    return _options(tolerance, q_limits, release), start


@lru_cache(maxsize=16)
def _options(tolerance: float, q_limits: bool, release: bool) -> Options:
    return Options(float(tolerance), bool(q_limits), bool(release))
