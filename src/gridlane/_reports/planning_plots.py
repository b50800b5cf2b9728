"""Plots of a reactive power plan, and of the trade-off between plans."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import StrMethodFormatter

from gridlane._errors import ConvergenceError, InputWarning, listed
from gridlane._grid import Network, Ultc, margin, power_flow
from gridlane._planning.study import INTACT, network_in_state
from gridlane._reports.grid import _marks, _shade_band
from gridlane._reports.grid_tables import largest, real_buses, shortened
from gridlane._reports.plots import COLOURS, GREY, figure, label, name_buses, thin

if TYPE_CHECKING:
    from gridlane._planning import Plan, PlanScores

Solution = TypeVar("Solution")

_BLUE, _RED = COLOURS[:2]
_MOST_VECTOR_MARKS, _MOST_PANELS, _CURVES, _MOST_BUS_LABELS = 400, 4, 3, 25
_LOADING, _PROFILE = "largest loading", "profile (pu²)"
_OBJECTIVE_LABELS = {"stability": _LOADING, "profile": _PROFILE, "cost": "cost"}


def plot_plan(plan: "Plan") -> Figure:
    plot, (banks, voltages, front) = figure(3)
    _draw_banks(banks, plan)
    _draw_voltages(voltages, plan, _binding_level(plan), INTACT)
    _draw_plans(front, plan.front, plan, "lambda_max")
    return plot


def plot_voltages(plan: "Plan") -> Figure:
    """Before and after: intact at the first few levels, and in the binding state."""
    states = [(level, INTACT) for level in range(min(len(plan.study.levels), _MOST_PANELS))]
    states = list(dict.fromkeys([*states, _binding(plan)]))
    plot, panels = figure(len(states))
    for axes, (level, outage) in zip(panels, states, strict=True):
        _draw_voltages(axes, plan, level, outage)
    return plot


def plot_curves(plan: "Plan") -> Figure:
    """The PV curves of the binding state, before and after."""
    plot, (axes,) = figure(height=4.2)
    net = plan.study.network
    curves = _before_and_after(
        plan,
        *_binding(plan),
        lambda network, ultcs: margin(network, plan.study.margin, plan.study.q_limits, ultcs=ultcs),
    )
    if not curves:
        axes.text(0.5, 0.5, "no power flow", ha="center", transform=axes.transAxes)
        return plot
    weakest = largest(real_buses(net, next(iter(curves.values())).participation), _CURVES)
    handles = [
        Line2D([], [], color=c, label=f"bus {b}")
        for c, b in zip(COLOURS, net.bus[weakest], strict=False)
    ]
    for name, curve in curves.items():
        style: dict[str, Any] = {"linestyle": "--" if name == "before" else "-"}
        for colour, bus in zip(COLOURS, weakest, strict=False):
            axes.plot(
                curve.loading,
                curve.vm[:, bus],
                marker="o",
                color=colour,
                markevery=[-1],
                ms=4,
                **style,
            )
        collapse = f"{name}: collapse at {curve.lambda_max:.4f}"
        handles.append(Line2D([], [], color="#333333", label=collapse, **style))
    axes.legend(handles=handles, loc="lower left", frameon=False)
    axes.set(xlabel="loading (1 = the load of this state)", ylabel="voltage (pu)")
    return plot


def plot_trade_off(plans: "PlanScores", chosen: "Plan | None" = None) -> Figure:
    """Margin and profile against cost, each coloured by the other."""
    plot, (margins, profiles) = figure(1, 2, height=4.2)
    _draw_plans(margins, plans, chosen, "lambda_max")
    _draw_plans(profiles, plans, chosen, "profile")
    return plot


def plot_convergence(plan: "Plan") -> Figure:
    plot, (axes,) = figure()
    joint = len(plan.objectives) > 1
    values, name = plan.violation_history, "least violation (pu)"
    if plan.feasible:
        values = plan.history
        name = "global criterion" if joint else _OBJECTIVE_LABELS[plan.objectives[0]]
    axes.plot(*thin(np.arange(1, values.size + 1), values), drawstyle="steps-post")
    known = values[np.isfinite(values)]
    if joint and known.size and known.max() > 20 * known.min() > 0:
        axes.set_yscale("log")
    axes.set(xlabel="plans scored", ylabel=name, xlim=(0, values.size + 1))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    return plot


def _binding_level(plan: "Plan") -> int:
    return [level.name for level in plan.study.levels].index(plan.binding_state.level)


def _binding(plan: "Plan") -> tuple[int, int]:
    outage = plan.binding_state.outage
    return _binding_level(plan), outage.index if outage else INTACT


def _before_and_after(
    plan: "Plan", level: int, outage: int, solve: Callable[[Network, list[Ultc]], Solution]
) -> dict[str, Solution]:
    """Those of the two that have a solution."""
    study, solutions = plan.study, {}
    networks = {
        "before": (network_in_state(study.network, study._level_scales[level], outage), []),
        "after": (plan._with_banks(level, outage), plan._ultcs_in_service(outage)),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # given when the study was read
        for name, (network, ultcs) in networks.items():
            with suppress(ConvergenceError):
                solutions[name] = solve(network, ultcs)
    return solutions


def _draw_voltages(axes: Axes, plan: "Plan", level: int, outage: int) -> None:
    study, net = plan.study, plan.study.network
    flows = _before_and_after(
        plan, level, outage, lambda network, ultcs: power_flow(network, study.q_limits, ultcs=ultcs)
    )
    for name, colour in ("before", GREY), ("after", _BLUE):
        vm = real_buses(net, flows[name].vm) if name in flows else np.empty(0)
        caption = name if name in flows else f"{name}: no power flow"
        axes.plot(vm, "o", color=colour, label=caption, **_marks(net))
    sites = net.bus_index(study.buses[plan.schedule[level] != 0])
    if "after" in flows and sites.size:
        ring: dict[str, Any] = {"markerfacecolor": "none", "markeredgecolor": _RED, "markersize": 9}
        axes.plot(sites, flows["after"].vm[sites], "o", label="banks in service", **ring)
    _shade_band(axes, net.replace(vm_min=study.voltage_limits[0], vm_max=study.voltage_limits[1]))
    name_buses(axes, net.bus)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, columnspacing=1)
    if len(study.states) > 1:
        state = plan.binding_state if outage != INTACT else f"{study.levels[level].name}, intact"
        axes.set_title(label(shortened([str(state)])[0]), loc="right", fontsize=10)


def _draw_banks(axes: Axes, plan: "Plan") -> None:
    study, places = plan.study, np.arange(plan.study.buses.size)
    for name, banks, colour in (
        ("capacitors", plan.capacitors, _BLUE),
        ("reactors", -plan.reactors, _RED),
    ):
        if banks.any():
            axes.bar(places, banks * study.size_mvar, color=colour, label=name)
    step = places.size // _MOST_BUS_LABELS + 1
    axes.set_xticks(places[::step], map(str, study.buses[::step]))
    axes.set(xlabel="candidate bus", ylabel="installed (Mvar)")
    held = [f"bus {ultc.bus}" for ultc in plan._ultcs_in_service()]
    axes.set_title(f"ULTC for {listed(held, 5)}" if held else "", loc="right", fontsize=10)
    if plan.schedule.any():
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)


def _draw_plans(axes: Axes, plans: "PlanScores", chosen: "Plan | None", score: str) -> None:
    """One score against cost. The other gives the colour, which is dark where it is good."""
    is_margin = score == "lambda_max"
    values, shades = getattr(plans, score), plans.profile if is_margin else plans.lambda_max
    good, many = plans.feasible, len(plans) > _MOST_VECTOR_MARKS
    if not good.all():
        axes.plot(
            plans.cost[~good],
            values[~good],
            "x",
            color=GREY,
            ms=4,
            label="infeasible",
            rasterized=many,
            zorder=0,
        )
    if good.any():
        dots = axes.scatter(
            plans.cost[good],
            values[good],
            c=shades[good],
            s=9 if many else 22,
            cmap="viridis" if is_margin else "viridis_r",
            linewidths=0,
            rasterized=many,
        )
        axes.figure.colorbar(dots, ax=axes, label=_PROFILE if is_margin else _LOADING, aspect=30)
    if chosen:
        star: dict[str, Any] = {"color": _RED, "markeredgecolor": "white", "markersize": 17}
        axes.plot(chosen.cost, getattr(chosen, score), "*", label="chosen plan", **star)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    axes.set(xlabel="cost", ylabel=_LOADING if is_margin else _PROFILE)
    axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
