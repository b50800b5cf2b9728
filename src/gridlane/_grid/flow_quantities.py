"""What follows from solved voltages: branch flows and generator outputs, in MW and Mvar."""

import numpy as np

from gridlane._arrays import Complexes, Floats
from gridlane._grid.analysis import Analysis
from gridlane._grid.network import PQ, Network


def phasors(vm: Floats, va_deg: Floats) -> Complexes:
    return np.asarray(vm * np.exp(1j * np.deg2rad(va_deg)), np.complex128)


def branch_powers(
    network: Network, analysis: Analysis, voltage: Complexes, taps: Floats
) -> tuple[Complexes, Complexes]:
    """(..., L) the power that enters each branch at its two ends; 0 where it is open or dead.

    `voltage` is (..., B), and `taps` (..., U) holds the ratios of the analysis's ULTCs.
    """
    y_ff, y_ft, y_tf, y_tt = network.branch_admittances()
    voltage = np.nan_to_num(voltage)
    v_from, v_to = voltage[..., network.from_index], voltage[..., network.to_index]
    # A ratio other than the file's scales the voltage that the pi section sees.
    inner = v_from.copy()
    inner[..., analysis.tap_branch] *= network.tap[analysis.tap_branch] / taps
    outer = network.shunt_from * network._closed_branches()
    s_from = inner * np.conj((y_ff - outer) * inner + y_ft * v_to) + abs(v_from) ** 2 * outer.conj()
    s_to = v_to * np.conj(y_tf * inner + y_tt * v_to)
    return s_from * network.base_mva, s_to * network.base_mva


def bus_loads(network: Network, vm: Floats) -> Complexes:
    """(B,) the load drawn at the magnitudes `vm`."""
    p = network.p_load + (network.p_load_current + network.p_load_admittance * vm) * vm
    q = network.q_load + (network.q_load_current + network.q_load_admittance * vm) * vm
    return np.asarray(p + 1j * q, np.complex128)


def generator_outputs(
    network: Network, analysis: Analysis, vm: Floats, s_from: Complexes, s_to: Complexes
) -> tuple[Floats, Floats]:
    """(G,) P and Q. The first running generator of a slack bus takes up its balance."""
    supplied = bus_loads(network, vm) + (network.g_shunt - 1j * network.b_shunt) * vm**2
    np.add.at(supplied, network.from_index, s_from)
    np.add.at(supplied, network.to_index, s_to)

    bus = network.gen_index
    running = analysis.running & analysis.live[bus]
    p_gen = np.where(running, network.p_gen, 0.0)
    on_slack = np.flatnonzero(running & (analysis.source[bus] == bus))
    slacks, first = np.unique(bus[on_slack], return_index=True)
    p_gen[on_slack[first]] += (supplied.real - analysis.sum_by_bus(p_gen))[slacks]
    q_gen = np.where(
        analysis.kind[bus] == PQ, network.q_gen, _shared_q(network, analysis, supplied.imag)
    )
    return p_gen, np.where(running, q_gen, 0.0)


def _shared_q(network: Network, analysis: Analysis, total: Floats) -> Floats:
    """Puts the generators of a bus at one fraction of their ranges, as MATPOWER does."""
    bus, limits = network.gen_index, np.array([network.q_min, network.q_max])
    finite = np.isfinite(limits)
    # An infinite limit stands in as one beyond anything that the bus needs.
    ample = abs(total) + analysis.sum_by_bus(np.where(finite, abs(limits), 0.0).sum(axis=0))
    low, high = np.where(finite, limits, np.sign(limits) * ample[bus])
    span = analysis.sum_by_bus(high - low)[bus]
    units = np.maximum(analysis.sum_by_bus(np.ones(bus.size))[bus], 1.0)
    share = np.divide(high - low, span, out=1.0 / units, where=span != 0.0)
    shared: Floats = low + share * (total - analysis.sum_by_bus(low))[bus]
    return np.where(units == 1.0, total[bus], shared)
