"""The estimates of many snapshots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gridlane._arrays import Bools, Floats, Ints
from gridlane._estimation.bad_data import chi2_limit
from gridlane._io.frames import data_frame
from gridlane._io.text import PathLike
from gridlane._io.writing import save_arrays

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_PER_SNAPSHOT = ("objective", "converged", "iterations")


@dataclass(frozen=True, eq=False, repr=False)
class StateEstimateBatch:
    """The estimates of S snapshots on a network of B buses.

    Attributes
    ----------
    bus : (B,) int
    vm, va_deg : (S, B)
        pu and degrees; NaN for a snapshot that failed, and at a dead bus.
    objective : (S,)
        J, the sum of squared residuals, each in its sigmas.
    converged : (S,) bool
    iterations : (S,) int
    degrees_of_freedom
        The mean of J if there are no gross errors.
    fallbacks
        The snapshots that failed in their lane, and were tried again on their own.
    """

    bus: Ints
    vm: Floats
    va_deg: Floats
    objective: Floats
    converged: Bools
    iterations: Ints
    degrees_of_freedom: int
    fallbacks: int

    @property
    def chi2_limit(self) -> float:
        """The value that `objective` stays below 99 times in 100 if there are no gross errors."""
        return chi2_limit(self.degrees_of_freedom)

    def to_pandas(self) -> pd.DataFrame:
        """A row per snapshot, with the columns ``vm_<bus>`` and ``va_deg_<bus>``."""
        return data_frame(self._columns()).set_index("snapshot")

    def save(self, path: PathLike) -> None:
        """Write the arrays to ``.npz`` or ``.mat``, or a row per snapshot to ``.csv``."""
        names = ("bus", "vm", "va_deg", *_PER_SNAPSHOT, "degrees_of_freedom")
        save_arrays(path, "estimates", {name: getattr(self, name) for name in names}, self._columns)

    def plot(self) -> Figure:
        """The range of the voltages, and J against its limit, by snapshot."""
        from gridlane._reports.estimation import plot_estimates

        return plot_estimates(self)

    def __repr__(self) -> str:
        return (
            f"StateEstimateBatch({self.converged.size} snapshots of {self.bus.size} buses, "
            f"{np.count_nonzero(self.converged)} converged)"
        )

    def _columns(self) -> dict[str, Any]:
        columns = {"snapshot": np.arange(self.converged.size)}
        columns |= {name: getattr(self, name) for name in _PER_SNAPSHOT}
        for name in ("vm", "va_deg"):
            columns |= {
                f"{name}_{bus}": getattr(self, name)[:, k] for k, bus in enumerate(self.bus)
            }
        return columns
