"""Tables and pages of the relay: one event, one record's channels, or a folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gridlane._relay.analysis import relay
from gridlane._relay.channels import CURRENT, VOLTAGE
from gridlane._relay.event import RelayEvent, summary_of, trip_delay_ms
from gridlane._relay.files import Outcome
from gridlane._relay.findings import ALGORITHMS
from gridlane._relay.measures import measure
from gridlane._relay.record import UNKNOWN_DATE, Record
from gridlane._relay.settings import RelaySettings, line_impedances
from gridlane._relay.signals import signals_of
from gridlane._relay.template import found_channels
from gridlane._reports.table import Table, facts, number

if TYPE_CHECKING:
    from gridlane._reports.page import Page

# Spans, in cycles after the inception, over which to judge the estimators: the first in which the
# fault is steady. In the last, every window is full and no breaker has opened yet.
_SPANS = ((2.0, 4.0), (2.0, 3.0), (1.5, 1.9))
_STEADY_RIPPLE = 0.05


def _name(record: Record) -> str:
    return Path(record.source).name or record.station


def _trip(found: Mapping[str, Any]) -> str:
    if found["zone"] is None:
        return "none"
    return f"zone {found['zone']} after {trip_delay_ms(found):.1f} ms"


def summary(event: RelayEvent, record: Record) -> Table:
    title, note = f"Relay: {_name(record)}", " ".join(event.notes)
    rows = [] if event.algorithm == "tracking" else [("algorithm", event.algorithm)]
    if event.fault_type is None:
        span = f"{event.time[0]:.4g} s to {event.time[-1]:.4g} s"
        return facts(title, [("fault", "none"), ("examined", span), *rows], note)
    rows += [("fault", f"{event.fault_type}, {event.direction}")]
    if event.distance_km is not None:
        share = f"{100 * event.distance_km / event.settings.line_length_km:.1f} %"
        name = "distance, from both ends" if event.two_ended else "distance"
        rows += [
            (name, f"{event.distance_km:.2f} km ({share if event.on_line else 'off the line'})")
        ]
    if event.two_ended:
        rows += [("from this end alone", f"{number(event.one_ended_km, '.2f')} km")]
    rows += [("inception", f"{event.inception_s:.4f} s"), ("trip", _trip(summary_of(event)))]
    return facts(title, rows, note)


def event_page(event: RelayEvent, record: Record, threads: int) -> "Page":
    from gridlane._reports import relay_plots as plots
    from gridlane._reports.page import Page, Plot

    signals = signals_of(record, event.settings)
    parts: list[Plot | Table] = [
        Plot("Waveforms", plots.plot_waveforms(event, signals), "Primary values."),
        Plot(
            "Impedance paths",
            plots.plot_paths(event),
            "Each path ends in a dot. Only the selected loop, drawn heavier, may trip; the "
            "straight grey line is the protected line.",
        ),
    ]
    if event.loop and event.inception_s is not None:
        # Only a few cycles are shown, so the others' long arrays need not be kept.
        shown = plots.first_cycles(event, _SPANS[0][1])
        events = [plots.cut(relay(record, event.settings, a, threads), shown) for a in ALGORITHMS]
        parts += [
            Plot(f"Algorithms side by side, loop {event.loop}", plots.plot_algorithms(events)),
            _comparison(events, event.loop, event.inception_s, signals.nominal),
        ]
    return Page(
        "Distance relay", _name(record), summary(event, record), [*parts, _zones(event.settings)]
    )


def _comparison(events: Sequence[RelayEvent], loop: str, inception: float, nominal: float) -> Table:
    steady = (
        s for s in _SPANS if measure(events[0], loop, inception, nominal, s).ripple < _STEADY_RIPPLE
    )
    span, rows = next(steady, _SPANS[-1]), []
    for event in events:
        settling, ripple, final = measure(event, loop, inception, nominal, span)
        figures = (
            (1e3 * settling, ".1f"),
            (100 * ripple, ".2f"),
            (final.real, ".2f"),
            (final.imag, ".2f"),
        )
        trip = number(event.zone, "d"), number(trip_delay_ms(vars(event)), ".1f")
        rows.append((event.algorithm, *(number(*figure) for figure in figures), *trip))
    return Table(
        "Settling and trip",
        ("algorithm", "settling (ms)", "ripple (%)", "R (Ω)", "X (Ω)", "zone", "trip (ms)"),
        rows,
        f"Times count from the inception. R and X are the mean from {span[0]:g} to {span[1]:g} "
        "cycles; settled is within 5 % of the line's impedance from that mean, and ripple is the "
        "largest departure in that span. The zones are set for tracking: others can overreach.",
    )


def _zones(settings: RelaySettings) -> Table:
    z1, z0 = line_impedances(settings)
    rows = [
        (
            str(n),
            zone.shape,
            f"{100 * zone.reach:g}",
            f"{abs(zone.reach * z1):.2f}",
            f"{zone.delay_s:g}",
        )
        for n, zone in enumerate(settings.zones, 1)
    ]
    note = (
        f"The line: {settings.line_length_km:g} km, Z1 = {z1.real:.2f} + j{z1.imag:.2f} Ω, "
        f"Z0 = {z0.real:.2f} + j{z0.imag:.2f} Ω. gridlane is not a certified relay."
    )
    return Table("Zones", ("zone", "shape", "reach (%)", "reach (Ω)", "delay (s)"), rows, note)


def record_fields(record: Record) -> dict[str, object]:
    names = ("station", "device", "start", "trigger", "nominal_frequency")
    names_of_lists = ("analog_names", "analog_units", "analog_phases", "status_names")
    return {name: getattr(record, name) for name in names + names_of_lists}


def record_summary(record: Record) -> Table:
    rows = [
        ("station", " ".join(filter(None, (record.station, record.device)))),
        ("start", "" if record.start == UNKNOWN_DATE else f"{record.start:%Y-%m-%d %H:%M:%S}"),
        ("samples", f"{len(record.time):,} in {record.time[-1]:.4g} s"),
        ("frequency", f"{record.nominal_frequency:g} Hz" if record.nominal_frequency else ""),
        ("channels", f"{len(record.analog)} analog, {len(record.status)} status"),
    ]
    return facts(f"Record: {_name(record)}", [row for row in rows if row[1]])


def channel_table(record: Record) -> Table:
    roles = {
        row: symbol + phase
        for quantity, symbol in ((VOLTAGE, "V"), (CURRENT, "I"))
        for row, phase in zip(found_channels(record, quantity), "ABC", strict=False)
    }
    peaks = np.fmax(np.fmax.reduce(record.analog, axis=1), -np.fmin.reduce(record.analog, axis=1))
    labels = zip(record.analog_names, record.analog_phases, record.analog_units, strict=True)
    rows = [
        (
            str(c + 1),
            *label,
            number(ratio, ".6g"),
            number(float(peaks[c]) * ratio, ".6g"),
            roles.get(c, ""),
        )
        for c, (label, ratio) in enumerate(zip(labels, record.analog_ratios.tolist(), strict=True))
    ]
    columns = ("number", "name", "phase", "unit", "ratio", "primary peak", "taken as")
    foreign = any(0xA0 <= ord(letter) <= 0xFF for name in record.analog_names for letter in name)
    note = "If names look garbled, give --encoding, such as gb18030 or cp1251." if foreign else ""
    return Table("Analog channels", columns, rows, note)


def record_page(record: Record) -> "Page":
    from gridlane._reports.page import Page, Plot

    parts: list[Plot | Table] = [Plot("Waveforms", record.plot()), channel_table(record)]
    return Page("Fault record", _name(record), record_summary(record), parts)


def folder_rows(outcomes: Sequence[Outcome]) -> list[dict[str, Any]]:
    """All with the same keys, whether or not the record could be read."""
    blank = dict.fromkeys(key for outcome in outcomes for key in outcome.findings)
    return [{"file": o.file.name, **blank, **o.findings, "error": o.error} for o in outcomes]


def folder_columns(outcomes: Sequence[Outcome]) -> dict[str, ArrayLike]:
    rows = [row | {"notes": " ".join(row.get("notes") or ())} for row in folder_rows(outcomes)]
    return {key: np.array([row[key] for row in rows], object) for key in rows[0]}


def _folder_cells(found: Mapping[str, Any]) -> list[str]:
    if not found:
        return [*"–" * 6, "not analysed: see the warning"]
    remarks = {
        "off the line": found["distance_km"] is not None and not found["on_line"],
        "CT saturated": found["ct_saturated"],
    }

    return [
        found["fault_type"] or "none",
        found["direction"] or "–",
        number(found["distance_km"], ".2f"),
        number(found["inception_s"], ".4f"),
        number(found["zone"], "d"),
        number(trip_delay_ms(found), ".1f"),
        ", ".join(remark for remark, applies in remarks.items() if applies),
    ]


def folder_table(folder: Path, outcomes: Sequence[Outcome]) -> Table:
    columns = ("record", "fault", "direction", "distance (km)", "inception (s)", "zone")
    rows = [(outcome.file.name, *_folder_cells(outcome.findings)) for outcome in outcomes]
    return Table(f"Relay: {folder}", (*columns, "trip (ms)", "remarks"), rows)


def folder_page(folder: Path, outcomes: Sequence[Outcome]) -> "Page":
    from gridlane._reports.page import Page

    counts = {
        "records": len(outcomes),
        "faults": sum(bool(outcome.findings.get("fault_type")) for outcome in outcomes),
        "trips": sum(bool(outcome.findings.get("zone")) for outcome in outcomes),
        "not analysed": sum(bool(outcome.error) for outcome in outcomes),
    }
    cards = facts("", [(name, f"{count:,}") for name, count in counts.items()])
    return Page("Distance relay", str(folder), cards, [folder_table(folder, outcomes)])
