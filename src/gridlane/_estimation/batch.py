"""Many snapshots of one table, side by side in SIMD lanes."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridlane._arrays import Floats, Ints, as_floats, read_only
from gridlane._errors import InputError
from gridlane._estimation.arguments import as_network
from gridlane._estimation.batch_result import StateEstimateBatch
from gridlane._estimation.observable import require_observable, require_time_base
from gridlane._estimation.problem import Point, Problem
from gridlane._estimation.reading import MeasurementsLike, as_measurements
from gridlane._estimation.solver import faint_currents, solve, solve_quickly
from gridlane._grid.analysis import Tables
from gridlane._grid.gathering import gather
from gridlane._grid.network import Network
from gridlane._io.text import PathLike
from gridlane._jobs import Advance, progress, require_memory, thread_count
from gridlane._scale import run_pieces

# The table's own values are tried first, so that usually no snapshot depends on another.
_ANCHOR_CANDIDATES = 8
_LEAST_ANCHOR_VOLTAGE = 0.3  # pu; placeholders in a table can fit a dead network well
_VALUES_PER_PIECE = 900_000  # 7 MB, which Dask takes without complaint
_PIECES_IN_FLIGHT = 64
_BYTES_PER_BLOCK = 400  # of a thread's factor and vectors, in the widest lanes
_VOLTAGES = ("vm", "va_deg")
_ANSWERS = (*_VOLTAGES, "objective", "iterations")


class _Shared(NamedTuple):
    problem: Problem
    anchor: Point | None  #: the solved snapshot that all others start from
    threads: int


def estimate_batch(
    net: Network,
    measurements: MeasurementsLike,
    values: ArrayLike,
    threads: int | None = None,
    *,
    executor: Executor | None = None,
    folder: PathLike | None = None,
) -> StateEstimateBatch:
    """Estimate the state for many snapshots of one set of meters, by weighted least squares.

    A snapshot that holds a NaN or has no solution gives NaN, and harms no other.

    Parameters
    ----------
    net
        The network.
    measurements
        The meters and their sigmas, as for `estimate`.
    values : (S, M)
        Each row replaces the table's ``value`` column, in the same order and units.
    threads
        None is every core; with an `executor`, it is one thread per task.
    executor
        Any `concurrent.futures.Executor`, to share the snapshots among its workers.
    folder
        An existing folder to write ``vm.npy`` and ``va_deg.npy`` to, piece by piece; the result
        then maps those files instead of holding them in memory.

    Raises
    ------
    InputError, UnobservableError
        As `estimate` does, before any snapshot is solved.
    """
    problem = Problem(as_network(net), as_measurements(measurements))
    snapshots = _checked(values, len(problem.table))
    count = len(snapshots)
    workers = thread_count(threads, executor)
    if folder is None:
        advice = "Pass folder= to write the voltages to disk."
        require_memory(16.0 * count * net.bus.size, f"A batch of {count:,} snapshots", advice)
    workspaces = min(workers, count) * _BYTES_PER_BLOCK * problem.model.blocks()
    require_memory(workspaces, f"A batch on {workers} threads", "Use fewer.")
    problem.give_warnings()
    shared = _Shared(problem, _anchor(problem, snapshots), workers)
    with progress("Estimating", count) as advance:
        if executor is None and folder is None:
            found = _solve(shared, snapshots, advance)
        else:
            found = _solve_in_pieces(shared, snapshots, executor, folder, advance)
    return StateEstimateBatch(
        bus=net.bus,
        vm=read_only(found["vm"]),
        va_deg=read_only(found["va_deg"]),
        objective=read_only(found["objective"]),
        converged=read_only(~np.isnan(found["objective"])),
        iterations=read_only(found["iterations"].astype(np.int64)),
        degrees_of_freedom=problem.degrees_of_freedom(problem.flat()),
        fallbacks=int(np.count_nonzero(found["retried"])),
    )


def _checked(values: ArrayLike, rows: int) -> Floats:
    snapshots = as_floats("values", values)
    if snapshots.ndim != 2 or snapshots.shape[1] != rows:
        raise InputError(
            f"values must have the shape (snapshots, {rows}), with one column for each row of the "
            f"table, not {snapshots.shape}."
        )
    return snapshots


def _anchor(problem: Problem, snapshots: Floats) -> Point | None:
    """The first sound solution among the table's values and the leading snapshots, or else the
    best. The rows are checked for observability on the way."""
    finite: Iterator[Floats] = (row for row in snapshots if np.isfinite(row).all())
    candidates = [problem.table.value, *itertools.islice(finite, _ANCHOR_CANDIDATES)]
    # Values in the table may be mere placeholders, and currents of zero would hide their rows.
    require_observable(problem, problem.flat(candidates[min(1, len(candidates) - 1)]))
    require_time_base(problem, None)
    best = None
    for values in candidates:
        fit = solve_quickly(problem, problem.flat(values))
        if fit and np.nanmin(fit.point.vm) > _LEAST_ANCHOR_VOLTAGE:
            best = fit if best is None or fit.objective < best.objective else best
            if best.plausible:
                break
    return best.point if best else None


def _solve_in_pieces(
    shared: _Shared,
    values: Floats,
    executor: Executor | None,
    folder: PathLike | None,
    advance: Advance,
) -> Tables:
    size = 8 * max(_VALUES_PER_PIECE // (8 * values.shape[1]), 1)  # whole sets of lanes
    pieces = (
        np.asarray(values[first : first + size]) for first in range(0, len(values) or 1, size)
    )
    small: list[Tables] = []

    def voltages() -> Iterator[Tables]:
        for found in run_pieces(_solve, shared, pieces, executor, in_flight=_PIECES_IN_FLIGHT):
            advance(len(found["objective"]))
            yield {name: found.pop(name) for name in _VOLTAGES}
            small.append(found)

    large = gather(voltages(), _VOLTAGES, (len(values), shared.problem.part.size), folder)
    return large | {name: np.concatenate([each[name] for each in small]) for name in small[0]}


def _solve(shared: _Shared, values: Floats, advance: Advance | None = None) -> Tables:
    """Tries what `estimate` tries, in its order; the first two attempts are made in lanes."""
    problem, anchor, threads = shared

    def in_lanes(rows: Floats, point: Point, report: Advance | None = None) -> tuple[Any, ...]:
        return problem.kernels_at(point).solve_batch(rows, problem.scale, threads, report)

    def put(rows: Any, answers: tuple[Any, ...]) -> None:
        for name, answer in zip(_ANSWERS, answers, strict=True):
            found[name][rows] = answer

    def unsolved() -> Ints:
        failed = np.flatnonzero(np.isnan(found["objective"]))
        return failed[np.isfinite(values[failed]).all(axis=1)]

    count = len(values)
    if anchor is None:
        found: Tables = {name: np.full((count, problem.part.size), np.nan) for name in _VOLTAGES}
        found |= {"objective": np.full(count, np.nan), "iterations": np.zeros(count, np.int32)}
    else:
        found = dict(
            zip(_ANSWERS, in_lanes(values, replace(anchor, faint=False), advance), strict=True)
        )
        again = unsolved()
        again = again[faint_currents(problem, values[again] * problem.scale, problem.weight).any(1)]
        if again.size:
            put(again, in_lanes(values[again], replace(anchor, faint=True)))
    found["retried"] = np.zeros(count, bool)
    for row in unsolved():
        found["retried"][row] = True
        if fit := solve(problem, problem.flat(values[row])):
            put(row, (fit.point.vm, problem.angles_deg(fit.point), fit.objective, fit.iterations))
        if advance and anchor is None:
            advance()
    return found
