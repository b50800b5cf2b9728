"""A start for the power flow of a network that stores no voltages."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridlane._arrays import Floats
from gridlane._grid.network import SLACK, Network


def dc_angles(net: Network) -> Floats:
    """(B,) degrees from a lossless flow, in which a branch carries (θ_from − θ_to − shift) / x."""
    closed = net._closed_branches()
    ends = np.concatenate([net.from_index[closed], net.to_index[closed]])
    count = ends.size // 2
    incidence = sparse.csr_matrix(
        (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), ends)),
        shape=(count, net.bus.size),
    )
    # |z| in place of x keeps the matrix definite, whatever the branches are.
    weight = 1 / (np.hypot(net.r, net.x) * net.tap)[closed]
    matrix = (incidence.T @ sparse.diags(weight) @ incidence).tocsc()
    _, island = connected_components(matrix, directed=False)
    slack = net.bus_type == SLACK
    free = ~slack & np.isin(island, island[slack])
    angles = np.where(slack, np.deg2rad(net.va_deg), 0.0)
    mw = np.bincount(net.gen_index, net.p_gen * net.gen_in_service, net.bus.size) - net.g_shunt
    mw -= net.p_load + net.p_load_current + net.p_load_admittance
    power = mw / net.base_mva + incidence.T @ (weight * np.deg2rad(net.shift_deg[closed]))
    if free.any():
        try:
            factors = splu(
                matrix[free][:, free],
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                options={"SymmetricMode": True},
            )
        except RuntimeError:  # impedances so unlike that rounding makes the matrix singular
            return net.va_deg
        angles[free] = factors.solve((power - matrix @ angles)[free])
    usable = np.abs(angles) < 1e3
    return np.where(free & usable, np.rad2deg(angles), net.va_deg)
