"""Plots of power flows and PV curves."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridlane._arrays import Floats
from gridlane._grid.network import PQ, Network
from gridlane._reports.grid_tables import largest, real_buses
from gridlane._reports.plots import COLOURS, GREY, figure, name_buses, thin

if TYPE_CHECKING:
    from gridlane._grid.flow import PowerFlow
    from gridlane._grid.flow_batch_result import PowerFlowBatch
    from gridlane._grid.stability_result import Margin

#: With more buses, marks are drawn as one picture, which keeps a page small.
_MOST_VECTOR_MARKS = 400
_COLOURED_CURVES, _GREY_CURVES, _CURVE_POINTS = 5, 80, 300
_BLUE, _RED, _GREEN = COLOURS[:3]
_LOADING_LABELS = {
    "system": "loading (1 = the case as given)",
    "reactive": "reactive load added at the bus (Mvar)",
    "active": "active load added at the bus (MW)",
    "apparent": "apparent load added at the bus (MVA)",
}


def plot_flow(flow: "PowerFlow") -> Figure:
    """The magnitude and angle at each bus."""
    net = flow.network
    plot, (magnitudes, angles) = figure(2, sharex=True)
    running = np.bincount(net.gen_index, net.gen_in_service, net.bus.size) > 0
    limited = np.isin(net.bus, np.append(flow.at_q_max, flow.at_q_min))
    held = running & (net.bus_type != PQ)
    kinds = (
        ("load bus", ~held, _BLUE, "o"),
        ("generator bus", held & ~limited, _GREEN, "s"),
        ("generator at a Q limit", limited, _RED, "^"),
    )
    for axes, values in ((magnitudes, flow.vm), (angles, flow.va_deg)):
        for name, chosen, colour, marker in kinds:
            if chosen.any():
                shown = np.where(chosen, real_buses(net, values), np.nan)
                axes.plot(shown, marker, color=colour, label=name, **_marks(net))
    _shade_band(magnitudes, net)
    _legend_above(magnitudes, net)
    angles.set_ylabel("angle (°)")
    name_buses(angles, net.bus)
    return plot


def plot_flows(flows: "PowerFlowBatch") -> Figure:
    """The range of each bus's voltage, and how low the scenarios go."""
    net = flows.network
    plot, (by_bus, by_scenario) = figure(2)
    low, high = (
        real_buses(net, extreme.reduce(flows.vm, axis=0, initial=np.nan))
        for extreme in (np.fmin, np.fmax)
    )
    if net.bus.size <= _MOST_VECTOR_MARKS:
        by_bus.vlines(np.arange(net.bus.size), low, high, color=GREY, linewidth=1)
    by_bus.plot(high, "^", color=_GREEN, label="highest", **_marks(net))
    by_bus.plot(low, "v", color=_BLUE, label="lowest", **_marks(net))
    _shade_band(by_bus, net)
    _legend_above(by_bus, net)
    name_buses(by_bus, net.bus)
    lowest = np.fmin.reduce(flows.vm, axis=1, where=~net.auxiliary, initial=np.nan)
    lowest = np.sort(lowest[flows.converged])
    by_scenario.plot(
        *thin(np.arange(1, lowest.size + 1), lowest), ".-" if lowest.size < 200 else "-"
    )
    by_scenario.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    by_scenario.set(xlabel="scenarios, from the worst", ylabel="lowest voltage (pu)")
    return plot


def plot_margin(margin: "Margin") -> Figure:
    """The PV curves of the weakest buses, over a sample of the others."""
    net = margin.network
    plot, (axes,) = figure(height=5.0)
    points = np.unique(np.linspace(0, margin.loading.size - 1, _CURVE_POINTS).round().astype(int))
    x, vm = _abscissa(margin, margin.loading[points]), margin.vm[points]
    ranked = largest(real_buses(net, margin.participation), net.bus.size)
    others = ranked[_COLOURED_CURVES :: ranked.size // _GREY_CURVES + 1]
    curves = [np.column_stack([x, vm[:, bus]]) for bus in others]
    axes.add_collection(LineCollection(curves, colors=GREY, linewidths=0.6, alpha=0.5))
    for rank, bus in enumerate(ranked[:_COLOURED_CURVES]):
        style: dict[str, Any] = {"linewidth": 1.5 if rank else 2.4, "zorder": 9 - rank}
        axes.plot(x, vm[:, bus], "o-", markevery=[-1], ms=4, label=f"bus {net.bus[bus]}", **style)
    lowest = np.nanargmin(real_buses(net, vm[-1]))
    if lowest not in ranked[:_COLOURED_CURVES]:
        axes.plot(x, vm[:, lowest], "-.", color="#333333", label=f"bus {net.bus[lowest]} (lowest)")
    if margin.events:
        at = _abscissa(margin, np.array([event.loading for event in margin.events]))
        height = np.interp(at, x, vm[:, ranked[0]])
        step = at.size // _CURVE_POINTS + 1
        axes.plot(at[::step], height[::step], "|k", ms=9, zorder=10, label="a limit is met or left")
    axes.axvline(x[-1], color="#333333", linestyle="--", linewidth=1)
    axes.set_title(f"collapse at {x[-1]:,.5g}", loc="right", fontsize=10)
    axes.set(xlabel=_LOADING_LABELS[margin.direction], ylabel="voltage (pu)")
    axes.legend(loc="lower left", frameon=False)
    return plot


def plot_margin_profile(margin: "Margin") -> Figure:
    """Every bus's voltage as given and at the collapse."""
    net = margin.network
    plot, (axes,) = figure()
    axes.plot(real_buses(net, margin.vm[0]), "o", color=_BLUE, label="as given", **_marks(net))
    axes.plot(real_buses(net, margin.vm[-1]), "v", color=_RED, label="at collapse", **_marks(net))
    _shade_band(axes, net)
    _legend_above(axes, net)
    name_buses(axes, net.bus)
    return plot


def _abscissa(margin: "Margin", loading: Floats) -> Floats:
    return loading if margin.direction == "system" else (loading - 1) * margin.network.base_mva


def _marks(net: Network) -> dict[str, Any]:
    size = float(np.clip(50 / np.sqrt(net.bus.size), 1.2, 6.0))
    return {"ms": size, "markeredgewidth": 0, "rasterized": net.bus.size > _MOST_VECTOR_MARKS}


def _shade_band(axes: Axes, net: Network) -> None:
    """The operating range, as far as it lies near the voltages that are drawn."""
    bottom, top = axes.get_ylim()
    low, high = (np.clip(limit, bottom - 0.1, top + 0.1) for limit in (net.vm_min, net.vm_max))
    changes = np.flatnonzero(np.r_[True, (np.diff(low) != 0) | (np.diff(high) != 0)])
    axes.stairs(
        high[changes],
        np.append(changes, net.bus.size) - 0.5,
        baseline=low[changes],
        fill=True,
        color="#e9f3ee",
        linewidth=0,
        zorder=0,
        label="operating range",
        rasterized=changes.size > _MOST_VECTOR_MARKS,
    )
    # An edge of the range comes into view when a voltage is close to it.
    near = 0.03
    if abs(np.median(low) - bottom) < near:
        bottom = min(bottom, float(np.median(low)) - 0.005)
    if abs(np.median(high) - top) < near:
        top = max(top, float(np.median(high)) + 0.005)
    axes.set(ylim=(bottom, top), ylabel="voltage (pu)")


def _legend_above(axes: Axes, net: Network) -> None:
    scale = 6.0 / _marks(net)["ms"]
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, markerscale=scale)
