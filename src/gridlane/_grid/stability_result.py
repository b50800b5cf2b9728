"""What `margin` returns."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from gridlane._arrays import Floats, Ints
from gridlane._errors import choose
from gridlane._grid.network import Network
from gridlane._grid.ultc import Ultc
from gridlane._io.text import PathLike
from gridlane._io.writing import save_arrays

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class LimitEvent:
    """A generator or a tap changer reaches a limit, or leaves it, as the load grows.

    Attributes
    ----------
    loading : float
    bus : int
        The number of the bus whose voltage the device holds.
    device : str
        "generator" or "ultc".
    state : str
        What it enters: "max" or "min", of reactive power or of the ratio, or "regulating".
    """

    loading: float
    bus: int
    device: str
    state: str


@dataclass(frozen=True, eq=False, repr=False)
class Margin:
    """The PV curves of B buses at K loadings, up to voltage collapse. A dead bus is NaN.

    Attributes
    ----------
    network : Network
    bus : (B,) int
        The file's bus numbers.
    method, direction : str
        As given to `margin`.
    lambda_max : float
        The loading at which the curve first turns back. The network as given is 1.
    margin_mw, margin_mvar : float
        The load that is added up to there; voltage-dependent load counts as at 1 pu.
    ending : str
        "fold" at a smooth nose. "limit" where the last of `events` makes further growth impossible.
    weakest_bus : int
        The number of the bus whose voltage moves fastest at the end.
    participation : (B,) float
        How fast each voltage moves there, from 0 to 1 for the weakest bus.
    dv_dq : (B,) float
        The rise of each bus's voltage with reactive power injected there, at a loading of 1, in pu
        per Mvar. 0 where the voltage is held.
    loading : (K,) float
        Rises from 1 to `lambda_max`.
    vm : (K, B) float
        Voltage magnitudes, pu.
    ultcs : tuple of Ultc
    taps : (K, U) float
        The ratio of each of `ultcs`.
    events : tuple of LimitEvent
        The limits met after a loading of 1, in order.
    factorisations : int
        Of the Jacobian, the first power flow included.
    fallbacks : int
        1 if the curve needed the slower factorisation that pivots, else 0.
    """

    network: Network
    bus: Ints
    method: str
    direction: str
    lambda_max: float
    margin_mw: float
    margin_mvar: float
    ending: str
    weakest_bus: int
    participation: Floats
    dv_dq: Floats
    loading: Floats
    vm: Floats
    ultcs: tuple[Ultc, ...]
    taps: Floats
    events: tuple[LimitEvent, ...]
    factorisations: int
    fallbacks: int

    @property
    def weakest_buses(self) -> Ints:
        """The numbers of all live buses by falling `participation`, `weakest_bus` first."""
        order = np.argsort(-self.participation, kind="stable")
        return self.bus[order[: np.count_nonzero(np.isfinite(self.participation))]]

    def to_pandas(self, table: str = "bus") -> pd.DataFrame:
        """One `table`: "bus" (voltages at both ends and sensitivities), "curve" or "events".

        "curve" has a row per loading and a column of magnitudes per bus number.
        """
        import pandas as pd

        table = choose("table", table, ("bus", "curve", "events"))
        if table == "curve":
            index, columns = pd.Index(self.loading, name="loading"), pd.Index(self.bus, name="bus")
            return pd.DataFrame(self.vm, index, columns)
        if table == "events":
            return pd.DataFrame(self._event_columns())
        columns = {"vm": self.vm[0], "vm_at_collapse": self.vm[-1]}
        columns |= {"participation": self.participation, "dv_dq": self.dv_dq}
        return pd.DataFrame(columns, pd.Index(self.bus, name="bus"))

    def save(self, path: PathLike) -> None:
        """Write all results to ``.npz`` or ``.mat``, or the PV curves to ``.csv``."""
        left_out = ("network", "ultcs", "events")
        arrays = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in left_out}
        arrays |= {f"event_{name}": column for name, column in self._event_columns().items()}
        save_arrays(path, "margin", arrays, self._curve_columns)

    def plot(self) -> Figure:
        """The PV curves of the weakest buses, as a Matplotlib figure."""
        from gridlane._reports.grid import plot_margin

        return plot_margin(self)

    def _curve_columns(self) -> dict[str, Floats]:
        names = (f"vm_{number}" for number in self.bus.tolist())
        return {"loading": self.loading, **dict(zip(names, self.vm.T, strict=True))}

    def _event_columns(self) -> dict[str, Any]:
        kinds = {"loading": float, "bus": int, "device": str, "state": str}
        return {
            name: np.array([getattr(event, name) for event in self.events], kind)
            for name, kind in kinds.items()
        }

    def __repr__(self) -> str:
        return (
            f"Margin(lambda_max {self.lambda_max:.6f}, ends at a {self.ending}, "
            f"weakest bus {self.weakest_bus})"
        )
