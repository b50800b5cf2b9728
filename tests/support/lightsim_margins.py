"""lightsim2grid's model of a network, and its continuation tuned for scoring plans."""

import tempfile
from pathlib import Path

import numpy as np
import pytest

import gridlane as gl

TOLERANCE_PU = 1e-8


def peer_grid(net):
    """The same network in lightsim2grid, on its quickest Newton solver."""
    peer = pytest.importorskip("lightsim2grid.lightsim2grid_cpp")
    from lightsim2grid.network import init_from_matpower
    from scipy.io import loadmat

    with tempfile.TemporaryDirectory() as folder:
        net.save(Path(folder, "case.mat"))
        case = loadmat(Path(folder, "case.mat"), simplify_cells=True)["mpc"]
    grid = init_from_matpower({name: case[name] for name in ("baseMVA", "bus", "gen", "branch")})
    grid.change_algorithm(peer.AlgorithmType.NRSing_KLU)
    return grid


def stored_voltages(net):
    return net.vm * np.exp(1j * np.deg2rad(net.va_deg))


def peer_lambda_max(grid, start, tolerance, iterations=10, **settings):
    """Returns a function that traces the curve of `grid` as it then stands."""
    from lightsim2grid.lightsim2grid_cpp import AlgorithmType, ContinuationSweepCPP

    p_load = 2.0 * np.array(grid.get_load_target_p())
    q_load = 2.0 * np.array([load.target_q_mvar for load in grid.get_loads()])
    p_gen = 2.0 * np.array(grid.get_gen_target_p())

    def trace():
        # The sweep copies the grid, so every change of the grid needs a new one.
        sweep = ContinuationSweepCPP(grid)
        sweep.change_algorithm(AlgorithmType.NRSing_KLU)
        sweep.set_target_load_p(p_load)
        sweep.set_target_load_q(q_load)
        sweep.set_target_gen_p(p_gen)
        for name, value in settings.items():
            setattr(sweep, name, value)
        sweep.compute(start, iterations, tolerance)
        return 1.0 + sweep.get_lam_max()

    return trace


def prepare(case_name, load_scale, bus_numbers):
    """Returns run(shunt_mvar (P, C)) -> lambda_max (P,), without reactive limits or ULTCs.

    `case_name` is a shipped name or a path. Each plan starts from the solution without banks.
    """
    net = gl.read_network(case_name).scaled(load_scale)
    candidates = net.bus_index(bus_numbers)
    own_mvar = net.b_shunt[candidates]
    with_banks = net.b_shunt.copy()
    with_banks[candidates] = 1.0  # gives every candidate a shunt to change
    grid = peer_grid(net.replace(b_shunt=with_banks))
    shunt_at = {shunt.bus_id: shunt.id for shunt in grid.get_shunts()}
    shunts = [shunt_at[bus] for bus in candidates.tolist()]
    base = gl.power_flow(net)
    # From an exact solution it would have no factors to take the first tangent with.
    start = (base.vm + 1e-6) * np.exp(1j * np.deg2rad(base.va_deg))
    # Five iterations give the same margins as its default of ten, and give up sooner past the nose.
    trace = peer_lambda_max(grid, start, TOLERANCE_PU * net.base_mva, 5, step=1.0, nose_tol=1e-4)

    def run(shunt_mvar):
        margins = []
        for plan in (own_mvar + np.asarray(shunt_mvar)).tolist():
            for shunt, mvar in zip(shunts, plan, strict=True):
                grid.change_q_shunt(shunt, -mvar)
            margins.append(trace())
        return np.array(margins)

    return run
