"""An estimate of the state, and all that follows from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gridlane._arrays import Complexes, Floats, Ints, read_only
from gridlane._errors import choose
from gridlane._estimation.bad_data import Uncertainty, chi2_limit, uncertainty
from gridlane._estimation.measurements import Measurements
from gridlane._estimation.problem import Point, Problem
from gridlane._grid.network import Network
from gridlane._io.frames import data_frame
from gridlane._io.text import PathLike
from gridlane._io.writing import save_arrays

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_PER_BUS = ("bus", "vm", "vm_std", "va_deg", "va_std_deg", "p", "q")
_PER_BRANCH = ("p_from", "q_from", "p_to", "q_to")
_PER_ROW = ("fitted", "residual", "normalised_residual")
_OVERALL = ("objective", "degrees_of_freedom", "chi2_limit", "removed", "critical_rows")


@dataclass(frozen=True, eq=False, repr=False)
class StateEstimate:
    """The voltages that best explain M readings on a network of B buses and L branches.

    Uncertainties, residuals and flows are computed on first use.

    Attributes
    ----------
    network
    measurements
        The table, followed by any rows that ``zero_injection`` added.
    bus, vm, va_deg : (B,)
        Bus numbers, pu and degrees; NaN at a dead bus. Angles count modulo 360°.
    objective
        J, the sum of squared residuals, each in its sigmas, over the rows kept.
    degrees_of_freedom
        The rows kept less the unknowns: the mean of J if there are no gross errors.
    removed : (R,) int
        0-based rows that were dropped as bad data, in that order.
    removed_residual : (R,)
        The normalised residual of each when it was dropped.
    removed_ties
        For each, the rows that were just as suspect: if there are any, the culprit cannot be told.
    bad_data_threshold
        The threshold that was applied, or None.
    method
        "wls" or "huber".
    iterations, fallbacks
        Iterations in all, and how many solutions needed the slower path that pivots or damps.
    """

    network: Network
    measurements: Measurements
    bus: Ints
    vm: Floats
    va_deg: Floats
    objective: float
    degrees_of_freedom: int
    removed: Ints
    removed_residual: Floats
    removed_ties: tuple[tuple[int, ...], ...]
    bad_data_threshold: float | None
    method: str
    iterations: int
    fallbacks: int
    _problem: Problem
    _point: Point

    @cached_property
    def chi2_limit(self) -> float:
        """The value that `objective` stays below 99 times in 100 if there are no gross errors."""
        return chi2_limit(self.degrees_of_freedom)

    @property
    def chi2_passed(self) -> bool:
        """Whether `objective` is within `chi2_limit`; without spare rows, it cannot fail."""
        return self.degrees_of_freedom == 0 or self.objective <= self.chi2_limit

    @property
    def vm_std(self) -> Floats:
        """(B,) standard deviation of `vm`, pu."""
        return self._uncertainty.vm_std

    @cached_property
    def va_std_deg(self) -> Floats:
        """(B,) standard deviation of `va_deg`, degrees; 0 at a slack that keeps its angle."""
        return read_only(np.rad2deg(self._uncertainty.va_std))

    @cached_property
    def residual(self) -> Floats:
        """(M,) reading minus estimate, in the row's unit; NaN for an ignored row."""
        return read_only(self._problem.kernels_at(self._point).residuals() / self._problem.scale)

    @cached_property
    def fitted(self) -> Floats:
        """(M,) what each meter should read at this state, in the row's unit."""
        return read_only(self.measurements.value - self.residual)

    @property
    def normalised_residual(self) -> Floats:
        """(M,) the size of each residual in its own standard deviations; 0 for a critical row."""
        return self._uncertainty.normalised

    @cached_property
    def critical_rows(self) -> Ints:
        """0-based rows that no other row checks, so that an error in one cannot be found."""
        return read_only(np.flatnonzero(self._uncertainty.critical).astype(np.int64))

    @property
    def p(self) -> Floats:
        """(B,) generation minus load, MW."""
        return self._injection.real

    @property
    def q(self) -> Floats:
        """(B,) generation minus load, Mvar."""
        return self._injection.imag

    @property
    def p_from(self) -> Floats:
        """(L,) MW into each branch at its *from* end; 0 if it is out of service."""
        return self._flows[0].real

    @property
    def q_from(self) -> Floats:
        """(L,) Mvar into each branch at its *from* end."""
        return self._flows[0].imag

    @property
    def p_to(self) -> Floats:
        """(L,) MW into each branch at its *to* end."""
        return self._flows[1].real

    @property
    def q_to(self) -> Floats:
        """(L,) Mvar into each branch at its *to* end."""
        return self._flows[1].imag

    def to_pandas(self, table: str = "bus") -> pd.DataFrame:
        """One `table` as a data frame: "bus", "branch" or "measurement"."""
        table = choose("table", table, ("bus", "branch", "measurement"))
        if table == "bus":
            return data_frame(self._named(_PER_BUS)).set_index("bus")
        if table == "branch":
            ends = {"from_bus": self.network.from_bus, "to_bus": self.network.to_bus}
            return data_frame(ends | self._named(_PER_BRANCH))
        rows = np.arange(len(self.measurements))
        flags = {"removed": np.isin(rows, self.removed), "critical": self._uncertainty.critical}
        return self.measurements.to_pandas().assign(**self._named(_PER_ROW), **flags)

    def save(self, path: PathLike) -> None:
        """Write all arrays to ``.npz`` or ``.mat``, or the bus table to ``.csv``."""
        arrays = self._named(_PER_BUS + _PER_BRANCH + _PER_ROW + _OVERALL)
        save_arrays(path, "estimate", arrays, lambda: self._named(_PER_BUS))

    def plot(self) -> Figure:
        """The voltages with their error bars, and the normalised residuals."""
        from gridlane._reports.estimation import plot_estimate

        return plot_estimate(self)

    def __repr__(self) -> str:
        removed = f", {self.removed.size} removed" if self.removed.size else ""
        return (
            f"StateEstimate({self.bus.size} buses, {len(self.measurements)} rows{removed}, "
            f"J = {self.objective:.5g} on {self.degrees_of_freedom} degrees of freedom)"
        )

    def _named(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return uncertainty(self._problem, self._point)

    @cached_property
    def _flows(self) -> tuple[Complexes, Complexes]:
        net = self.network
        voltage = np.nan_to_num(self.vm * np.exp(1j * self._point.va))
        near, far = voltage[net.from_index], voltage[net.to_index]
        y_ff, y_ft, y_tf, y_tt = net.branch_admittances()
        return (
            read_only(net.base_mva * near * np.conj(y_ff * near + y_ft * far)),
            read_only(net.base_mva * far * np.conj(y_tf * near + y_tt * far)),
        )

    @cached_property
    def _injection(self) -> Complexes:
        net = self.network
        power = np.asarray(self.vm**2 * (net.g_shunt - 1j * net.b_shunt), np.complex128)
        np.add.at(power, net.from_index, self._flows[0])
        np.add.at(power, net.to_index, self._flows[1])
        return read_only(power)
