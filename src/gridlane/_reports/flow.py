"""The tables and the page of one power flow."""

from typing import TYPE_CHECKING

import numpy as np

from gridlane._errors import listed
from gridlane._grid.flow import PowerFlow
from gridlane._grid.network import SLACK
from gridlane._reports.grid_tables import (
    BAND_ALLOWANCE,
    ON_PAGE,
    PART_IN_TERMINAL,
    WHOLE_IN_TERMINAL,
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


def tables(flow: PowerFlow) -> list[Table]:
    whole = flow.bus.size <= WHOLE_IN_TERMINAL
    parts = [
        _summary(flow),
        _buses(flow, WHOLE_IN_TERMINAL if whole else PART_IN_TERMINAL),
        _branches(flow, PART_IN_TERMINAL // 2),
        _tap_changers(flow),
    ]
    return [part for part in parts if part.rows]


def page(flow: PowerFlow) -> "Page":
    from gridlane._reports.grid import plot_flow
    from gridlane._reports.page import Page, Plot

    note = "Buses stand in the file's order. The shaded band is each bus's operating range."
    parts = [
        _tap_changers(flow),
        _buses(flow, ON_PAGE),
        _generators(flow),
        _branches(flow, ON_PAGE),
    ]
    return Page(
        "Power flow",
        flow.network.name,
        _summary(flow),
        [Plot("Voltage profile", plot_flow(flow), note), *(part for part in parts if part.rows)],
    )


def _summary(flow: PowerFlow) -> Table:
    net = flow.network
    vm = real_buses(net, flow.vm)
    low, high = np.nanargmin(vm), np.nanargmax(vm)
    columns = flow._columns("bus")
    pairs = [
        ("buses", f"{np.count_nonzero(~net.auxiliary):,}"),
        ("generation", f"{flow.p_gen.sum():,.6g} MW"),
        ("load", f"{columns['p_load'].sum():,.6g} MW"),
        ("losses", f"{flow.losses_mw:,.6g} MW"),
        ("reactive generation", f"{flow.q_gen.sum():,.6g} Mvar"),
        ("reactive load", f"{columns['q_load'].sum():,.6g} Mvar"),
        ("lowest voltage", f"{vm[low]:.4f} pu at bus {net.bus[low]}"),
        ("highest voltage", f"{vm[high]:.4f} pu at bus {net.bus[high]}"),
    ]
    outside = (vm < net.vm_min - BAND_ALLOWANCE) | (vm > net.vm_max + BAND_ALLOWANCE)
    groups = {
        "outside their band": net.bus[outside],
        "at the upper Q limit": flow.at_q_max,
        "at the lower Q limit": flow.at_q_min,
        "dead": net.bus[np.isnan(flow.vm) & ~net.auxiliary],
    }
    pairs += [(f"buses {name}", listed(buses, 6)) for name, buses in groups.items() if buses.size]
    if (overloaded := np.flatnonzero(flow.loading_percent > 100)).size:
        pairs.append(("overloaded branches", listed(net._branch_names(overloaded), 4)))
    pairs.append(("Newton steps", str(flow.iterations)))
    return facts(f"Power flow of {net.name}", pairs)


def _buses(flow: PowerFlow, most: int) -> Table:
    net, total = flow.network, flow.bus.size
    rows = np.arange(total) if total <= most else largest(-real_buses(net, flow.vm), most)
    power = flow._columns("bus")
    decimals = _power_decimals(flow)
    generating = np.bincount(net.gen_index, net.gen_in_service, total)[rows] > 0
    return table(
        "Buses" if total <= most else "Lowest voltages",
        {
            **bus_columns(net, rows),
            "V (pu)": numbers(flow.vm[rows], 4),
            "angle (°)": numbers(flow.va_deg[rows], 2),
            "load (MW)": numbers(power["p_load"][rows], decimals),
            "load (Mvar)": numbers(power["q_load"][rows], decimals),
            "gen (MW)": numbers(np.where(generating, power["p_gen"][rows], np.nan), decimals),
            "gen (Mvar)": numbers(np.where(generating, power["q_gen"][rows], np.nan), decimals),
        },
        part_note(rows.size, total, "buses"),
    )


def _generators(flow: PowerFlow) -> Table:
    net, decimals = flow.network, _power_decimals(flow)
    running = np.count_nonzero(net.gen_in_service)
    rows = np.sort(largest(np.where(net.gen_in_service, abs(flow.p_gen), np.nan), ON_PAGE))
    bus = net.gen_bus[rows]
    state = np.select(
        [np.isin(bus, flow.at_q_max), np.isin(bus, flow.at_q_min)],
        ["at Q max", "at Q min"],
        np.where(net.bus_type[net.gen_index[rows]] == SLACK, "slack", ""),
    )
    q_min, q_max = (np.where(np.isinf(q), np.nan, q)[rows] for q in (net.q_min, net.q_max))
    return table(
        "Generators" if running <= ON_PAGE else "Largest generators",
        {
            **bus_columns(net, net.gen_index[rows]),
            "P (MW)": numbers(flow.p_gen[rows], decimals),
            "Q (Mvar)": numbers(flow.q_gen[rows], decimals),
            "Q min (Mvar)": numbers(q_min, decimals),
            "Q max (Mvar)": numbers(q_max, decimals),
            "set point (pu)": numbers(net.vm_setpoint[rows], 4),
            "state": state.tolist(),
        },
        part_note(rows.size, int(running), "generators in service"),
    )


def _branches(flow: PowerFlow, most: int) -> Table:
    net, decimals, loading = flow.network, _power_decimals(flow), flow.loading_percent
    title, rows = "Branches", np.arange(net.x.size)
    if rows.size > most and not np.isnan(loading).all():
        title, rows = "Most loaded branches", largest(loading, most)
    elif rows.size > most:
        title, rows = "Largest flows", largest(np.hypot(flow.p_from, flow.q_from), most)
    return table(
        title,
        {
            "branch": net._branch_names(rows),
            "P in (MW)": numbers(flow.p_from[rows], decimals),
            "Q in (Mvar)": numbers(flow.q_from[rows], decimals),
            "P out (MW)": numbers(-flow.p_to[rows], decimals),
            "Q out (Mvar)": numbers(-flow.q_to[rows], decimals),
            "losses (MW)": numbers(flow.branch_losses_mw[rows], decimals + 1),
            "loading (%)": numbers(loading[rows], 1),
        },
        part_note(rows.size, net.x.size, "branches"),
    )


def _tap_changers(flow: PowerFlow) -> Table:
    held = flow.network.bus_index([ultc.bus for ultc in flow.ultcs])
    return table(
        "Tap changers",
        {
            "branch": ["{}-{}".format(*ultc.branch) for ultc in flow.ultcs],
            "holds bus": [str(ultc.bus) for ultc in flow.ultcs],
            "set point (pu)": numbers((ultc.voltage for ultc in flow.ultcs), 4),
            "V (pu)": numbers(flow.vm[held], 4),
            "ratio": numbers(flow.taps, 4),
        },
    )


def _power_decimals(flow: PowerFlow) -> int:
    """A feeder's loads are kilowatts."""
    return 2 if np.abs(flow.p_gen).max(initial=0) >= 20 else 4
