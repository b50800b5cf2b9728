"""The weighted least-squares optimum: by the kernel if it can, and else on the robust path."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridlane._arrays import Bools, Floats
from gridlane._core.estimation import FAINT_SIGMAS, MOST_ITERATIONS
from gridlane._errors import ConvergenceError
from gridlane._estimation import descent
from gridlane._estimation.measurements import IM
from gridlane._estimation.problem import Point, Problem, Start
from gridlane._estimation.starts import starts

# J per row, which is below 1 for honest readings. Above this, a solution may be a false minimum,
# such as angles wound once around, and the other starts are tried too.
_PLAUSIBLE_OBJECTIVE = 10.0


@dataclass(frozen=True)
class Fit:
    point: Point
    objective: float
    iterations: int
    fallbacks: int = 0  #: solutions that came from the robust path

    @property
    def plausible(self) -> bool:
        return self.objective < _PLAUSIBLE_OBJECTIVE * self.point.value.size


Method = Callable[[Problem, Point], Fit | None]


def solve(problem: Problem, flat: Point) -> Fit | None:
    """The optimum from a flat start, or None."""
    for method in _METHODS:
        if fit := _exact_or_faint(problem, flat, method):
            return fit
    return None


def solve_quickly(problem: Problem, flat: Point) -> Fit | None:
    """The same without the robust path."""
    return _exact_or_faint(problem, flat, _by_kernel)


def solve_again(problem: Problem, point: Point) -> Fit | None:
    """The optimum from a state close to it, or None."""
    for method in _METHODS:
        if fit := method(problem, point):
            return fit
    flat = problem.flat()
    return solve(problem, replace(flat, value=point.value, weight=point.weight))


def faint_currents(problem: Problem, value: Floats, weight: Floats) -> Bools:
    """The im rows that cannot be told from zero; `value` may hold several snapshots."""
    faint: Bools = (problem.table._kind == IM) & (weight > 0)
    return faint & (value * np.sqrt(weight) < FAINT_SIGMAS)


def no_convergence(problem: Problem, point: Point) -> ConvergenceError:
    """Names the readings that stand out most from a flat state, for want of a better one."""
    misfit = np.abs(problem.residuals(replace(point, start=Start.NEAR)))
    length = descent.row_lengths(problem.jacobian(point))
    row = int(np.argmax(np.divide(misfit, length, out=np.zeros_like(misfit), where=length > 0)))
    return ConvergenceError(
        f"no estimate after {MOST_ITERATIONS} iterations, with or without damping. Check the units "
        "(pu, MW, Mvar, degrees), the signs, and that the readings belong to this network. The "
        f"one farthest from a flat state is {problem.name_rows(np.array([row]))}, "
        f"of value {problem.table.value[row]:.6g}."
    )


def _exact_or_faint(problem: Problem, flat: Point, method: Method) -> Fit | None:
    """Where a current is near zero, J may be least at the cusp of |I|, where no iteration ends."""
    fit = _best_of_starts(problem, flat, method)
    if fit is None and faint_currents(problem, flat.value, flat.weight).any():
        return _best_of_starts(problem, replace(flat, faint=True), method)
    return fit


def _best_of_starts(problem: Problem, flat: Point, method: Method) -> Fit | None:
    def optimum(point: Point) -> Point | None:
        return fit.point if (fit := method(problem, point)) else None

    best = None
    for start in starts(problem, flat, optimum):
        fit = method(problem, start)
        if fit and fit.plausible:
            return fit
        if fit and (best is None or fit.objective < best.objective):
            best = fit
    return best


def _by_kernel(problem: Problem, point: Point) -> Fit | None:
    converged, vm, va, objective, iterations = problem.kernels_at(point).solve()
    solution = Point(point.value, point.weight, point.pinned, vm, va, Start.NEAR, point.faint)
    return Fit(solution, objective, iterations) if converged else None


def _by_descent(problem: Problem, point: Point, *, damped: bool) -> Fit | None:
    with np.errstate(all="ignore"):  # absurd readings overflow, and then fail by their NaN
        found = descent.least_squares(problem, point, damped=damped)
    if found is None:
        return None
    dead = np.where(problem.part < 0, np.nan, 0)
    solution = replace(found[0], vm=found[0].vm + dead, va=found[0].va + dead)
    return Fit(solution, descent.careful_objective(problem, solution), found[1], fallbacks=1)


# Full steps come before damped ones: very precise rows make a narrow, curved valley of J, which a
# full step may leave and find again, and a damped one only creeps along.
_METHODS: tuple[Method, ...] = (
    _by_kernel,
    partial(_by_descent, damped=False),
    partial(_by_descent, damped=True),
)
