"""What placement and generated tables need to know of a network's buses and branches."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gridlane._arrays import Bools, Ints
from gridlane._grid.network import ISOLATED, SLACK, Network
from gridlane._grid.network_columns import LOADS

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


def neighbours(net: Network) -> csr_matrix:
    """(B, B) with a 1 for each bus itself and for those that a branch in service joins it to."""
    from scipy.sparse import csr_matrix

    closed, every = net._closed_branches(), np.arange(net.bus.size)
    one, other = net.from_index[closed], net.to_index[closed]
    pairs = np.r_[one, other, every], np.r_[other, one, every]
    matrix = csr_matrix((np.ones(pairs[0].size), pairs))
    matrix.data[:] = 1
    return matrix


def has_source(net: Network) -> Bools:
    """(B,) a slack, or a generator in service."""
    source: Bools = net.bus_type == SLACK
    source[net.gen_index[net.gen_in_service]] = True
    source[net.bus_type == ISOLATED] = False
    return source


def energised(net: Network) -> Bools:
    """(B,) joined to a source by branches in service."""
    from scipy.sparse.csgraph import connected_components

    _, part = connected_components(neighbours(net), directed=False)
    return np.isin(part, part[has_source(net)])


def zero_injection_buses(net: Network) -> Bools:
    """(B,) without load and source; a shunt belongs to the network."""
    loaded = np.any([getattr(net, name) != 0 for name in LOADS], axis=0)
    empty: Bools = ~loaded & ~has_source(net) & (net.bus_type != ISOLATED)
    return empty


def circuit_numbers(net: Network) -> Ints:
    """(L,) each branch's number among those between its two buses, from 1 in file order."""
    low, high = np.sort([net.from_index, net.to_index], axis=0)
    corridor = low * net.bus.size + high
    order = np.argsort(corridor, kind="stable")
    circuit = np.empty_like(corridor)
    circuit[order] = np.arange(1, order.size + 1) - np.searchsorted(
        corridor[order], corridor[order]
    )
    return np.asarray(circuit, np.int64)
