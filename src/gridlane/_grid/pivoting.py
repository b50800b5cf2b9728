"""SuperLU for the Jacobians on which the kernels' fixed order meets a vanishing pivot."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Floats


class PivotingLu:
    """Factors 2x2 blocks: the diagonal ones, then those of a compressed-row pattern."""

    def __init__(self, start: NDArray[np.int32], neighbour: NDArray[np.int32]) -> None:
        buses = np.arange(start.size - 1)
        rows = np.concatenate([buses, np.repeat(buses, np.diff(start))])
        columns = np.concatenate([buses, neighbour])
        self._rows = (2 * rows[:, None] + [0, 0, 1, 1]).ravel()
        self._columns = (2 * columns[:, None] + [0, 1, 0, 1]).ravel()
        self._factors: Any = None

    def factor(self, blocks: Floats) -> float:
        """Returns the sign of the determinant, or 0 for a singular matrix."""
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        self._factors = None
        if not np.isfinite(blocks).all():
            return 0.0
        matrix = csc_array((blocks, (self._rows, self._columns)))
        try:
            # The buses are in a fill-reducing order already.
            lu = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.1, relax=1, panel_size=1)
        except RuntimeError:
            return 0.0
        self._factors = lu
        flips = np.sum(lu.U.diagonal() < 0.0) + _exchanges(lu.perm_r) + _exchanges(lu.perm_c)
        return -1.0 if flips % 2 else 1.0

    def solve(self, rhs: Floats) -> Floats:
        if self._factors is None:
            return np.full_like(rhs, np.nan)
        solution: Floats = self._factors.solve(rhs)
        return solution


def _exchanges(permutation: NDArray[np.int32]) -> int:
    """How many exchanges make up a permutation: its length less its cycles."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    size = permutation.size
    graph = csr_array((np.ones(size), permutation, np.arange(size + 1)), shape=(size, size))
    return size - int(connected_components(graph, directed=False, return_labels=False))
