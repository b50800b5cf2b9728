"""One estimate of the state."""

from dataclasses import replace
from typing import Literal

import numpy as np

from gridlane._arrays import read_only
from gridlane._errors import ConvergenceError, InputError, choose, warn
from gridlane._estimation import descent
from gridlane._estimation.arguments import as_network, positive
from gridlane._estimation.bad_data import Removal, automatic_threshold, remove_bad_data
from gridlane._estimation.generation import with_zero_injections
from gridlane._estimation.observable import require_observable, require_time_base
from gridlane._estimation.problem import Problem
from gridlane._estimation.reading import MeasurementsLike, as_measurements
from gridlane._estimation.solver import Fit, faint_currents, no_convergence, solve
from gridlane._estimation.state import StateEstimate
from gridlane._grid.network import Network

METHODS = ("wls", "huber")


def estimate(
    net: Network,
    measurements: MeasurementsLike,
    bad_data_threshold: float | Literal["auto"] | None = None,
    *,
    method: str = "wls",
    zero_injection: bool = False,
) -> StateEstimate:
    """Estimate the bus voltages from a table of readings.

    Parameters
    ----------
    net
        The network. Its loads, generation and stored voltages play no part, but for the slack's
        angle, which is kept where no ``va`` or ``ia`` row gives another time base.
    measurements
        `Measurements`, a data frame or a path.
    bad_data_threshold
        While the largest normalised residual exceeds this, its row is removed. "auto" is the
        threshold at which one sound table in a hundred loses a row; None removes nothing.
    method
        "wls" minimises the sum of squared residuals, each in its sigmas. "huber" lets those beyond
        1.345 sigmas count only linearly, so that gross errors do little harm without being removed.
    zero_injection
        Add ``p`` and ``q`` rows of 0 at buses without load or generator, where they are missing.

    Raises
    ------
    InputError
        For a row that names a bus, branch or circuit that the network lacks.
    UnobservableError
        If the rows do not determine the state; it carries the observable islands.
    ConvergenceError
        If no optimum is found.

    Examples
    --------
    >>> net = read_network("case14")
    >>> estimate(net, "readings14", bad_data_threshold=4).removed
    array([54])
    """
    method = choose("method", method, METHODS)
    net, table = as_network(net), as_measurements(measurements)
    problem = Problem(net, with_zero_injections(net, table) if zero_injection else table)
    threshold = _threshold(bad_data_threshold, method, len(problem.table))
    problem.give_warnings()
    flat = problem.flat()
    require_observable(problem, flat)
    fit = solve(problem, flat)
    require_time_base(problem, fit.point if fit else None)
    if fit is None:
        raise no_convergence(problem, flat)
    removals: list[Removal] = []
    if threshold is not None:
        fit, removals = remove_bad_data(problem, fit, threshold)
    if method == "huber":
        fit = _huber(problem, fit)
    if fit.point.faint:
        rows = np.flatnonzero(faint_currents(problem, fit.point.value, problem.weight))
        warn(
            f"{problem.name_rows(rows)}: a current this near zero has no direction, so it is "
            "fitted as a phasor, by its distance from the reading."
        )
    return StateEstimate(
        network=net,
        measurements=problem.table,
        bus=net.bus,
        vm=read_only(fit.point.vm),
        va_deg=read_only(problem.angles_deg(fit.point)),
        objective=fit.objective,
        degrees_of_freedom=problem.degrees_of_freedom(fit.point),
        removed=read_only(np.array([removal.row for removal in removals], np.int64)),
        removed_residual=read_only(np.array([each.normalised_residual for each in removals])),
        removed_ties=tuple(removal.tied for removal in removals),
        bad_data_threshold=threshold,
        method=method,
        iterations=fit.iterations,
        fallbacks=fit.fallbacks,
        _problem=problem,
        _point=fit.point,
    )


def _threshold(given: object, method: str, rows: int) -> float | None:
    if given is None:
        return None
    if method == "huber":
        raise InputError('method "huber" removes no rows: leave out bad_data_threshold.')
    if isinstance(given, str) and given.strip().lower() == "auto":
        return automatic_threshold(max(rows, 1))
    return positive("bad_data_threshold", given)


def _huber(problem: Problem, fit: Fit) -> Fit:
    found = descent.huber(problem, fit.point)
    if found is None:
        raise ConvergenceError(
            'method "huber" found no optimum. Try least squares with a bad_data_threshold.'
        )
    point, iterations = found
    objective = descent.careful_objective(problem, point)
    return replace(fit, point=point, objective=objective, iterations=fit.iterations + iterations)
