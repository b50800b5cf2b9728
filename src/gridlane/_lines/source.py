"""Z and Y over a grid, as the kernels take them, and the checks on grids and users' matrices."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gridlane._arrays import Complexes, Floats, as_complexes, as_floats, require_finite
from gridlane._core import lines as kernels
from gridlane._errors import InputError
from gridlane._jobs import require_memory

LOWEST_HZ, HIGHEST_HZ = 1e-6, 1e12
_BLOCK_ENTRIES = 2**16  # of a temporary array: small enough to stay in the cache


@dataclass(frozen=True, eq=False)
class Source:
    """Symmetric matrices are packed: the lower triangle, row by row."""

    size: int
    frequency: Floats
    z: Complexes  #: (F, packed); with `edges`, Chebyshev series of shape (panels, terms, packed)
    y: Complexes  #: (F, packed); with `edges`, Y/jω of shape (packed,)
    edges: Floats | None = None  #: (panels, 2) Hz

    def __getitem__(self, rows: slice) -> "Source":
        if self.edges is not None:
            return replace(self, frequency=self.frequency[rows])
        return Source(self.size, self.frequency[rows], self.z[rows], self.y[rows])

    def matrices(self, threads: int = 1) -> tuple[Complexes, Complexes]:
        count = self.frequency.size
        require_memory(32 * count * self.size**2, f"Z and Y at {count:,} frequencies")
        return kernels.evaluate(self, threads)

    def blocks(self) -> Iterator[slice]:
        """The frequencies in stretches, for work that needs temporary matrices."""
        step = max(_BLOCK_ENTRIES // self.size**2, 1)
        return (slice(start, start + step) for start in range(0, self.frequency.size, step))


def packed(matrices: Complexes) -> Complexes:
    rows, columns = np.tril_indices(matrices.shape[-1])
    return np.ascontiguousarray((matrices[..., rows, columns] + matrices[..., columns, rows]) / 2)


def checked_frequencies(f: ArrayLike, *, rising: bool) -> Floats:
    """A copy of `f` as a vector within the limits."""
    frequency = np.array(as_floats("f", f), ndmin=1)
    if frequency.ndim != 1 or frequency.size == 0:
        raise InputError(f"f must be a list of frequencies, but its shape is {frequency.shape}.")
    if not LOWEST_HZ <= frequency.min() <= frequency.max() <= HIGHEST_HZ:
        require_finite("f", frequency)
        k = np.argmax((frequency < LOWEST_HZ) | (frequency > HIGHEST_HZ))
        raise InputError(
            f"f[{k}] is {frequency[k]:g} Hz; frequencies must be positive, from {LOWEST_HZ:g} to "
            f"{HIGHEST_HZ:g} Hz."
        )
    if rising and not (rises := frequency[1:] > frequency[:-1]).all():
        k = rises.argmin()
        raise InputError(
            f"frequencies must rise strictly, but f[{k + 1}] = {frequency[k + 1]:g} Hz follows "
            f"f[{k}] = {frequency[k]:g} Hz."
        )
    return frequency


def tabulated(frequency: Floats, z: ArrayLike, y: ArrayLike, threads: int) -> Source:
    """A checked copy of users' matrices."""
    given = {"z": as_complexes("z", z), "y": as_complexes("y", y)}
    size = given["z"].shape[-1] if given["z"].ndim else 0
    copies = []
    for name, full in given.items():
        if full.shape != (frequency.size, size, size) or size == 0:
            raise InputError(
                f"z and y must both have the shape ({frequency.size}, n, n), a matrix for each "
                f"frequency, but {name} has {full.shape}."
            )
        if size > kernels.MOST_ROWS:
            raise InputError(f"{name} has {size} rows; the limit is {kernels.MOST_ROWS}.")
        copy, sound = kernels.pack(full, threads)
        if not sound.all():
            require_finite(name, full)
            k = int(sound.argmin())
            raise InputError(f"{name}[{k}], at {frequency[k]:g} Hz, {_fault(full[k])}")
        copies.append(copy)
    return Source(size, frequency, copies[0], copies[1])


def _fault(matrix: Complexes) -> str:
    largest = abs(matrix).max()
    if not 1e-29 < largest < 1e27:
        return f"has entries of size {largest:.3g}, which no line has. Use ohm/m and S/m."
    i, j = np.unravel_index(abs(matrix - matrix.T).argmax(), matrix.shape)
    return (
        f"is not symmetric: entry [{i}, {j}] is {matrix[i, j]:.12g} and [{j}, {i}] is "
        f"{matrix[j, i]:.12g}."
    )
