"""One problem on one lane: its starts, its fall-back, and why it failed."""

import math
from collections.abc import Callable

import numpy as np

from gridlane._arrays import Floats
from gridlane._errors import ConvergenceError, InputError, choose, quoted
from gridlane._grid.analysis import STARTS, Analysis, Tables
from gridlane._grid.kernel import HUNTING, LOST, SOLVED, Batch, Kernel, Options, new_answers

_ONLY_ROW = np.zeros(1, np.int64)
# Newton's method can end on a root with a bus near zero volts, which no network operates at.
_SUSPICIOUS_VM = 0.5


class Single(Batch):
    """A batch of one, solved on construction from the start named `start`."""

    def __init__(
        self, analysis: Analysis, options: Options, start: str, problems: Tables, answers: Tables
    ) -> None:
        buses = analysis.bus.size
        answers = new_answers(
            1,
            vm=np.empty((1, buses)),
            va_deg=np.empty((1, buses)),
            losses_mw=np.empty(1),
            taps=np.empty((1, len(analysis.ultcs))),
            modes=np.empty((1, analysis.control_bus.size), np.int8),
            mismatch=np.zeros((1, 3)),
            **answers,
        )
        super().__init__(analysis, analysis.tables | analysis.start(start) | problems, answers)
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

    def require_solved(self, base_mva: float) -> None:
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
            f"the largest mismatch was {abs(size) * base_mva:.4g} {unit} at bus "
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
    """Stored voltages may be stale or absent, so a flat start gets its turn if they do badly."""
    first = Single(analysis, options, start, problems or {}, answers())
    if start == "flat" or first.lowest_vm >= _SUSPICIOUS_VM:
        return first
    second = Single(analysis, options, "flat", problems or {}, answers())
    return second if second.lowest_vm > first.lowest_vm else first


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
