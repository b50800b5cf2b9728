"""What `power_flow_batch` returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Bools, Complexes, Floats, Ints, read_only
from gridlane._errors import choose
from gridlane._grid import flow_quantities
from gridlane._grid.analysis import analyse
from gridlane._grid.branch_flows import BranchFlows
from gridlane._grid.network import Network
from gridlane._grid.ultc import Ultc
from gridlane._io.text import PathLike
from gridlane._io.writing import save_arrays
from gridlane._jobs import require_memory

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FLOWS_AT_ONCE = 2**16  # keeps the temporary arrays in cache


@dataclass(frozen=True, eq=False, repr=False)
class PowerFlowBatch(BranchFlows):
    """The power flows of S scenarios on B buses and L branches, in the file's order.

    Every float of a scenario that has not converged is NaN. Branch flows are computed on first
    use, and are 0 in a branch that is out or dead.

    Attributes
    ----------
    network : Network
    bus : (B,) int
        The file's bus numbers.
    vm, va_deg : (S, B) float
        Voltages, pu and degrees within ±180. NaN at a dead bus.
    converged : (S,) bool
    losses_mw : (S,) float
        In the branches.
    outages : (S, K) int
        Positions of the branches that are out, padded with -1.
    islanded : (S,) bool
        Whether they split an island of the network.
    iterations : (S,) int
        Steps of the last method that was tried.
    ultcs : tuple of Ultc
    taps : (S, U) float
        The ratio of each of `ultcs`.
    fallbacks : int
        How many scenarios were tried again with the slower factorisation that pivots.
    """

    network: Network
    bus: Ints
    vm: Floats
    va_deg: Floats
    converged: Bools
    losses_mw: Floats
    outages: Ints
    islanded: Bools
    iterations: NDArray[np.int32]
    ultcs: tuple[Ultc, ...]
    taps: Floats
    fallbacks: int

    def to_pandas(self, table: str = "scenario") -> pd.DataFrame:
        """One row per scenario: a summary ("scenario"), or "vm" or "va_deg" by bus number."""
        import pandas as pd

        table = choose("table", table, ("scenario", "vm", "va_deg"))
        if table == "scenario":
            return pd.DataFrame(self._summary()).set_index("scenario")
        frame = pd.DataFrame(getattr(self, table), columns=pd.Index(self.bus, name="bus"))
        return frame.rename_axis("scenario")

    def save(self, path: PathLike) -> None:
        """Write voltages and losses to ``.npz`` or ``.mat``, or to ``.csv``, a scenario a row."""
        names = ("bus", "vm", "va_deg", "converged", "losses_mw", "outages", "islanded", "taps")
        arrays = {name: getattr(self, name) for name in names}
        save_arrays(path, "power_flow_batch", arrays, self._wide_columns)

    def plot(self) -> Figure:
        """The range of each bus's voltage over the scenarios, as a Matplotlib figure."""
        from gridlane._reports.grid import plot_flows

        return plot_flows(self)

    @cached_property
    def _branch_powers(self) -> tuple[Complexes, Complexes]:
        count, branches = self.converged.size, self.network.from_bus.size
        require_memory(32.0 * count * branches, f"The branch flows of {count:,} scenarios")
        analysis = analyse(self.network, self.ultcs)
        powers = np.empty((2, count, branches), np.complex128)
        step = max(_FLOWS_AT_ONCE // max(branches, 1), 32)
        for rows in (slice(first, first + step) for first in range(0, count, step)):
            voltage = flow_quantities.phasors(self.vm[rows], self.va_deg[rows])
            powers[:, rows] = flow_quantities.branch_powers(
                self.network, analysis, voltage, self.taps[rows]
            )
        scenario, slot = np.nonzero(self.outages >= 0)
        powers[:, scenario, self.outages[scenario, slot]] = 0.0
        powers[:, ~self.converged] = complex(np.nan, np.nan)
        return read_only(powers[0]), read_only(powers[1])

    def _summary(self) -> dict[str, Any]:
        return {
            "scenario": np.arange(self.converged.size),
            "converged": self.converged,
            "islanded": self.islanded,
            "losses_mw": self.losses_mw,
            "vm_min": np.fmin.reduce(self.vm, axis=1),
            "vm_max": np.fmax.reduce(self.vm, axis=1),
        }

    def _wide_columns(self) -> dict[str, Any]:
        return self._summary() | {
            f"{name}_{number}": column
            for name in ("vm", "va_deg")
            for number, column in zip(self.bus.tolist(), getattr(self, name).T, strict=True)
        }

    def __repr__(self) -> str:
        return (
            f"PowerFlowBatch({self.converged.size:,} scenarios of {self.bus.size:,} buses, "
            f"{np.count_nonzero(self.converged):,} converged)"
        )
