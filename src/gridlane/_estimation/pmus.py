"""The fewest, or cheapest, PMUs that make a network observable."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gridlane._arrays import Bools, Floats, Ints, as_floats, read_only
from gridlane._errors import InputError, UnobservableError, listed
from gridlane._estimation import topology
from gridlane._estimation.arguments import as_network, bus_flags, positive
from gridlane._grid.network import Network
from gridlane._io.frames import data_frame
from gridlane._io.text import PathLike
from gridlane._io.writing import save_arrays

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Beyond this, the solver loses the cheap buses to rounding.
_WIDEST_COST_RATIO = 1e12


@dataclass(frozen=True, eq=False, repr=False)
class PmuPlacement:
    """Where PMUs go on a network of B buses.

    Attributes
    ----------
    network
    buses : int
        The bus numbers of all PMUs, ascending. Other sets may be just as good.
    new_buses : int
        Those of them that were not installed already.
    optimal
        Whether the cost is proven least. If time ran out, the placement is valid all the same.
    cost, cost_bound
        The cost of the new PMUs, and what any placement is proven to cost at least.
    seen_by : (B,) int
        The PMUs at or next to each bus; 0 where zero injections determine it, or it is dead.
    zero_injection, survive_loss
        The rules that were asked for.
    """

    network: Network
    buses: Ints
    new_buses: Ints
    optimal: bool
    cost: float
    cost_bound: float
    seen_by: Ints
    zero_injection: bool
    survive_loss: bool

    def to_pandas(self) -> pd.DataFrame:
        """For each bus: whether it has a PMU, whether that is new, and how many see it."""
        return data_frame(self._columns()).set_index("bus")

    def save(self, path: PathLike) -> None:
        """Write the arrays to ``.npz`` or ``.mat``, or the bus table to ``.csv``."""
        names = ("buses", "new_buses", "optimal", "cost", "cost_bound", "seen_by")
        arrays = {"bus": self.network.bus} | {name: getattr(self, name) for name in names}
        save_arrays(path, "pmus", arrays, self._columns)

    def plot(self) -> Figure:
        """The PMUs on a drawing of the network."""
        from gridlane._reports.placement import plot_pmus

        return plot_pmus(self)

    def __repr__(self) -> str:
        proof = "proven optimal" if self.optimal else "not proven optimal"
        return f"PmuPlacement({self.buses.size} PMUs at {listed(self.buses)}; {proof})"

    def _columns(self) -> dict[str, Any]:
        bus = self.network.bus
        pmu, new = np.isin(bus, self.buses), np.isin(bus, self.new_buses)
        return {"bus": bus, "pmu": pmu, "new": new, "seen_by": self.seen_by}


def place_pmus(
    net: Network,
    zero_injection: bool = False,
    survive_loss: bool = False,
    *,
    installed: Iterable[int] = (),
    forbidden: Iterable[int] = (),
    costs: ArrayLike | Mapping[int, float] | None = None,
    time_limit: float | None = None,
) -> PmuPlacement:
    """Find the fewest PMUs that determine every voltage, and prove that there are no fewer.

    A PMU measures the voltage at its bus and the current in each branch there, so it also sees the
    neighbours. Buses without a path to a generator or a slack need not be seen.

    Parameters
    ----------
    net
        The network.
    zero_injection
        Also use Kirchhoff's current law at buses without load or generator.
    survive_loss
        Stay observable after the loss of any one PMU.
    installed
        Bus numbers that have a PMU already; these cost nothing.
    forbidden
        Bus numbers that can take no new one. Nor can the star points of transformers.
    costs
        Minimise the cost instead of the count: (B,) in the file's bus order, or a mapping from bus
        number to cost in which other buses cost 1.
    time_limit
        Seconds, after which the best placement so far is returned with ``optimal`` false.

    Raises
    ------
    UnobservableError
        If PMUs at all allowed buses would not do. Its islands are the buses that cannot be seen.

    Examples
    --------
    >>> place_pmus(read_network("case14"), zero_injection=True)
    PmuPlacement(3 PMUs at 2, 6, 9; proven optimal)
    """
    from gridlane._estimation.pmu_cover import Cover, cheapest_cover

    live = topology.energised(as_network(net))
    if not live.any():
        raise InputError(f"{net._title} has no slack bus and no generator in service.")
    seconds = None if time_limit is None else positive("time_limit", time_limit)
    present = bus_flags(net, "installed", installed)
    allowed = present | ~(bus_flags(net, "forbidden", forbidden) | net.auxiliary)
    sees = topology.neighbours(net)
    cover = Cover(
        sees[live][:, live],
        (topology.zero_injection_buses(net) & bool(zero_injection))[live],
        bool(survive_loss),
        present[live],
        allowed[live],
        np.where(present, 0, _costs(net, costs))[live],
    )
    if weak := cover.weak_sets(cover.allowed):
        raise _impossible(net.bus[live][np.unique(np.concatenate(weak))], survive_loss)
    chosen, optimal, bound = cheapest_cover(cover, seconds)
    placed: Bools = present.copy()
    placed[live] = chosen
    return PmuPlacement(
        network=net,
        buses=read_only(np.sort(net.bus[placed])),
        new_buses=read_only(np.sort(net.bus[placed & ~present])),
        optimal=optimal,
        cost=float(cover.cost[chosen].sum()),
        cost_bound=bound,
        seen_by=read_only((sees @ (placed & live)).astype(np.int64)),
        zero_injection=bool(zero_injection),
        survive_loss=bool(survive_loss),
    )


def _costs(net: Network, costs: ArrayLike | Mapping[int, float] | None) -> Floats:
    cost = np.ones(net.bus.size)
    if isinstance(costs, Mapping):
        bus_flags(net, "costs", costs)
        given = as_floats("costs", list(costs.values()))
        cost[net.bus_index(np.array(list(costs), np.int64))] = given
    elif costs is not None:
        cost = as_floats("costs", costs)
    if cost.shape != net.bus.shape:
        raise InputError(f"costs must have the shape {net.bus.shape}, not {cost.shape}.")
    if not (sound := np.isfinite(cost) & (cost >= 0)).all():
        at = sound.argmin()
        raise InputError(
            f"costs: bus {net.bus[at]} costs {cost[at]}; it must be 0 or more, and finite."
        )
    if cost.any() and cost.max() > _WIDEST_COST_RATIO * cost[cost > 0].min():
        raise InputError("costs span more than 12 decades. List the dearest buses as forbidden.")
    return cost


def _impossible(buses: Ints, survive_loss: bool) -> UnobservableError:
    when = " after the loss of a PMU" if survive_loss else ""
    return UnobservableError(
        f"bus(es) {listed(buses)} cannot be seen{when}, even with a PMU at every allowed bus.",
        buses[:, None],
    )
