"""Plots and pages of rational fits, line models and transients."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridlane._arrays import Complexes, Floats
from gridlane._lines import sweep
from gridlane._reports.page import Page, Plot
from gridlane._reports.plots import COLOURS, GREY, figure, label, thin
from gridlane._reports.transient_tables import model_tables, transient_tables
from gridlane._transients import LineModel, RationalFit, Transient
from gridlane._transients.targets import BEYOND_BAND, log_grid

_PLOTTED_PER_DECADE = 30
_MOST_CURVES = 24
_POINTS_PER_FIGURE = 16_000


def _compare(axes: Axes, f: Floats, exact: Complexes, fitted: Complexes, source: str) -> None:
    """Magnitudes of the largest entries, and the worst error of any."""
    exact, fitted = exact.reshape(len(f), -1), fitted.reshape(len(f), -1)
    sizes = np.abs(exact).max(axis=0)
    # Entries that symmetry makes equal are drawn once.
    distinct = np.unique((sizes / (sizes.max() or 1)).round(8), return_index=True)[1]
    for rank, entry in enumerate(distinct[::-1][:_MOST_CURVES]):
        names = (source, "fit") if rank == 0 else (None, None)
        axes.plot(*thin(f, np.abs(exact[:, entry]), 400), color=GREY, lw=2.6, label=names[0])
        axes.plot(
            *thin(f, np.abs(fitted[:, entry]), 400),
            color=COLOURS[0],
            lw=0.9,
            label=names[1],
            zorder=3,
        )
    error = np.abs(fitted - exact).max(axis=1)
    axes.plot(*thin(f, error), color=COLOURS[1], lw=1.1, label="largest error")
    axes.set(xscale="log", xlabel="frequency (Hz)")
    if sizes.any():
        lowest = max(np.median(error) / 100, sizes.max() * 1e-17)
        axes.set(yscale="log", ylim=(lowest, 3 * sizes.max()))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def plot_rational_fit(fit: RationalFit) -> Figure:
    made, (axes,) = figure(height=4.2)
    shown = fit.frequency > 0
    f = fit.frequency[shown]
    _compare(axes, f, fit.response[shown], fit(f), "samples")
    axes.set_ylabel("magnitude")
    return made


def plot_line_model(model: LineModel) -> Figure:
    made, (left, right) = figure(1, 2, height=4.4)
    f = log_grid(*model.band, _PLOTTED_PER_DECADE)
    modes = sweep(model.line, f)
    _compare(left, f, modes.characteristic_admittance, model.characteristic_admittance(f), "exact")
    _compare(right, f, modes.propagation(model.length), model.propagation(f), "exact")
    left.set_ylabel("|Yc| (S)")
    right.set_ylabel("|H|")
    return made


def plot_passivity(model: LineModel) -> Figure:
    made, (left, right) = figure(1, 2, height=3.6)
    test = model.passivity
    f = log_grid(model.band[0] / BEYOND_BAND, model.band[1] * BEYOND_BAND, 2 * _PLOTTED_PER_DECADE)
    admittance = model.terminal_admittance(f)
    least = np.linalg.eigvalsh((admittance + admittance.conj().swapaxes(1, 2)) / 2)[:, 0]
    for axes, x, y, name in (
        (left, f, least, "least eigenvalue (S)"),
        (right, *thin(test.frequency, test.margin), "margin"),
    ):
        axes.axvspan(*model.band, color=GREY, alpha=0.15, lw=0, label="fitted band")
        axes.plot(x, np.where(y > 0, y, np.nan), lw=1.1, label="passive")
        if np.any(y <= 0):
            axes.plot(x[y <= 0], -y[y <= 0], ".", color=COLOURS[1], label="active (negative)")
        axes.set(xscale="log", yscale="log", xlabel="frequency (Hz)", ylabel=name)
    right.legend(loc="lower right")
    return made


def model_page(model: LineModel) -> Page:
    summary, *tables = model_tables(model)
    fit_note = "The largest entries of each matrix, and the largest error of any entry."
    passivity_note = (
        "Left: the least eigenvalue of the terminal admittance's Hermitian part. Right: the test "
        "itself, as the share of a wave's power that the line absorbs. Both must stay above zero."
    )
    plots = [
        Plot("Fit against the exact line", plot_line_model(model), fit_note),
        Plot("Passivity", plot_passivity(model), passivity_note),
    ]
    return Page("Wideband line model", _subject(model), summary, [*plots, *tables])


def _draw(axes: Axes, transient: Transient, waveform: str, shown: slice, curves: int) -> None:
    time = transient.time[shown]
    scale, unit = (1e3, "ms") if time[-1] >= 2e-3 else (1e6, "µs")
    values = getattr(transient, waveform)[shown]
    large = transient._peaks(waveform).max() >= 1e3
    for row, name in enumerate(transient.model.line.labels):
        x, y = thin(time, values[:, row], min(1500, _POINTS_PER_FIGURE // curves))
        dashes = ("-", "--", ":")[row // len(COLOURS) % 3]
        axes.plot(scale * x, y / (1e3 if large else 1), dashes, lw=0.9, label=label(name))
    place, kind = waveform.split("_")
    axes.set_ylabel(f"{kind} ({'k' * bool(large)}{'V' if kind == 'voltage' else 'A'})")
    axes.set_title("at the fault" if place == "fault" else f"{place} end", loc="left", fontsize=10)
    if axes.get_subplotspec().is_last_row():  # type: ignore[union-attr]
        axes.set_xlabel(f"time ({unit})")
    axes.margins(x=0)


def _waveforms(transient: Transient, names: tuple[str, ...], shown: slice = slice(None)) -> Figure:
    columns = min(2, len(names))
    made, panels = figure(len(names) // columns, columns, sharex=True)
    for axes, name in zip(panels, names, strict=True):
        _draw(axes, transient, name, shown, len(names) * transient.model.conductors)
    handles, labels = panels[0].get_legend_handles_labels()
    made.legend(handles, labels, loc="outside upper center", ncols=6, frameon=False, fontsize=9)
    return made


def plot_transient(transient: Transient) -> Figure:
    ends = ("sending_voltage", "receiving_voltage", "sending_current", "receiving_current")
    return _waveforms(transient, ends)


def transient_page(transient: Transient) -> Page:
    summary, *tables = transient_tables(transient)
    plots = [Plot("Both ends", plot_transient(transient), "Currents are positive into the line.")]
    if transient.inception_s is not None:
        crossing = transient.model.delays[0]
        first, last = np.searchsorted(
            transient.time, transient.inception_s + crossing * np.r_[-1, 8]
        )
        if last - first > 2:
            close = _waveforms(
                transient, ("sending_voltage", "receiving_voltage"), slice(first, last)
            )
            note = f"A wave crosses the whole line in {1e6 * crossing:.4g} µs."
            plots.append(Plot("The first travelling waves", close, note))
        plots.append(Plot("Fault current", _waveforms(transient, ("fault_current",))))
    return Page("Line transient", _subject(transient.model), summary, [*plots, *tables])


def _subject(model: LineModel) -> str:
    return f"{model.line.name}, {model.length / 1e3:g} km"
