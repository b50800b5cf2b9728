"""The result of a sweep, and everything that is derived from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Complexes, Floats, read_only
from gridlane._core import lines as kernels
from gridlane._errors import InputError
from gridlane._io.frames import data_frame
from gridlane._io.quantities import parse_quantity
from gridlane._io.text import PathLike
from gridlane._io.writing import real_columns
from gridlane._jobs import progress, require_memory, thread_count
from gridlane._lines import real_forms
from gridlane._lines.line import Line
from gridlane._lines.source import Source

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

# The search for a constant T weighs this many matrix entries at most, and 2,048 frequencies.
_SEARCHED_ENTRIES = 2**19
# A negative attenuation below this share of the phase constant is rounding, not gain.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class ConstantTransformation:
    """The real T that best serves a whole band; see `Modes.best_constant`."""

    ti: Floats  #: (n, n), unit columns
    tv: Floats  #: (n, n), ``inv(ti).T``
    frequency: float  #: Hz, where it was taken
    error: float  #: the root mean square over the band of ‖offdiag(T⁻¹ YZ T)‖ / ‖YZ‖

    def __repr__(self) -> str:
        return f"ConstantTransformation(at {self.frequency:.4g} Hz, error {self.error:.2g})"


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """The modes of a line over F frequencies. Column k is one mode at every frequency.

    ``y @ z @ ti == ti * eigenvalues``. Derived arrays are computed on first use, and all are
    read-only.
    """

    frequency: Floats  #: (F,) Hz
    eigenvalues: Complexes  #: (F, n) of YZ, 1/m²
    ti: Complexes  #: (F, n, n) modal to phase currents; unit columns
    tv: Complexes  #: (F, n, n) modal to phase voltages, ``inv(ti).T``
    method: str
    fallbacks: int  #: frequencies that failed the fast path's own check and went to LAPACK
    unconverged: int  #: eigenpairs at which ``"newton"`` or ``"levenberg"`` gave up
    _source: Source
    _line: Line | None = None
    _threads: int | None = None

    def __post_init__(self) -> None:
        for array in (self.frequency, self.eigenvalues, self.ti, self.tv):
            read_only(array)

    @property
    def labels(self) -> tuple[str, ...]:
        """What each row of `ti` and `tv` is."""
        numbered = (f"conductor {row + 1}" for row in range(self._source.size))
        return self._line.labels if self._line else tuple(numbered)

    @cached_property
    def gamma(self) -> Complexes:
        """(F, n) propagation constants √λ in 1/m, of the waves that travel forwards."""
        require_memory(2 * self.eigenvalues.nbytes, "gamma")
        root = np.sqrt(self.eigenvalues)
        # Rounding can put a lossless mode's λ just below the negative real axis.
        backwards = root.imag < -root.real
        root[backwards] = -root[backwards]
        root.real[backwards & (root.real > -_ROUNDING * root.imag)] = 0
        return read_only(root)

    @property
    def attenuation(self) -> Floats:
        """(F, n) Np/m."""
        return self.gamma.real

    @cached_property
    def velocity(self) -> Floats:
        """(F, n) phase velocities in m/s."""
        with np.errstate(divide="ignore"):
            return read_only(2 * np.pi * self.frequency[:, None] / self.gamma.imag)

    @cached_property
    def characteristic_admittance(self) -> Complexes:
        """(F, n, n) Yc in S, in the phase domain."""

        def admittance(rows: slice) -> Complexes:
            _, y = self._source[rows].matrices()
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.asarray(self._in_phases(rows, 1 / self.gamma[rows]) @ y)

        return read_only(self._by_blocks("characteristic_admittance", self.ti, admittance))

    def propagation(self, length: float | str) -> Complexes:
        """(F, n, n) H in the phase domain, for currents; voltages travel with its transpose.

        `length` is in metres, or a string with its unit.
        """
        metres = parse_quantity(length, "length")
        if metres < 0:
            raise InputError(f"length must not be negative, but is {metres:g} m.")
        return self._by_blocks(
            "propagation",
            self.ti,
            lambda rows: self._in_phases(rows, np.exp(-metres * self.gamma[rows])),
        )

    @cached_property
    def modal_impedance(self) -> Complexes:
        """(F, n) ohm/m: the diagonal of tiᵀ Z ti."""
        return self._modal("modal_impedance", self.ti, 0)

    @cached_property
    def modal_admittance(self) -> Complexes:
        """(F, n) S/m: the diagonal of tvᵀ Y tv."""
        return self._modal("modal_admittance", self.tv, 1)

    @cached_property
    def least_imaginary_ti(self) -> Complexes:
        """(F, n, n): `ti` with each column turned so that its imaginary part is least."""
        require_memory(2 * self.ti.nbytes, "least_imaginary_ti")
        return read_only(real_forms.least_imaginary(self.ti))

    @cached_property
    def best_constant(self) -> ConstantTransformation:
        """Of the real parts of `least_imaginary_ti`, the one that best decouples the whole band.

        Up to 2,048 evenly chosen frequencies take part, fewer for more than 16 rows.
        """
        sample = self._sampled(min(2048, max(32, _SEARCHED_ENTRIES // self._source.size**2)))
        z, y = sample._source.matrices()
        index, ti, error = real_forms.best_constant(sample.least_imaginary_ti, y @ z)
        tv = np.asarray(np.linalg.inv(ti).T, float)
        return ConstantTransformation(ti, tv, float(sample.frequency[index]), error)

    @cached_property
    def residual(self) -> Floats:
        """(F,): the largest ‖YZ t − λ t‖ / ‖YZ‖ among the modes."""
        threads = thread_count(self._threads)
        with progress("Checking", self.frequency.size) as advance:
            values = kernels.residual(self._source, self.eigenvalues, self.ti, threads, advance)
        return read_only(values)

    @cached_property
    def roughness(self) -> Floats:
        """(F,): the longest second difference of a column of `ti`; 0 at both ends.

        On an uneven grid, it is the distance from the straight continuation in log f.
        """
        return read_only(kernels.roughness(self.frequency, self.ti, thread_count(self._threads)))

    def save(self, path: PathLike) -> None:
        """Write ``.npz`` (which `read_modes` opens again), ``.mat`` or ``.csv``."""
        from gridlane._lines.storage import save_modes

        save_modes(self, path)

    def to_pandas(self) -> "pandas.DataFrame":
        """A row per frequency: each mode's velocity, attenuation and eigenvalue, `ti` and `tv`."""
        return data_frame(real_columns(self._columns()))

    def plot(self) -> "Figure":
        """The velocity and the attenuation of each mode against frequency."""
        from gridlane._reports.lines import plot_waves

        return plot_waves(self)

    def __repr__(self) -> str:
        return (
            f"Modes({self._source.size} modes at {self.frequency.size:,} frequencies from "
            f"{self.frequency[0]:g} to {self.frequency[-1]:g} Hz, method={self.method!r})"
        )

    def _columns(self) -> dict[str, NDArray[Any]]:
        modes = range(self._source.size)
        columns: dict[str, NDArray[Any]] = {"frequency": self.frequency}
        vectors = self.velocity, self.attenuation, self.eigenvalues
        for name, values in zip(("velocity", "attenuation", "eigenvalue"), vectors, strict=True):
            columns |= {f"{name}_{j + 1}": values[:, j] for j in modes}
        for name, t in (("ti", self.ti), ("tv", self.tv)):
            columns |= {f"{name}_{i + 1}_{j + 1}": t[:, i, j] for i in modes for j in modes}
        return columns

    def _sampled(self, most: int) -> "Modes":
        """The modes at every so many frequencies."""
        return self._at(slice(None, None, -(-self.frequency.size // most)))

    def _at(self, rows: slice) -> "Modes":
        arrays: dict[str, Any] = {
            name: getattr(self, name)[rows] for name in ("frequency", "eigenvalues", "ti", "tv")
        }
        return replace(self, **arrays, _source=self._source[rows])

    def _in_phases(self, rows: slice, modal: Complexes) -> Complexes:
        return np.asarray((self.ti[rows] * modal[:, None]) @ self.tv[rows].swapaxes(1, 2))

    def _modal(self, name: str, t: Complexes, which: int) -> Complexes:
        def diagonal(rows: slice) -> Complexes:
            return np.asarray((t[rows] * (self._source[rows].matrices()[which] @ t[rows])).sum(1))

        return read_only(self._by_blocks(name, self.eigenvalues, diagonal))

    def _by_blocks(
        self, name: str, like: Complexes, compute: Callable[[slice], Complexes]
    ) -> Complexes:
        require_memory(like.nbytes, f"{name} at {len(like):,} frequencies")
        result = np.empty(like.shape, complex)
        for rows in self._source.blocks():
            result[rows] = compute(rows)
        return result
