"""Tables, plots and pages of state estimates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gridlane._arrays import Floats, Ints
from gridlane._errors import listed
from gridlane._estimation import Measurements, StateEstimate, StateEstimateBatch
from gridlane._estimation.bad_data import automatic_threshold
from gridlane._estimation.measurements import TYPES, UNITS
from gridlane._reports import grid_tables
from gridlane._reports.grid_tables import bus_columns, numbers
from gridlane._reports.table import Table, facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from gridlane._reports.page import Page

_BUSES_PRINTED = 15
_ROWS_PRINTED = 5
_ROWS_ON_PAGE = 20
_MOST_VECTOR = 400  # marks; beyond this they are drawn as pixels to keep a page small
_MOST_NAMED = 12
_READING = ("row", "meter", "reading", "estimate", "sigma", "unit", "normalised residual")


def estimate_tables(state: StateEstimate) -> list[Table]:
    """What the terminal shows."""
    tables = [_summary(state), _bus_table(state).head(_BUSES_PRINTED)]
    return tables + _residual_tables(state, _ROWS_PRINTED)


def estimate_page(state: StateEstimate) -> Page:
    from gridlane._reports.page import Page, Plot
    from gridlane._reports.plots import figure

    voltages, (magnitude, angle) = figure(2, sharex=True)
    _draw_voltages(state, magnitude, angle)
    magnitude.set_xlabel("")
    residuals, (axes,) = figure()
    _draw_residuals(state, axes)
    parts: list[Plot | Table] = [
        Plot(
            "Estimated voltages",
            voltages,
            "The bars reach three standard deviations each way; the table below gives them.",
        ),
        Plot(
            "Normalised residuals",
            residuals,
            "Each reading's distance from the estimate, in the standard deviations of that "
            "distance. A sound meter rarely passes 3; a critical one always shows 0.",
        ),
        *_residual_tables(state, _ROWS_ON_PAGE),
        _bus_table(state),
        _flow_table(state),
    ]
    subject = f"{state.network._title}, {state.measurements._origin.short_name}"
    return Page("State estimate", subject, _summary(state), parts)


def plot_estimate(state: StateEstimate) -> Figure:
    from gridlane._reports.plots import figure

    made, (magnitude, angle, residuals) = figure(3)
    _draw_voltages(state, magnitude, angle)
    _draw_residuals(state, residuals)
    return made


def batch_summary(states: StateEstimateBatch) -> Table:
    failed = np.flatnonzero(~states.converged)
    pairs = [
        ("snapshots", f"{states.converged.size:,}"),
        ("without an estimate", listed(failed, 6) or "none"),
    ]
    if states.converged.any():
        suspect = np.flatnonzero(states.objective > (states.chi2_limit or np.inf))
        pairs += [
            ("voltages", f"{np.nanmin(states.vm):.4f} to {np.nanmax(states.vm):.4f} pu"),
            ("median objective J", f"{np.nanmedian(states.objective):.5g}"),
            ("degrees of freedom", f"{states.degrees_of_freedom:,}"),
            (f"J above {states.chi2_limit:.5g} (χ², 99 %)", listed(suspect, 6) or "none"),
        ]
    return facts("State estimates", pairs, "Snapshots count from 0.")


def batch_page(states: StateEstimateBatch, subject: str) -> Page:
    from gridlane._reports.page import Page, Plot

    note = "Without gross errors, one snapshot in a hundred lies above the limit."
    plot = Plot("Voltages and objective", plot_estimates(states), note)
    return Page("State estimates", subject, batch_summary(states), [plot])


def plot_estimates(states: StateEstimateBatch) -> Figure:
    from gridlane._reports.plots import COLOURS, figure, thin

    made, (voltage, objective) = figure(2, sharex=True)
    snapshot = np.arange(states.converged.size)
    dots = "." if snapshot.size <= _MOST_VECTOR else ""
    for extreme, name in ((np.fmax, "highest"), (np.fmin, "lowest")):
        voltage.plot(*thin(snapshot, extreme.reduce(states.vm, axis=1)), marker=dots, label=name)
    voltage.set_ylabel("voltage (pu)")
    objective.plot(*thin(snapshot, states.objective), marker=dots, linewidth=0.8)
    objective.axhline(states.chi2_limit, color=COLOURS[1], linestyle="--", label="χ² limit, 99 %")
    objective.set(xlabel="snapshot", ylabel="objective J")
    for axes in (voltage, objective):
        _legend_above(axes)
    return made


def measurement_summary(table: Measurements) -> Table:
    rows = []
    for kind in np.unique(table._kind):
        chosen = table._kind == kind
        spans = (_span(column[chosen]) for column in (table.value, table.sigma))
        rows.append((TYPES[kind], f"{np.count_nonzero(chosen):,}", *spans, UNITS[kind]))
    return Table(f"{len(table):,} measurements", ("type", "rows", "values", "sigmas", "unit"), rows)


def _span(values: Floats) -> str:
    low, high = f"{values.min():.4g}", f"{values.max():.4g}"
    return low if low == high else f"{low} to {high}"


def _threshold(state: StateEstimate) -> float:
    return state.bad_data_threshold or automatic_threshold(len(state.measurements))


def _kept_by_residual(state: StateEstimate) -> Ints:
    kept = np.setdiff1d(np.flatnonzero(~np.isnan(state.normalised_residual)), state.removed)
    return kept[np.argsort(-state.normalised_residual[kept], kind="stable")]


def _summary(state: StateEstimate) -> Table:
    verdict = "passed" if state.chi2_passed else "FAILED"
    test = (
        f"{verdict} (limit {state.chi2_limit:.5g})" if state.degrees_of_freedom else "no spare rows"
    )
    pairs = [
        ("rows", f"{len(state.measurements):,}"),
        ("objective J", f"{state.objective:.5g}"),
        ("degrees of freedom", f"{state.degrees_of_freedom:,}"),
        ("χ² test, 99 %", test),
        ("critical rows", listed(state.critical_rows, 6) or "none"),
        ("iterations", str(state.iterations)),
    ]
    if state.bad_data_threshold is not None:
        pairs.insert(1, ("removed as bad data", str(state.removed.size)))
    return facts("State estimate" + (" (Huber)" if state.method == "huber" else ""), pairs)


def _bus_table(state: StateEstimate) -> Table:
    columns = bus_columns(state.network, np.arange(state.bus.size)) | {
        "voltage (pu)": numbers(state.vm, 4),
        "σ of voltage": numbers(state.vm_std, 5),
        "angle (°)": numbers(state.va_deg, 3),
        "σ of angle": numbers(state.va_std_deg, 4),
        "P (MW)": numbers(state.p, 2),
        "Q (Mvar)": numbers(state.q, 2),
    }
    return grid_tables.table("Buses", columns, "P and Q are generation minus load.")


def _flow_table(state: StateEstimate) -> Table:
    columns = {
        "from": [str(bus) for bus in state.network.from_bus],
        "to": [str(bus) for bus in state.network.to_bus],
        "P from (MW)": numbers(state.p_from, 2),
        "Q from (Mvar)": numbers(state.q_from, 2),
        "P to (MW)": numbers(state.p_to, 2),
        "Q to (Mvar)": numbers(state.q_to, 2),
    }
    return grid_tables.table("Estimated flows", columns, "Positive into the branch.")


def _reading(state: StateEstimate, row: int, normalised: float) -> list[str]:
    table = state.measurements
    values = (f"{column[row]:.6g}" for column in (table.value, state.fitted, table.sigma))
    return [str(row), table._meter(row), *values, UNITS[table._kind[row]], f"{normalised:.2f}"]


def _residual_tables(state: StateEstimate, count: int) -> list[Table]:
    tables = []
    if state.removed.size:
        cells = [
            _reading(state, *each)
            for each in zip(state.removed, state.removed_residual, strict=True)
        ]
        ties = [
            f"Row {row} cannot be told from row(s) {listed(tied, 5)}: any may be the wrong one."
            for row, tied in zip(state.removed, state.removed_ties, strict=True)
            if tied
        ]
        removed = Table("Removed as bad data", _READING, cells, " ".join(ties[:count]))
        tables.append(removed.head(10 * count))
    worst = _kept_by_residual(state)[:count]
    note = "Rows count from 0, below the header."
    if state.method == "wls" and state.normalised_residual[worst[0]] > _threshold(state):
        note += f" Above {_threshold(state):.1f} is suspect: try --bad-data-threshold auto."
    cells = [_reading(state, row, state.normalised_residual[row]) for row in worst]
    return [*tables, Table("Largest residuals among the rows kept", _READING, cells, note)]


def _draw_voltages(state: StateEstimate, magnitude: Axes, angle: Axes) -> None:
    from gridlane._reports.plots import COLOURS, name_buses

    # Angles on a PMU's time base may straddle ±180°; they are shown in one piece.
    middle = np.angle(np.nansum(np.exp(1j * np.deg2rad(state.va_deg))), deg=True)
    angles = state.va_deg
    if not state._point.is_untimed:
        angles = middle + (angles - middle + 180) % 360 - 180
    x, many = np.arange(state.bus.size), state.bus.size > _MOST_VECTOR
    for axes, value, deviation, name in (
        (magnitude, state.vm, state.vm_std, "voltage (pu)"),
        (angle, angles, state.va_std_deg, "angle (°)"),
    ):
        small = state.bus.size > 60
        axes.errorbar(
            x,
            value,
            3 * deviation,
            fmt="o",
            markersize=1 if many else 2 if small else 3,
            capsize=0 if many else 1.5 if small else 4,
            ecolor=COLOURS[1],
            elinewidth=0.8,
            rasterized=many,
        )
        axes.set_ylabel(name)
        name_buses(axes, state.bus)


def _draw_residuals(state: StateEstimate, axes: Axes) -> None:
    from gridlane._reports.plots import COLOURS, GREY

    limit, kept = _threshold(state), _kept_by_residual(state)
    size = np.nan_to_num(state.normalised_residual)
    size[state.removed] = state.removed_residual
    checked = np.setdiff1d(kept, state.critical_rows)
    for rows, name, style, colour in (
        (checked, "kept", ".", COLOURS[0]),
        (state.critical_rows, "critical", "^", GREY),
        (state.removed, "removed", "X", COLOURS[1]),
    ):
        if rows.size:
            many = rows.size > _MOST_VECTOR
            look: dict[str, Any] = {"color": colour, "markersize": 2.5 if many else 7}
            axes.plot(rows, size[rows], style, label=name, rasterized=many, **look)
    axes.axhline(
        limit, color=COLOURS[1], linestyle="--", linewidth=1, label=f"threshold {limit:.2g}"
    )
    for row in np.r_[state.removed, kept[:1]][:_MOST_NAMED]:
        if size[row] > limit:
            name = state.measurements._meter(row)
            axes.annotate(name, (row, size[row]), (6, 2), textcoords="offset points", size=8)
    axes.set(xlabel="row of the table", ylabel="normalised residual (σ)")
    axes.margins(y=0.1)
    _legend_above(axes)


def _legend_above(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
