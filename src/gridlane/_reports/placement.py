"""Tables, drawings and pages of PMU and meter placements."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gridlane._errors import listed
from gridlane._estimation import MeterDesign, PmuPlacement
from gridlane._estimation.measurements import PF, QF, VA
from gridlane._estimation.topology import energised, neighbours
from gridlane._reports import grid_tables
from gridlane._reports.table import Table, facts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gridlane._reports.page import Page

_BUSES_PRINTED = 40
_ROWS_PRINTED = 15
_PMU, _OLD_PMU, _METERED = "#f5a26b", "#f3d98b", "#a9d6f2"
_DRAWING_NOTE = "Buses are laid out by their distance in branches; this is not a map."


def pmu_summary(placement: PmuPlacement, most: int = _BUSES_PRINTED) -> Table:
    proof = "yes" if placement.optimal else f"no: time ran out, bound {placement.cost_bound:.6g}"
    pairs = [("PMUs", f"{placement.buses.size:,}"), ("at buses", listed(placement.buses, most))]
    if placement.new_buses.size != placement.buses.size:
        pairs.append(("new", listed(placement.new_buses, most) or "none"))
    if placement.cost != placement.new_buses.size:
        pairs.append(("cost", f"{placement.cost:.6g}"))
    pairs += [
        ("proven minimum", proof),
        ("zero injections", "used" if placement.zero_injection else "not used"),
        ("loss of one PMU", "survived" if placement.survive_loss else "not considered"),
    ]
    return facts("PMU placement", pairs)


def pmu_page(placement: PmuPlacement) -> Page:
    from gridlane._reports.page import Page, Plot

    net, sees = placement.network, neighbours(placement.network).tolil().rows
    new = set(placement.new_buses.tolist())
    rows = [
        (str(bus), "new" if bus in new else "installed", listed(np.sort(net.bus[sees[at]]), 20))
        for bus, at in zip(placement.buses.tolist(), net.bus_index(placement.buses), strict=True)
    ]
    drawing = Plot("The network", plot_pmus(placement), _DRAWING_NOTE)
    table = Table("PMUs", ("bus", "status", "sees the buses"), rows)
    return Page("PMU placement", net._title, pmu_summary(placement, 6), [drawing, table])


def plot_pmus(placement: PmuPlacement) -> Figure:
    from gridlane._reports.drawing import Drawing
    from gridlane._reports.plots import COLOURS, GREY

    net = placement.network
    drawing, live = Drawing(net), energised(net)
    pmu, new = np.isin(net.bus, placement.buses), np.isin(net.bus, placement.new_buses)
    for buses, name, fill, edge, shape in (
        (~live & ~pmu, "dead", "#e3e7ea", GREY, "o"),
        (~pmu & (placement.seen_by == 1), "seen by one PMU", "white", COLOURS[0], "o"),
        (~pmu & (placement.seen_by > 1), "seen by several", _METERED, COLOURS[0], "o"),
        (live & (placement.seen_by == 0), "from zero injections", "#b5e6d3", COLOURS[2], "h"),
        (pmu & ~new, "installed PMU", _OLD_PMU, COLOURS[6], "s"),
        (new, "PMU", _PMU, COLOURS[6], "s"),
    ):
        drawing.mark(drawing.position[buses], name, fill, edge, shape)
    return drawing.finish()


def design_tables(design: MeterDesign) -> list[Table]:
    return [_design_summary(design, _BUSES_PRINTED), _meter_table(design).head(_ROWS_PRINTED)]


def design_page(design: MeterDesign) -> Page:
    from gridlane._reports.page import Page, Plot

    net = design.network
    columns = grid_tables.bus_columns(net, np.arange(net.bus.size)) | {
        "σ of voltage (pu)": grid_tables.numbers(design.vm_std, 5),
        "σ of angle (°)": grid_tables.numbers(design.va_std_deg, 4),
    }
    search = (
        "The best design of each run. Exchanges of single meters and PMUs then give the result."
    )
    parts: list[Plot | Table] = [
        Plot("The network", plot_design(design), _DRAWING_NOTE),
        Plot("Accuracy", _plot_accuracy(design), "What an estimate from these meters would have."),
        Plot("The search", _plot_search(design), search),
        _meter_table(design),
        grid_tables.table("Accuracy by bus", columns),
    ]
    return Page("Meter placement", net._title, _design_summary(design, 6), parts)


def plot_design(design: MeterDesign) -> Figure:
    from gridlane._reports.drawing import Drawing
    from gridlane._reports.plots import COLOURS, GREY

    net, table = design.network, design.measurements
    drawing = Drawing(net)
    flows = np.isin(table._kind, (PF, QF))
    near, far = (drawing.position[net.bus_index(end[flows])] for end in (table.bus, table.to_bus))
    drawing.mark(0.7 * near + 0.3 * far, "flow meter (pf, qf)", COLOURS[2], "white", "D", 0.2)
    pmu, new = np.isin(net.bus, table.bus[table._kind == VA]), np.isin(net.bus, design.pmu_buses)
    metered = np.isin(net.bus, table.bus[table._kind < PF])
    for buses, name, fill, edge, shape in (
        (~metered, "bus", "white", GREY, "o"),
        (metered & ~pmu, "bus meter (vm, p, q)", _METERED, COLOURS[0], "o"),
        (pmu & ~new, "installed PMU", _OLD_PMU, COLOURS[6], "s"),
        (new, "PMU", _PMU, COLOURS[6], "s"),
    ):
        drawing.mark(drawing.position[buses], name, fill, edge, shape)
    return drawing.finish()


def _design_summary(design: MeterDesign, most: int) -> Table:
    pairs = [
        ("new meters", f"{len(design.meters):,}"),
        ("new PMUs at", listed(design.pmu_buses, most) or "none"),
        ("variance (pu², rad²)", f"{design.variance:.5g}"),
        ("largest σ of voltage", f"{np.nanmax(design.vm_std):.5f} pu"),
        ("largest σ of angle", f"{np.nanmax(design.va_std_deg):.4f}°"),
    ]
    return facts("Meter placement", pairs)


def _meter_table(design: MeterDesign) -> Table:
    at_bus: dict[int, list[str]] = {}
    for kind, bus, to_bus, circuit in design.meters:
        far = "" if to_bus is None else f" to {to_bus}" + (f" ({circuit})" if circuit != 1 else "")
        at_bus.setdefault(bus, []).append(kind + far)
    rows = [(str(bus), ", ".join(names)) for bus, names in sorted(at_bus.items())]
    return Table("New meters", ("bus", "meters"), rows)


def _plot_accuracy(design: MeterDesign) -> Figure:
    from gridlane._reports.plots import figure, name_buses, thin

    made, panels = figure(2, height=4.6, sharex=True)
    bus = design.network.bus
    curves = (design.vm_std, "σ of voltage (pu)"), (design.va_std_deg, "σ of angle (°)")
    for axes, (deviation, name) in zip(panels, curves, strict=True):
        axes.plot(*thin(np.arange(bus.size), deviation), "o", markersize=4)
        axes.set(ylabel=name, ylim=(0, 1.1 * np.nanmax(deviation) or None))
    name_buses(panels[1], bus)
    return made


def _plot_search(design: MeterDesign) -> Figure:
    from gridlane._reports.plots import COLOURS, figure, thin

    made, (axes,) = figure()
    for run in design.history[: len(COLOURS)]:
        axes.semilogy(*thin(np.arange(run.size), run), linewidth=1)
    axes.axhline(design.variance, color=COLOURS[6], linestyle="--", linewidth=1, label="result")
    axes.set(xlabel="generation", ylabel="variance (pu², rad²)")
    axes.legend(frameon=False)
    return made
