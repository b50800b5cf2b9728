"""A sweep cut into pieces that can be solved anywhere, in any order, with the same result."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridlane._arrays import Complexes, Ints
from gridlane._core import lines as kernels
from gridlane._errors import ConvergenceError
from gridlane._jobs import Advance
from gridlane._lines.source import Source

SMOOTH_METHODS = ("jacobi", "triangular", "pso")
METHODS = (*SMOOTH_METHODS, "newton", "levenberg", "qr")

# Some 50 ms of work, which hides the cost of a task, in a size that any worker can hold.
_PIECE_BYTES = 64 * 2**20


def bytes_per_frequency(size: int) -> int:
    """Of `eigenvalues`, `ti` and `tv`."""
    return 16 * size * (2 * size + 1)


class Solved(NamedTuple):
    eigenvalues: Complexes
    ti: Complexes
    tv: Complexes
    mishaps: int  #: fall-backs, or for a baseline the eigenpairs that did not converge


@dataclass(frozen=True, eq=False)
class Piece:
    """Frequencies from `start` on. Neighbouring pieces share the anchor between them."""

    start: int
    source: Source
    method: str
    seed: int
    anchors: tuple[Ints, Complexes, Complexes, Complexes, Complexes] | None
    fallbacks: int = 0  #: among the anchors

    @classmethod
    def whole(cls, source: Source, method: str, seed: int) -> "Piece":
        if method not in SMOOTH_METHODS:
            return cls(0, source, method, seed, None)
        with _defects_explained():
            found = kernels.find_anchors(source)
        return cls(0, source, method, seed, found[:5], found[5])

    @property
    def steps(self) -> int:
        """What `solve` reports as its progress, in all; the paper's methods make three passes."""
        return self.source.frequency.size * (3 if self.method in ("triangular", "pso") else 1)

    def solve(self, threads: int, advance: Advance | None = None) -> Solved:
        with _defects_explained():
            if self.anchors is None:
                return Solved(*kernels.baseline(self.source, self.method, threads, advance))
            found = kernels.fill(
                self.source, *self.anchors, self.method, self.seed, threads, advance
            )
        return Solved(*found[:3], found[3] + self.fallbacks)

    def split(self) -> Iterator["Piece"]:
        """Only the default method splits: the others go from one frequency to the next."""
        if self.anchors is None or self.method != "jacobi" or self.source.frequency.size == 1:
            yield self
            return
        index, q, eigenvalues, ti, tv = self.anchors
        step = max(_PIECE_BYTES // bytes_per_frequency(self.source.size), 1)
        cuts = np.unique(np.searchsorted(index, [*range(0, index[-1], step), index[-1]]))
        for first, last in itertools.pairwise(cuts):
            start, own = int(index[first]), slice(first, last + 1)
            anchors = index[own] - start, q[own], eigenvalues[own], ti[own], tv[own]
            source = self.source[start : index[last] + 1]
            yield Piece(start, source, self.method, 0, anchors, 0 if start else self.fallbacks)


@contextmanager
def _defects_explained() -> Iterator[None]:
    try:
        yield
    except ArithmeticError as error:
        raise ConvergenceError(
            f"YZ has no full set of eigenvectors at {error.args[0]:.9g} Hz, so no transformation "
            "matrix exists there. Leave that frequency out, or move it slightly."
        ) from None
