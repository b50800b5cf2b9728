"""Plots of records and of what the relay made of them."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridlane._core.relay import outline
from gridlane._errors import InputError
from gridlane._relay.event import LOOPS, RelayEvent
from gridlane._relay.findings import zone_tuple
from gridlane._relay.record import Record
from gridlane._relay.settings import line_impedances
from gridlane._relay.signals import Signals
from gridlane._reports.plots import COLOURS, GREY, figure, label, thin

_MOST_PANELS, _MOST_CURVES, _MOST_LABELS = 4, 12, 8
_MOST_PATH_POINTS = 1200
_FAR = 50  # views; a point further out is left off, as it would only swell the page
_BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0), "frameon": False}


def _span(event: RelayEvent, before: float, after: float) -> slice:
    """From `before` seconds before the inception to `after` seconds after it; all without one."""
    if event.inception_s is None:
        return slice(None)
    return slice(*np.searchsorted(event.time, event.inception_s + np.array([-before, after])))


def first_cycles(event: RelayEvent, count: float) -> slice:
    cycle = 1 / event.frequency[0]
    return _span(event, 0.25 * cycle, count * cycle)


def cut(event: RelayEvent, part: slice) -> RelayEvent:
    arrays = {
        name: getattr(event, name)[..., part].copy() for name in ("time", "impedance", "frequency")
    }
    return dataclasses.replace(event, **arrays)


def _until_trip(event: RelayEvent) -> float:
    return (event.trip_s or 0.0) - (event.inception_s or 0.0)


def plot_record(record: Record) -> Figure:
    units = list(dict.fromkeys(record.analog_units))[:_MOST_PANELS] or [""]
    made, panels = figure(len(units), sharex=True)
    for axes, unit in zip(panels, units, strict=True):
        rows = [row for row, each in enumerate(record.analog_units) if each == unit]
        for row in rows[:_MOST_CURVES]:
            time, values = thin(record.time, record.analog[row])
            name = label(f"{row + 1} {record.analog_names[row][:30]}")
            ratio = np.nan_to_num(record.analog_ratios[row], nan=1.0)
            axes.plot(time, values * ratio, linewidth=0.9, label=name)
        axes.set_ylabel(label(unit[:30]) or "no unit")
        if rows:
            title = f"{_MOST_CURVES} of {len(rows)}" if len(rows) > _MOST_CURVES else None
            size = "x-small" if len(rows) > _MOST_LABELS else None
            axes.legend(title=title, fontsize=size, **_BESIDE)
    panels[-1].set_xlabel("time (s)")
    return made


def plot_waveforms(event: RelayEvent, signals: Signals) -> Figure:
    cycle = 1 / signals.nominal
    part = _span(event, 2 * cycle, max(5 * cycle, _until_trip(event) + 2 * cycle))
    made, panels = figure(2, sharex=True, height=5.2)
    for axes, first, name in zip(panels, (0, 3), ("voltage (kV)", "current (kA)"), strict=True):
        for c, phase in enumerate("ABC", first):
            time, values = thin(signals.time[part], signals.samples[c][part])
            axes.plot(time, values * signals.scales[c] / 1e3, linewidth=1.1, label=phase)
        for moment, what, style in (
            (event.pickup_s, "pickup", ":"),
            (event.trip_s, f"zone {event.zone} trip", "--"),
        ):
            if moment is not None:
                axes.axvline(moment, color="black", linestyle=style, linewidth=1.1, label=what)
        axes.set_ylabel(name)
        axes.margins(x=0)
    panels[0].legend(**_BESIDE)
    panels[1].set_xlabel("time (s)")
    return made


def plot_paths(event: RelayEvent) -> Figure:
    made, panels = figure(1, 2, height=5.0)
    _draw_paths(panels[0], event, range(3), "Earth loops")
    _draw_paths(panels[1], event, range(3, 6), "Phase loops")
    return made


def plot_event(event: RelayEvent) -> Figure:
    if not len(event.time):
        raise InputError("there are no samples to plot.")
    made, panels = figure(2, 2, height=7.8)
    panels[0].get_gridspec().set_height_ratios([2, 1])  # type: ignore[union-attr]
    _draw_paths(panels[0], event, range(3), "Earth loops")
    _draw_paths(panels[1], event, range(3, 6), "Phase loops")
    _draw_against_time(panels[2:], [event])
    return made


def plot_algorithms(events: Sequence[RelayEvent]) -> Figure:
    made, panels = figure(1, 2, height=3.8)
    _draw_against_time(panels, events)
    panels[1].legend(**_BESIDE)
    return made


def _draw_paths(axes: Axes, event: RelayEvent, loops: range, title: str) -> None:
    line = line_impedances(event.settings)[0]
    shapes = [np.array(outline(zone_tuple(zone), line)) for zone in event.settings.zones]
    for number, shape in enumerate(shapes, 1):
        axes.fill(shape.real, shape.imag, facecolor="#0072b20d", edgecolor=GREY, linewidth=1.2)
        corner = shape[(shape.imag - 0.6 * shape.real).argmax()]
        axes.annotate(
            f"zone {number}", (corner.real, corner.imag), ha="right", va="bottom", color="#555"
        )
    axes.plot([0, line.real], [0, line.imag], color=GREY, linewidth=2.5, solid_capstyle="butt")
    points = np.concatenate([*shapes, [line]])
    centre = (
        complex(points.real.min() + points.real.max(), points.imag.min() + points.imag.max()) / 2
    )
    half = 0.8 * max(np.ptp(points.real), np.ptp(points.imag))

    cycle = 1 / event.frequency[0]
    part = _span(event, 0.25 * cycle, max(1.75 * cycle, _until_trip(event)))
    stride = len(event.time[part]) // _MOST_PATH_POINTS + 1
    for loop, colour in zip(loops, COLOURS, strict=False):
        z = event.impedance[loop, part][::stride]
        z = np.where(np.abs(z) < _FAR * half, z, np.nan)
        weight = 2.0 if LOOPS[loop] == event.loop else 0.8
        seen = (np.maximum(abs(z.real - centre.real), abs(z.imag - centre.imag)) < half).any()
        name = LOOPS[loop] if seen else f"{LOOPS[loop]} (out of view)"
        axes.plot(z.real, z.imag, color=colour, linewidth=weight, label=name)
        axes.plot(z.real[-1:], z.imag[-1:], "o", color=colour, markersize=3 + 2 * weight)
        tripped = np.flatnonzero(event.time == event.trip_s)
        if LOOPS[loop] == event.loop and tripped.size:
            at = event.impedance[loop, tripped]
            axes.plot(at.real, at.imag, "x", color="black", markersize=9, label="trip", zorder=5)
    axes.set(xlim=(centre.real - half, centre.real + half), xlabel="R (Ω)", title=title)
    axes.set(ylim=(centre.imag - half, centre.imag + half), ylabel="X (Ω)", aspect="equal")
    axes.legend(loc="best", fontsize="small")


def _draw_against_time(panels: Sequence[Axes], events: Sequence[RelayEvent]) -> None:
    """The selected loop's resistance and reactance, in a view around where they settle."""
    events = [cut(event, first_cycles(event, 2.0)) for event in events]
    first = events[0]
    loop, line = first.loop or LOOPS[0], abs(line_impedances(first.settings)[0])
    settled = first.impedance[LOOPS.index(loop)][len(first.time) // 2 :]
    settled = settled[np.isfinite(settled)]
    for axes, part, name in zip(panels, (np.real, np.imag), ("R", "X"), strict=True):
        centre = float(np.median(part(settled))) if settled.size else 0.0
        for order, event in enumerate(events):
            time, values = thin(event.time, part(event.impedance[LOOPS.index(loop)]))
            axes.plot(
                1e3 * (time - (first.inception_s or 0.0)),
                np.where(np.abs(values - centre) < _FAR * line, values, np.nan),
                linewidth=1.0 if order else 2.0,
                zorder=2 if order else 3,
                label=event.algorithm,
            )
        since = "time" if first.inception_s is None else "time after the inception"
        axes.set(ylim=(centre - 0.6 * line, centre + 0.6 * line))
        axes.set(xlabel=f"{since} (ms)", ylabel=f"{name} of loop {loop} (Ω)")
