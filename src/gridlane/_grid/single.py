"""One problem on one lane: its starts, its fall-back, and why it failed."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from gridlane._arrays import Floats
from gridlane._errors import ConvergenceError, InputError, choose, quoted
from gridlane._grid.analysis import STARTS, Analysis, Tables
from gridlane._grid.angles import has_overturned_branch, linear_start
from gridlane._grid.kernel import HUNTING, LOST, SOLVED, Batch, Kernel, Options, new_answers

_ONLY_ROW = np.zeros(1, np.int64)
# Newton's method can end on a root with a bus near zero volts, which no network operates at.
_SUSPICIOUS_VM = 0.5
# Damped steps take at least so many iterations to turn a branch past 90 degrees and settle there.
_DIRECT_ITERATIONS = 5


class Single(Batch):
    """A batch of one, solved on construction."""

    def __init__(
        self, analysis: Analysis, options: Options, start: Tables, problems: Tables, answers: Tables
    ) -> None:
        buses = analysis.bus.size
        answers = new_answers(
            1,
            vm=np.empty((1, buses)),
            va_deg=np.empty((1, buses)),
            losses_mw=np.empty(1),
            sign=np.zeros(1),
            taps=np.empty((1, len(analysis.ultcs))),
            modes=np.empty((1, analysis.control_bus.size), np.int8),
            mismatch=np.zeros((1, 3)),
            **answers,
        )
        super().__init__(analysis, analysis.tables | start | problems, answers)
        self.start = start
        self.curve: Floats = self.run(Kernel.SINGLY, _ONLY_ROW, options)
        if not self.solved or ("ending" in answers and answers["ending"][0] == LOST):
            curve = self.fall_back(options)
            self.curve = self.curve if curve is None else curve

    @property
    def solved(self) -> bool:
        return bool(self.answers["status"][0] == SOLVED)

    @property
    def lowest_vm(self) -> float:
        return float(np.fmin.reduce(self.answers["vm"][0])) if self.solved else 0.0

    def is_plausible(self) -> bool:
        return self.lowest_vm >= _SUSPICIOUS_VM and not (
            self.answers["iterations"][0] > _DIRECT_ITERATIONS
            and has_overturned_branch(self.analysis, self.answers["va_deg"][0])
        )

    def require_solved(self) -> None:
        if self.solved:
            return
        if self.answers["status"][0] == HUNTING:
            raise ConvergenceError(
                "no power flow: generators or tap changers keep switching to and from their "
                "limits. The load may be past the voltage stability limit: try a lighter load, "
                "then `gridlane margin`."
            )
        at, p, q = self.answers["mismatch"][0]
        size, unit = (p, "MW") if abs(p) >= abs(q) else (q, "Mvar")
        iterations = self.answers["iterations"][0]
        raise ConvergenceError(
            f"no power flow after {iterations} iteration{'' if iterations == 1 else 's'}; at best "
            f"the largest mismatch was {abs(size) * self.analysis.base_mva:.4g} {unit} at bus "
            f"{self.analysis.bus[int(at)]}. The load may be past the voltage stability limit: "
            "try a lighter load, then `gridlane margin`."
        )


def solve_single(
    analysis: Analysis,
    options: Options,
    start: str,
    problems: Tables | None = None,
    answers: Callable[[], Tables] = dict,
) -> Single:
    """Tries ever plainer starts until one leads to a plausible solution; else the best of them."""
    tries = []
    for voltages in _starts(analysis, start):
        tries.append(Single(analysis, options, voltages, problems or {}, answers()))
        if tries[-1].is_plausible():
            return tries[-1]
    return max(tries, key=lambda solution: round(solution.lowest_vm, 6))


def _starts(analysis: Analysis, start: str) -> Iterator[Tables]:
    yield analysis.start(start)
    if start != "flat":
        yield analysis.start("flat")
    if "linear" not in analysis.kept:
        analysis.kept["linear"] = linear_start(analysis)
    yield analysis.kept["linear"]


def checked_options(
    analysis: Analysis, q_limits: bool, release: bool, start: str, tolerance: float
) -> tuple[Options, str]:
    """The arguments that all solvers share, checked. Also gives the network's warnings."""
    for name, flag in (("q_limits", q_limits), ("release", release)):
        if not isinstance(flag, bool | np.bool_ | int):
            raise InputError(f"{name} must be True or False, not {quoted(flag)}.")
    if not (isinstance(tolerance, float | int | np.floating) and 0.0 < tolerance < math.inf):
        raise InputError(f"tolerance must be a number above 0, in pu, not {quoted(tolerance)}.")
    start = choose("start", start, STARTS)
    if q_limits:
        analysis.require_ordered_q_limits()
    analysis.give_warnings()
    return Options(float(tolerance), bool(q_limits), bool(release)), start
