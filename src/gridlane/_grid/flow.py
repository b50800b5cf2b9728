"""The power flow of one operating point."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gridlane._arrays import Complexes, Floats, Ints, read_only
from gridlane._errors import choose
from gridlane._grid import flow_quantities
from gridlane._grid.analysis import analyse
from gridlane._grid.branch_flows import BranchFlows
from gridlane._grid.kernel import AT_HIGH, AT_LOW
from gridlane._grid.network import Network
from gridlane._grid.single import checked_options, require_solved, solve_single
from gridlane._grid.ultc import Ultc
from gridlane._io.text import PathLike
from gridlane._io.writing import save_arrays

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_NO_BUSES = read_only(np.empty(0, np.int64))


@dataclass(frozen=True, eq=False, repr=False)
class PowerFlow(BranchFlows):
    """A solved operating point of B buses, G generators and L branches, in the file's order.

    Generator outputs and branch flows are computed on first use. They are 0 for whatever is out
    of service or on a dead bus.

    Attributes
    ----------
    network : Network
    bus : (B,) int
        The file's bus numbers.
    vm, va_deg : (B,) float
        Voltages, pu and degrees within ±180. NaN at a dead bus.
    losses_mw : float
        In the branches. Bus shunts count as load.
    iterations : int
        Newton steps, over all rounds of switching.
    mismatch : float
        The largest mismatch that is left above rounding, pu.
    at_q_max, at_q_min : int arrays
        Numbers of the buses whose generators are held at a reactive limit.
    ultcs : tuple of Ultc
    taps : (U,) float
        The ratio of each of `ultcs`.
    fallbacks : int
        1 if the solution needed the slower factorisation that pivots, else 0.
    """

    network: Network
    bus: Ints
    vm: Floats
    va_deg: Floats
    losses_mw: float
    iterations: int
    mismatch: float
    at_q_max: Ints
    at_q_min: Ints
    ultcs: tuple[Ultc, ...]
    taps: Floats
    fallbacks: int

    @property
    def p_gen(self) -> Floats:
        """(G,) MW. The first running generator of a slack bus takes up the balance."""
        return self._generation[0]

    @property
    def q_gen(self) -> Floats:
        """(G,) Mvar. The generators of one bus stand at the same fraction of their ranges."""
        return self._generation[1]

    def to_pandas(self, table: str = "bus") -> pd.DataFrame:
        """One `table` of results, "bus", "generator" or "branch", in MW, Mvar, pu and degrees."""
        import pandas as pd

        table = choose("table", table, ("bus", "generator", "branch"))
        frame = pd.DataFrame(self._columns(table))
        return frame.set_index("bus") if table == "bus" else frame.rename_axis(table)

    def save(self, path: PathLike) -> None:
        """Write all results to ``.npz`` or ``.mat``, or the bus table to ``.csv``."""
        names = ["bus", "vm", "va_deg", "losses_mw", "at_q_max", "at_q_min", "taps"]
        names += ["p_gen", "q_gen", "p_from", "q_from", "p_to", "q_to"]
        arrays = {name: getattr(self, name) for name in names}
        arrays |= {name: getattr(self.network, name) for name in ("gen_bus", "from_bus", "to_bus")}
        save_arrays(path, "power_flow", arrays, lambda: self._columns("bus"))

    def plot(self) -> Figure:
        """The voltage profile, as a Matplotlib figure."""
        from gridlane._reports.grid import plot_flow

        return plot_flow(self)

    @cached_property
    def _branch_powers(self) -> tuple[Complexes, Complexes]:
        analysis = analyse(self.network, self.ultcs)
        voltage = flow_quantities.phasors(self.vm, self.va_deg)
        s_from, s_to = flow_quantities.branch_powers(self.network, analysis, voltage, self.taps)
        return read_only(s_from), read_only(s_to)

    @cached_property
    def _generation(self) -> tuple[Floats, Floats]:
        p_gen, q_gen = flow_quantities.generator_outputs(
            self.network, analyse(self.network, self.ultcs), self.vm, *self._branch_powers
        )
        return read_only(p_gen), read_only(q_gen)

    def _columns(self, table: str) -> dict[str, Any]:
        network = self.network
        if table == "generator":
            return {"bus": network.gen_bus, "p_gen": self.p_gen, "q_gen": self.q_gen}
        if table == "branch":
            ends = {"from_bus": network.from_bus, "to_bus": network.to_bus}
            flows = {name: getattr(self, name) for name in ("p_from", "q_from", "p_to", "q_to")}
            totals = {"losses_mw": self.branch_losses_mw, "loading_percent": self.loading_percent}
            return ends | flows | totals
        load = np.nan_to_num(flow_quantities.bus_loads(network, self.vm))
        return {
            "bus": self.bus,
            "vm": self.vm,
            "va_deg": self.va_deg,
            "p_gen": np.bincount(network.gen_index, self.p_gen, self.bus.size),
            "q_gen": np.bincount(network.gen_index, self.q_gen, self.bus.size),
            "p_load": load.real,
            "q_load": load.imag,
        }

    def __repr__(self) -> str:
        low = np.nanargmin(self.vm)
        return (
            f"PowerFlow({self.bus.size} buses, lowest {self.vm[low]:.4f} pu at bus "
            f"{self.bus[low]}, losses {self.losses_mw:.6g} MW)"
        )


def power_flow(
    net: Network,
    q_limits: bool = False,
    start: str = "case",
    tolerance: float = 1e-8,
    *,
    release: bool = True,
    ultcs: Iterable[Ultc] = (),
) -> PowerFlow:
    """Solve the AC power flow by Newton's method.

    Parameters
    ----------
    net
        The network. Its analysis is kept with it, so later calls are quicker than the first.
    q_limits
        Hold generators within their reactive limits. A slack is never limited.
    start
        "case" starts from the network's stored voltages; "flat" from 1 pu and the slack's angle,
        carried through the phase shifts. If a start leads to no solution or to an implausible one,
        a flat start and then the angles of a DC power flow are tried.
    tolerance
        The largest mismatch of P or Q to accept, pu.
    release
        Let a generator leave its limit when its voltage crosses the set point. With False it
        stays latched there, as in MATPOWER.
    ultcs
        Tap changers that regulate. All other ratios stay as in the network.

    Returns
    -------
    PowerFlow

    Raises
    ------
    ConvergenceError
        If there is no solution. The message says where the mismatch is largest.

    Warns
    -----
    InputWarning
        For load that no generator reaches, an island without a slack, and generators on one bus
        with different set points.

    Examples
    --------
    >>> import gridlane as gl
    >>> gl.power_flow(gl.read_network("case14"))
    PowerFlow(14 buses, lowest 1.0100 pu at bus 3, losses 13.3933 MW)
    """
    analysis = analyse(net, ultcs)
    options, start = checked_options(analysis, q_limits, release, start, tolerance)
    solution, _ = solve_single(analysis, options, start)
    require_solved(analysis, solution)
    at_q_max = at_q_min = _NO_BUSES
    if q_limits:
        modes = solution.modes[: analysis.generator_bus.size]
        at_q_max = net.bus[analysis.generator_bus[modes == AT_HIGH]]
        at_q_min = net.bus[analysis.generator_bus[modes == AT_LOW]]
    # On a small network a frozen dataclass's own constructor costs as much as a Newton step.
    flow = object.__new__(PowerFlow)
    flow.__dict__.update(
        network=net,
        bus=net.bus,
        vm=solution.vm,
        va_deg=solution.va_deg,
        losses_mw=solution.losses_mw,
        iterations=solution.iterations,
        mismatch=max(abs(solution.p_mismatch), abs(solution.q_mismatch)),
        at_q_max=at_q_max,
        at_q_min=at_q_min,
        ultcs=analysis.ultcs,
        taps=solution.taps,
        fallbacks=int(solution.pivoted),
    )
    return flow
