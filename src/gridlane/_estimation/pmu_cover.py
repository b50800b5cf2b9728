"""The covering problem behind PMU placement, on bus indices alone.

A PMU at bus i sees N[i], the bus and its neighbours. A zero-injection bus z gives one equation in
the voltages of N[z], so unseen buses are still determined if they can be matched to distinct such
equations. With x the PMUs and y the matching:

    minimise cost.x    with    sum_{k in N[i]} x_k + sum_z y_iz >= 1,    sum_i y_iz <= 1
"""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Cover:
    """What is to be seen, and where PMUs may stand."""

    sees: sparse.csr_matrix  # (B, B), symmetric: 1 where a PMU at one bus sees the other
    zero_injection: Flags
    survive_loss: bool
    installed: Flags
    allowed: Flags
    cost: NDArray[np.float64]

    def weak_sets(self, placed: Flags) -> list[Indices]:
        """Sets of buses, each of which needs one more PMU in sight than `placed` gives it."""
        watchers = self.sees @ placed.astype(float)
        equations = self.sees[:, self.zero_injection].tocsr()
        found = _unmatched_sets(equations, np.flatnonzero(watchers == 0))
        if found or not self.survive_loss:
            return found
        # Equations tie buses into small clusters, and a loss matters only in those that it touches.
        _, cluster = connected_components(equations @ equations.T, directed=False)
        for lost in np.flatnonzero(placed):
            near = _columns(self.sees, lost)
            blinded = near[watchers[near] == 1]
            if blinded.size:
                unseen = np.flatnonzero(watchers == 0)
                unseen = unseen[np.isin(cluster[unseen], cluster[blinded])]
                found += _unmatched_sets(equations, np.concatenate([blinded, unseen]))
        return found

    def in_sight_of(self, buses: Indices) -> Indices:
        """The buses from which a PMU sees any of `buses`."""
        return np.unique(np.concatenate([_columns(self.sees, bus) for bus in buses]))


def cheapest_cover(cover: Cover, time_limit: float | None) -> tuple[Flags, bool, float]:
    """The PMUs, whether their cost is proven least, and a lower bound on that cost.

    Surviving a loss needs a matching for each loss. Those are not written out: the placement is
    checked, and each set of buses that fails adds the cut "two PMUs in sight of this set".
    """
    deadline = None if time_limit is None else time.monotonic() + time_limit
    cuts: dict[bytes, Indices] = {}
    placed, bound = cover.installed, 0.0
    while True:
        solution, proven, new_bound = _solve(cover, list(cuts.values()), deadline)
        bound = max(bound, new_bound)
        placed = placed if solution is None else solution
        weak = cover.weak_sets(placed)
        if proven and not weak:
            return placed, True, float(cover.cost[placed].sum())
        if not proven:
            return _completed(cover, placed), False, bound
        for buses in weak:
            sites = cover.in_sight_of(buses)
            cuts[sites.tobytes()] = sites


def _solve(
    cover: Cover, cuts: list[Indices], deadline: float | None
) -> tuple[Flags | None, bool, float]:
    options = {"mip_rel_gap": 0.0}
    if deadline is not None:
        options["time_limit"] = deadline - time.monotonic()
        if options["time_limit"] <= 0:
            return None, False, 0.0
    buses = cover.cost.size
    constraints = _constraints(cover, cuts)
    matching = np.zeros(constraints.A.shape[1] - buses)
    # The solver's absolute gap is fixed, so costs in small units would all look alike to it.
    unit = cover.cost[cover.cost > 0].min() if cover.cost.any() else 1.0
    result = milp(
        np.concatenate([cover.cost / unit, matching]),
        constraints=constraints,
        integrality=np.concatenate([np.ones(buses), matching]),
        bounds=Bounds(
            np.concatenate([cover.installed, matching]),
            np.concatenate([cover.allowed, matching + 1]),
        ),
        options=options,
    )
    if result.x is None:
        return None, False, 0.0
    return result.x[:buses] > 0.5, result.status == 0, max(result.mip_dual_bound * unit, 0.0)


def _constraints(cover: Cover, cuts: list[Indices]) -> LinearConstraint:
    buses = cover.cost.size
    equations = cover.sees[:, cover.zero_injection].tocoo()
    pairs = np.arange(equations.nnz)
    solved_by = _incidence(equations.row, pairs, (buses, pairs.size))
    spent_on = _incidence(equations.col, pairs, (equations.shape[1], pairs.size))
    cut_rows = np.repeat(np.arange(len(cuts)), [cut.size for cut in cuts])
    cut_sites = _incidence(cut_rows, np.concatenate([pairs[:0], *cuts]), (len(cuts), buses))
    matrix = sparse.bmat([[cover.sees, solved_by], [None, -spent_on], [cut_sites, None]], "csr")
    needed = np.ones(buses)
    if cover.survive_loss:
        needed[np.bincount(equations.row, minlength=buses) == 0] = 2
    least = np.concatenate([needed, np.full(equations.shape[1], -1), np.full(len(cuts), 2)])
    return LinearConstraint(matrix, least, np.inf)


def _completed(cover: Cover, placed: Flags) -> Flags:
    """`placed` with PMUs added greedily until it is valid: the answer when time runs out."""
    placed = placed.copy()
    reach = np.diff(cover.sees.indptr)
    while weak := cover.weak_sets(placed):
        added = np.zeros_like(placed)
        for buses in weak:
            sites = cover.in_sight_of(buses)
            if not added[sites].any():
                free = sites[cover.allowed[sites] & ~placed[sites]]
                added[free[np.argmin(cover.cost[free] / reach[free])]] = True
        placed |= added
    return placed


def _unmatched_sets(equations: sparse.csr_matrix, unseen: Indices) -> list[Indices]:
    """For each unseen bus left without an equation, the buses that compete with it for them."""
    if equations.shape[1] == 0 or unseen.size == 0:
        return list(unseen[:, None])
    choices = equations[unseen]
    owner = maximum_bipartite_matching(choices, perm_type="row")
    sets = []
    for start in np.setdiff1d(np.arange(unseen.size), owner):
        reached, frontier = {start}, [start]
        while frontier:
            rivals = set(owner[_columns(choices, frontier.pop())]) - reached
            reached |= rivals
            frontier += rivals
        sets.append(unseen[sorted(reached)])
    return sets


def _columns(matrix: sparse.csr_matrix, row: int | np.integer) -> Indices:
    return np.asarray(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]], dtype=np.intp)


def _incidence(rows: Indices, columns: Indices, shape: tuple[int, int]) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(rows.size), (rows, columns)), shape=shape)
