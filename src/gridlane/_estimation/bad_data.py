"""The uncertainty of an estimate, and the removal of gross errors by normalised residual."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from gridlane._arrays import Bools, Floats, read_only
from gridlane._errors import ConvergenceError
from gridlane._estimation.descent import Augmented, row_lengths
from gridlane._estimation.problem import Point, Problem
from gridlane._estimation.solver import Fit, solve_again
from gridlane._jobs import progress

# A row is critical when less than this share of its error would show in its residual.
_LEAST_REDUNDANCY = 1e-6
# Normalised residuals this close, relatively, belong to rows that only check each other.
_TIE = 1e-3
# The inverse of G keeps some four digits at this ratio of a pivot to its diagonal.
_LEAST_PIVOT = 1e-12
# Where G is worse, this many of the largest residuals are normalised on the robust path.
_CHECKED_ROWS = 30
_FALSE_ALARMS = 0.01  # of tables without gross errors


@dataclass(frozen=True)
class Uncertainty:
    vm_std: Floats
    va_std: Floats  #: radians
    normalised: Floats  #: per row: 0 if it is critical, NaN if it is ignored
    critical: Bools


@dataclass(frozen=True)
class Removal:
    row: int
    normalised_residual: float
    tied: tuple[int, ...]  #: other rows that could as well be the wrong one


def chi2_limit(degrees_of_freedom: int) -> float:
    from scipy.special import chdtri

    return float(chdtri(degrees_of_freedom, _FALSE_ALARMS)) if degrees_of_freedom else 0.0


def automatic_threshold(rows: int) -> float:
    """The threshold at which a table without gross errors loses a row once in a hundred times."""
    return NormalDist().inv_cdf(1 - _FALSE_ALARMS / 2 / rows)


def uncertainty(problem: Problem, point: Point) -> Uncertainty:
    """Standard deviations from G⁻¹ on the pattern of G, and residuals in theirs.

    The residual of a row that was left out has the variance of the reading plus that of the
    estimate; for the others it is the difference.
    """
    weight, kernels = point.weight, problem.kernels_at(point)
    vm_std, va_std, fitted, gross, pivot = kernels.uncertainty(weight)
    if loosened := not pivot > _LEAST_PIVOT:
        weight = _loosened(problem, point)
        vm_std, va_std, fitted, gross, _ = kernels.uncertainty(weight)
    kept = point.weight > 0
    share = np.where(kept, 1 - weight * fitted, 1 + problem.weight * fitted)
    floor = np.maximum(_LEAST_REDUNDANCY, 4 * np.finfo(float).eps * weight * gross)
    misfit = np.abs(problem.residuals(point)) * np.sqrt(problem.weight)
    if loosened:
        _refine(problem, point, misfit, share, floor)
    critical = share < floor
    normalised = np.where(critical, 0, misfit / np.sqrt(np.where(critical, 1, share)))
    return Uncertainty(read_only(vm_std), va_std, read_only(normalised), critical)


def remove_bad_data(problem: Problem, fit: Fit, threshold: float) -> tuple[Fit, list[Removal]]:
    """Drop the row with the largest normalised residual and solve again, while it is too large."""
    removals: list[Removal] = []
    with progress("Removing bad data", None) as advance:
        while True:
            point = fit.point
            normalised = np.where(point.weight > 0, uncertainty(problem, point).normalised, 0)
            largest = float(normalised.max())
            if not largest > threshold:
                return fit, removals
            row, *tied = np.flatnonzero(normalised >= largest * (1 - _TIE)).tolist()
            removals.append(Removal(row, float(normalised[row]), tuple(tied)))
            weight = point.weight.copy()
            weight[row] = 0
            again = solve_again(problem, replace(point, weight=weight))
            if again is None:
                place = problem.name_rows(np.array([row]))
                raise ConvergenceError(f"no estimate after the removal of {place} as bad data.")
            iterations, fallbacks = (
                fit.iterations + again.iterations,
                fit.fallbacks + again.fallbacks,
            )
            fit = replace(again, iterations=iterations, fallbacks=fallbacks)
            advance(note=f"{len(removals)} removed")


def _loosened(problem: Problem, point: Point) -> Floats:
    """The weights with the stiffest rows eased until G can be inverted.

    A row that is far more precise than the others acts as an exact constraint, and still does so
    when eased: the variances hardly change.
    """
    square = row_lengths(problem.jacobian(point)) ** 2
    stiffness = point.weight * square
    ceiling = stiffness.max()
    while ceiling > stiffness[stiffness > 0].min():
        ceiling /= 10
        weight: Floats = point.weight * ceiling / np.maximum(stiffness, ceiling)
        if problem.least_pivot(point, weight) > _LEAST_PIVOT:
            return weight
    return point.weight


def _refine(problem: Problem, point: Point, misfit: Floats, share: Floats, floor: Floats) -> None:
    """Replace the `share` of the likeliest culprits by its value under the true weights."""
    try:
        system = Augmented(problem.jacobian(point), point.weight, problem.states(point))
    except RuntimeError:
        share[:] = 0  # singular: no row can be judged
        return
    kept = np.flatnonzero(point.weight)
    suspicion = misfit[kept] / np.sqrt(np.fmax(share[kept], _LEAST_REDUNDANCY))
    for row in kept[np.argsort(-suspicion)[:_CHECKED_ROWS]]:
        share[row], floor[row] = system.redundancy(row), _LEAST_REDUNDANCY
