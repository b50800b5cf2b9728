"""The distance to voltage collapse of one operating point."""

from collections.abc import Iterable

import numpy as np

from gridlane._arrays import Floats
from gridlane._errors import ConvergenceError, InputError, choose
from gridlane._grid import kernel
from gridlane._grid.analysis import Analysis, analyse
from gridlane._grid.growth import Growth, choose_growth
from gridlane._grid.network import Network
from gridlane._grid.single import Solution, Trace, checked_options, require_solved, solve_single
from gridlane._grid.stability_result import LimitEvent, Margin
from gridlane._grid.ultc import Ultc

# In pu of voltage: short enough for a smooth plot of the curve.
_PLOTTED_STEP = 0.02


def margin(
    net: Network,
    method: str = "continuation",
    q_limits: bool = False,
    *,
    release: bool = True,
    ultcs: Iterable[Ultc] = (),
    direction: str = "system",
    bus: int | None = None,
    start: str = "case",
) -> Margin:
    """Raise the load until the voltages collapse, and trace the PV curves on the way.

    The network as given has a loading of 1. The slack takes up whatever the generators do not,
    and its reactive power is never limited.

    Parameters
    ----------
    net
        The network.
    method
        "continuation" corrects every point and gives `lambda_max` to 1e-6. "sensitivity" steps
        along the tangents without a corrector, and is within about 0.1 % of it.
    q_limits, release, ultcs, start
        As in `power_flow`. Limits hold at every point of the curve.
    direction
        What grows. "system": every load's P and Q and every generator's P are multiplied by the
        loading. "reactive", "active", "apparent": the load at `bus` alone grows by (loading - 1)
        pu of Q, of P, or of apparent power at its own power factor.
    bus
        The number of that bus.

    Returns
    -------
    Margin

    Raises
    ------
    ConvergenceError
        If there is no power flow at a loading of 1, or the curve cannot be followed to an end.
    InputError
        If the growth changes no voltage.

    Examples
    --------
    >>> import gridlane as gl
    >>> round(gl.margin(gl.read_network("case14")).lambda_max, 4)
    4.0603
    """
    analysis = analyse(net, ultcs)
    method = choose("method", method, kernel.METHODS)
    growth = choose_growth(net, analysis, direction, bus)
    options, start = checked_options(analysis, q_limits, release, start, tolerance=1e-9)
    options = options._replace(
        continuation=method == "continuation",
        voltage_loads_grow=growth.direction == "system",
        longest_step=_PLOTTED_STEP,
    )
    problems = growth.tables | {"wants_margin": np.ones(1, np.bool_)}
    solution, _ = solve_single(analysis, options, start, problems)
    require_solved(analysis, solution)
    _require_ending(Trace(*solution.margin), growth)
    return _result(net, analysis, solution, method, growth)


def _require_ending(trace: Trace, growth: Growth) -> None:
    if trace.ending == kernel.UNBOUNDED:
        cause = (
            "the network has no load or generation away from the slack"
            if growth.direction == "system"
            else "an unlimited generator at that bus supplies it all"
        )
        raise InputError(f"the growth changes no voltage, so there is no margin: {cause}.")
    if trace.ending == kernel.LOST:
        reached = trace.curve[:, 0].max(initial=1.0)
        raise ConvergenceError(
            f"the PV curve was followed to a loading of {reached:.6g} without finding its end. "
            "Loads of constant current or admittance alone may never collapse."
        )


def _result(
    network: Network, analysis: Analysis, solution: Solution, method: str, growth: Growth
) -> Margin:
    trace = Trace(*solution.margin)
    lambda_max = trace.lambda_max
    curve = trace.curve[_rising(trace.curve[:, 0])]
    taps, vm = np.hsplit(curve[:, 3:], [len(analysis.ultcs)])
    dead = np.where(analysis.live, 0.0, np.nan)
    steepness = abs(trace.last_tangent)
    return Margin(
        network=network,
        bus=network.bus,
        method=method,
        direction=growth.direction,
        lambda_max=lambda_max,
        margin_mw=(lambda_max - 1.0) * growth.load.real,
        margin_mvar=(lambda_max - 1.0) * growth.load.imag,
        ending="fold" if trace.ending == kernel.FOLD else "limit",
        weakest_bus=int(network.bus[trace.weakest]),
        participation=steepness / (steepness.max() or 1.0) + dead,
        dv_dq=trace.dv_dq / network.base_mva + dead,
        loading=curve[:, 0].copy(),
        vm=vm + dead,
        ultcs=analysis.ultcs,
        taps=taps.copy(),
        events=_events(analysis, trace.curve),
        factorisations=solution.factorisations,
        fallbacks=int(solution.pivoted),
    )


def _rising(loading: Floats) -> list[int]:
    """The points to keep for a loading that rises strictly. Events may coincide."""
    kept, above = [], np.inf
    for point in reversed(range(loading.size)):
        if loading[point] < above:
            kept.append(point)
            above = loading[point]
    return kept[::-1]


def _events(analysis: Analysis, curve: Floats) -> tuple[LimitEvent, ...]:
    events = []
    for loading, number, mode in curve[curve[:, 1] >= 0.0, :3].tolist():
        control = int(number)
        tap = control - analysis.generator_bus.size
        # The kernels sign a ratio so that it raises the voltage.
        is_reversed = tap >= 0 and not analysis.holds_from_end[tap]
        limit = "max" if (mode == kernel.AT_HIGH) != is_reversed else "min"
        events.append(
            LimitEvent(
                loading=loading,
                bus=int(analysis.bus[analysis.control_bus[control]]),
                device="ultc" if tap >= 0 else "generator",
                state="regulating" if mode == kernel.REGULATING else limit,
            )
        )
    return tuple(events)
