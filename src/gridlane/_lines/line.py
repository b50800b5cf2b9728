"""The line model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gridlane._arrays import Bools, Complexes, Floats
from gridlane._errors import InputError
from gridlane._io.frames import data_frame
from gridlane._io.settings import read_settings, validate
from gridlane._io.text import PathLike, locate
from gridlane._jobs import thread_count
from gridlane._lines.constants import Constants
from gridlane._lines.geometry import Geometry
from gridlane._lines.rows import Rows
from gridlane._lines.source import Source, checked_frequencies

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_NO_CIRCUITS = "its rows do not form three-phase circuits"


@dataclass(frozen=True, eq=False, repr=False)
class SequenceValues:
    """Positive- and zero-sequence constants of each three-phase circuit; see `Line.sequence`."""

    frequency: Floats  #: (F,) Hz
    z1: Complexes  #: (F, circuits) ohm/m
    z0: Complexes  #: (F, circuits) ohm/m
    y1: Complexes  #: (F, circuits) S/m
    y0: Complexes  #: (F, circuits) S/m

    def __repr__(self) -> str:
        return (
            f"SequenceValues({self.z1.shape[1]} circuit(s); the first has z1 = "
            f"{1e3 * self.z1[0, 0]:.4g}, z0 = {1e3 * self.z0[0, 0]:.4g} ohm/km at "
            f"{self.frequency[0]:g} Hz)"
        )

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each frequency and circuit, in ohm/m and S/m."""
        count, circuits = self.z1.shape
        return data_frame(
            {
                "frequency": self.frequency.repeat(circuits),
                "circuit": np.tile(np.arange(1, circuits + 1), count),
                **{name: getattr(self, name).ravel() for name in ("z1", "z0", "y1", "y0")},
            }
        )


@dataclass(frozen=True, eq=False, repr=False)
class Line:
    """An overhead line or a set of buried cables. Make one with `read_line` or `Line.from_dict`."""

    name: str
    _geometry: Geometry

    @classmethod
    def from_dict(cls, table: Mapping[str, Any], *, name: str = "line") -> "Line":
        """A line from the keys of a line file; `name` also labels errors."""
        return _checked(validate(table, Geometry, name), name, name)

    def to_dict(self) -> dict[str, Any]:
        """The keys of a line file for this line, in SI units."""
        return self._geometry.model_dump(mode="json", exclude_defaults=True)

    @property
    def labels(self) -> tuple[str, ...]:
        """What each of the n matrix rows is, as in ``"phase 2"`` or ``"cable 1 sheath"``."""
        return self._rows.labels

    @property
    def outer_layers(self) -> Bools:
        """(n,): true for a row that is a cable's sheath or armour."""
        return self._rows.ranks > 0

    @property
    def circuits(self) -> int:
        """How many three-phase circuits the phases, or the cores, form in threes by row order."""
        return len(self._rows.circuits())

    def constants(self, f: ArrayLike, *, threads: int | None = None) -> tuple[Complexes, Complexes]:
        """The series impedance Z in ohm/m and the shunt admittance Y in S/m, each (F, n, n).

        Parameters
        ----------
        f
            (F,) frequencies in Hz, in any order; a single number counts as one.
        threads
            None uses every core. The result does not depend on it.
        """
        count = thread_count(threads)
        return self._source(checked_frequencies(f, rising=False), count).matrices(count)

    def sequence(self, f: ArrayLike) -> SequenceValues:
        """Sequence values at the frequencies `f` (Hz), as if each circuit were transposed.

        Sheaths and armour are taken as earthed throughout, and the other `circuits` as carrying no
        current.
        """
        circuits = self._rows.circuits()
        if not circuits.size:
            raise InputError(f"{self.name}: there are no sequence values, as {_NO_CIRCUITS}.")
        z, y = self.constants(f)
        outer = np.flatnonzero(self.outer_layers)
        if outer.size:
            z = z - z[:, :, outer] @ np.linalg.solve(z[:, outer[:, None], outer], z[:, outer])
        values = []
        for matrices in (z, y):
            blocks = matrices[:, circuits[:, :, None], circuits[:, None, :]]
            zero = blocks.sum(axis=(2, 3)) / 3
            values += [(np.trace(blocks, axis1=2, axis2=3) - zero) / 2, zero]
        return SequenceValues(checked_frequencies(f, rising=False), *values)

    def transposed(self) -> "Line":
        """This line ideally transposed: each circuit's phases take every position equally."""
        return Line.from_dict(self.to_dict() | {"transposed": True}, name=self.name)

    def plot(self) -> "Figure":
        """The cross-section, to scale."""
        from gridlane._reports.lines import plot_geometry

        return plot_geometry(self)

    def __repr__(self) -> str:
        geometry = self._geometry
        kind = "cable(s)" if geometry.cable else "overhead conductor(s)"
        size = len(self.labels)
        return f"Line({self.name!r}, {len(geometry.places)} {kind}, {size}×{size} matrices)"

    def _source(self, frequency: Floats, threads: int) -> Source:
        return self._constants.source(frequency, threads)

    @cached_property
    def _rows(self) -> Rows:
        return Rows.of(self._geometry)

    @cached_property
    def _constants(self) -> Constants:
        return Constants(self._geometry, self._rows)


def _checked(geometry: Geometry, name: str, where: object) -> Line:
    line = Line(name, geometry)
    if geometry.transposed and not line._rows.can_transpose():
        raise InputError(f"{where}: it cannot be transposed, as {_NO_CIRCUITS}.")
    return line


def read_line(path: PathLike) -> Line:
    """Read a line file (TOML or JSON), or a shipped example such as ``"cable-flat"``.

    Numbers are in SI units; a string may carry its own, as in ``"15.2 mm"``.

    Raises
    ------
    InputError
        For an unknown key, a wrong unit or an impossible geometry, naming the place.
    """
    file = locate(path, "lines")
    return _checked(read_settings(file, Geometry), file.stem, file)
