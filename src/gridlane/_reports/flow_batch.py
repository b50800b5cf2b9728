"""The tables and the page of a batch of power flows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gridlane._arrays import Floats, Ints
from gridlane._errors import listed
from gridlane._grid.flow_batch_result import PowerFlowBatch
from gridlane._reports.grid_tables import (
    BAND_ALLOWANCE,
    ON_PAGE,
    PART_IN_TERMINAL,
    WHOLE_IN_TERMINAL,
    largest,
    numbers,
    part_note,
    real_buses,
    shortened,
    table,
)
from gridlane._reports.table import Table, facts

if TYPE_CHECKING:
    from gridlane._reports.page import Page

_VOLTAGES_AT_ONCE = 2**20  # a batch may be mapped from disk, and larger than the memory


@dataclass(frozen=True)
class _Extremes:
    """Per scenario; the floats are NaN where it has no solution."""

    lowest: Floats
    lowest_bus: Ints
    highest: Floats
    buses_outside: Ints
    #: Of the most loaded branch that has a rating, percent; else NaN.
    loading: Floats
    loaded_branch: Ints


def tables(flows: PowerFlowBatch, names: Sequence[str]) -> list[Table]:
    extremes = _extremes(flows)
    most = WHOLE_IN_TERMINAL if len(names) <= WHOLE_IN_TERMINAL else PART_IN_TERMINAL
    parts = [_summary(flows, names, extremes), _scenarios(flows, names, extremes, most)]
    return [part for part in parts if part.rows]


def page(flows: PowerFlowBatch, names: Sequence[str]) -> "Page":
    from gridlane._reports.grid import plot_flows
    from gridlane._reports.page import Page, Plot

    extremes = _extremes(flows)
    note = "Only scenarios with a solution count. The shaded band is each bus's operating range."
    unsolved = np.flatnonzero(~flows.converged).tolist()
    parts = [
        _scenarios(flows, names, extremes, ON_PAGE),
        table("No solution", {"scenario": [names[row] for row in unsolved]}),
    ]
    return Page(
        "Power flows",
        flows.network.name,
        _summary(flows, names, extremes),
        [Plot("Voltages", plot_flows(flows), note), *(part for part in parts if part.rows)],
    )


def _extremes(flows: PowerFlowBatch) -> _Extremes:
    net, count = flows.network, flows.converged.size
    found = _Extremes(*(np.zeros(count, kind) for kind in 3 * (float, np.int64)))
    step = max(_VOLTAGES_AT_ONCE // net.bus.size, 1)
    for rows in (slice(first, first + step) for first in range(0, count, step)):
        vm = real_buses(net, flows.vm[rows])
        found.lowest[rows], found.highest[rows] = np.fmin.reduce(vm, 1), np.fmax.reduce(vm, 1)
        found.lowest_bus[rows] = net.bus[np.argmax(vm == found.lowest[rows, None], axis=1)]
        outside = (vm < net.vm_min - BAND_ALLOWANCE) | (vm > net.vm_max + BAND_ALLOWANCE)
        found.buses_outside[rows] = outside.sum(axis=1)
        found.loading[rows] = np.nan
        if net.rating_mva.any():
            needed = ("vm", "va_deg", "converged", "outages", "taps")
            part: dict[str, Any] = {name: getattr(flows, name)[rows] for name in needed}
            loading = replace(flows, **part).loading_percent
            found.loading[rows] = np.fmax.reduce(loading, axis=1)
            found.loaded_branch[rows] = np.argmax(loading == found.loading[rows, None], axis=1)
    return found


def _summary(flows: PowerFlowBatch, names: Sequence[str], extremes: _Extremes) -> Table:
    solved = flows.converged
    pairs = [("solved", f"{np.count_nonzero(solved):,} of {solved.size:,} scenarios")]
    if not solved.all():
        unsolved = shortened(names[row] for row in np.flatnonzero(~solved).tolist())
        pairs.append(("no solution", listed(unsolved, 3)))
    if flows.islanded.any():
        pairs.append(("network split", f"in {np.count_nonzero(flows.islanded):,}"))
    if solved.any():
        low, losses = np.nanargmin(extremes.lowest), flows.losses_mw[solved]
        pairs += [
            ("lowest voltage", f"{extremes.lowest[low]:.4f} pu at bus {extremes.lowest_bus[low]}"),
            ("highest voltage", f"{np.nanmax(extremes.highest):.4f} pu"),
            ("voltage outside its band", f"in {np.count_nonzero(extremes.buses_outside):,}"),
            ("losses", f"{losses.min():,.5g} to {losses.max():,.5g} MW"),
        ]
    if (extremes.loading > 0).any():
        worst = np.nanargmax(extremes.loading)
        (branch,) = flows.network._branch_names(extremes.loaded_branch[[worst]])
        pairs += [
            ("highest loading", f"{extremes.loading[worst]:.1f} % of {branch}"),
            ("a branch overloaded", f"in {np.count_nonzero(extremes.loading > 100):,}"),
        ]
    return facts(f"Power flows of {flows.network.name}", pairs)


def _scenarios(
    flows: PowerFlowBatch, names: Sequence[str], extremes: _Extremes, most: int
) -> Table:
    total = len(names)
    rows = np.arange(total) if total <= most else largest(-extremes.lowest, most)
    solved = flows.converged[rows]
    rated = ~np.isnan(extremes.loading[rows])
    branches = iter(flows.network._branch_names(extremes.loaded_branch[rows][rated]))
    remark = np.where(solved, np.where(flows.islanded[rows], "split", ""), "no solution")
    return table(
        "Scenarios" if total <= most else "Scenarios with the lowest voltages",
        {
            "no.": [str(row) for row in rows],  # as warnings and saved arrays count them
            "scenario": shortened(names[row] for row in rows),
            "lowest (pu)": numbers(extremes.lowest[rows], 4),
            "at bus": np.where(solved, extremes.lowest_bus[rows].astype(str), "–").tolist(),
            "highest (pu)": numbers(extremes.highest[rows], 4),
            "outside band": numbers(np.where(solved, extremes.buses_outside[rows], np.nan), 0),
            "top loading (%)": numbers(extremes.loading[rows], 1),
            "of branch": [next(branches) if known else "–" for known in rated],
            "losses (MW)": numbers(flows.losses_mw[rows], 3),
            "remark": remark.tolist(),
        },
        part_note(rows.size, total, "scenarios"),
    )
