"""The tables and the page of a voltage stability margin."""

from typing import TYPE_CHECKING

from gridlane._grid.stability_result import LimitEvent, Margin
from gridlane._reports.grid_tables import (
    ON_PAGE,
    PART_IN_TERMINAL,
    bus_columns,
    largest,
    numbers,
    part_note,
    real_buses,
    table,
)
from gridlane._reports.table import Table, facts

if TYPE_CHECKING:
    from gridlane._reports.page import Page

_GROWTH = {
    "system": "all loads and generation",
    "reactive": "Q at one bus",
    "active": "P at one bus",
    "apparent": "P and Q at one bus",
}
_WEAKEST_ON_PAGE = 25


def tables(margin: Margin) -> list[Table]:
    weakest = _weakest(margin, PART_IN_TERMINAL // 2)
    parts = [_summary(margin), weakest, _events(margin, PART_IN_TERMINAL)]
    return [part for part in parts if part.rows]


def page(margin: Margin) -> "Page":
    from gridlane._reports.grid import plot_margin, plot_margin_profile
    from gridlane._reports.page import Page, Plot

    parts = [_weakest(margin, _WEAKEST_ON_PAGE), _events(margin, ON_PAGE)]
    plots = [
        Plot("PV curves", plot_margin(margin), "The weakest buses are in colour."),
        Plot("Voltage profile", plot_margin_profile(margin), "Buses stand in the file's order."),
    ]
    return Page(
        "Voltage stability margin",
        margin.network.name,
        _summary(margin),
        [*plots, *(part for part in parts if part.rows)],
    )


def _summary(margin: Margin) -> Table:
    ending = "at the nose"
    if margin.ending == "limit":
        ending = "at a limit" + (f" of bus {margin.events[-1].bus}" if margin.events else "")
    last = real_buses(margin.network, margin.vm[-1])
    low = largest(-last, 1)[0]
    pairs = [
        ("largest loading", f"{margin.lambda_max:.{6 if margin.method == 'continuation' else 4}f}"),
        ("load to collapse", f"{margin.margin_mw:,.6g} MW"),
        ("with reactive load", f"{margin.margin_mvar:,.6g} Mvar"),
        ("weakest bus", str(margin.weakest_bus)),
        ("lowest voltage at collapse", f"{last[low]:.4f} pu at bus {margin.bus[low]}"),
        ("the curve ends", ending),
        ("what grows", _GROWTH[margin.direction]),
        ("method", margin.method),
    ]
    return facts(f"Voltage stability margin of {margin.network.name}", pairs)


def _weakest(margin: Margin, most: int) -> Table:
    rows = largest(margin.participation, most)
    return table(
        "Weakest buses",
        {
            **bus_columns(margin.network, rows),
            "participation": numbers(margin.participation[rows], 3),
            "V now (pu)": numbers(margin.vm[0, rows], 4),
            "V at collapse (pu)": numbers(margin.vm[-1, rows], 4),
            "dV/dQ now (pu/Mvar)": [
                f"{value:.3e}" if value else "0" for value in margin.dv_dq[rows]
            ],
        },
    )


def _events(margin: Margin, most: int) -> Table:
    events = margin.events[-most:]
    return table(
        "Limits on the way" if len(events) == len(margin.events) else "Last limits on the way",
        {
            "loading": numbers((event.loading for event in events), 4),
            "bus": [str(event.bus) for event in events],
            "event": [_described(event) for event in events],
        },
        part_note(len(events), len(margin.events), "events"),
    )


def _described(event: LimitEvent) -> str:
    device, quantity = ("generator", "Q") if event.device == "generator" else ("tap", "ratio")
    if event.state == "regulating":
        return f"{device} regulates again"
    return f"{device} reaches {quantity} {event.state}"
