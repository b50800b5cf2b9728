"""The last start that a power flow tries: angles from the linear (DC) approximation."""

import numpy as np

from gridlane._arrays import Floats
from gridlane._grid.analysis import Analysis, Tables


def linear_start(analysis: Analysis) -> Tables:
    """1 pu at the angles of a DC power flow in which the loads share each island's surplus.

    That surplus is the losses. A flat start sends it all to the slack in the first step, which on
    a continental network is more than the slack's branches can carry.
    """
    from scipy.sparse import coo_array, diags
    from scipy.sparse.linalg import spsolve

    buses, closed = analysis.bus.size, analysis.branch_ends[:, 0] >= 0
    ends = analysis.branch_ends[closed]
    rows = np.arange(len(ends)).repeat(2)
    incidence = coo_array(
        (np.tile([1.0, -1.0], len(ends)), (rows, ends.ravel())), (len(ends), buses)
    )
    weighted = incidence.T @ diags(1.0 / analysis.impedance[closed])

    flat = analysis.start("flat")
    angle = np.deg2rad(flat["start_va_deg"][0])
    across = _principal(incidence @ angle - analysis.shift[closed])
    mismatch = _balanced_injections(analysis) - weighted @ across
    free = np.flatnonzero(analysis.live & (analysis.source != np.arange(buses)))
    if free.size:
        laplacian = (weighted @ incidence).tocsr()[free][:, free]
        angle[free] += spsolve(laplacian.tocsc(), mismatch[free])
    return flat | {"start_va_deg": np.rad2deg(angle)[None]}


def _principal(angle: Floats) -> Floats:
    return (angle + np.pi) % (2.0 * np.pi) - np.pi


def _balanced_injections(analysis: Analysis) -> Floats:
    injection = analysis.sum_by_bus(analysis.tables["p_gen"][0]) - analysis.p_load
    island, load = analysis.source + 1, np.maximum(analysis.p_load, 0.0)
    surplus = np.maximum(np.bincount(island, injection), 0.0)[island]
    total = np.bincount(island, load)[island]
    share = np.divide(load, total, out=np.zeros_like(load), where=total > 0.0)
    balanced: Floats = (injection - surplus * share) / analysis.base_mva
    return balanced
