"""Reactive limits and tap changers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.power_flow import (
    REFERENCES,
    ULTCS_118,
    assert_solves,
    case,
    random_network,
    receiving_vm,
    reference,
    two_buses,
    with_taps,
)

import gridlane as gl


@pytest.mark.parametrize("release", [True, False])
@pytest.mark.parametrize("name", REFERENCES)
def test_reactive_limits_are_matpowers(simd, name, release):
    flow, expected = gl.power_flow(case(name), q_limits=True, release=release), reference(name)
    assert_allclose(flow.vm, expected["vm_qlim"], atol=1e-8, rtol=0)
    assert_allclose(flow.va_deg, expected["va_deg_qlim"], atol=1e-6, rtol=0)
    assert sorted(flow.at_q_max) == sorted(expected["at_q_max"])
    assert sorted(flow.at_q_min) == sorted(expected["at_q_min"])


def opposed_generators():
    """Bus 3 first absorbs too much, only because its neighbour first supplies too much."""
    return gl.Network(
        bus=[1, 2, 3], bus_type=[3, 2, 2], gen_bus=[1, 2, 3], vm_setpoint=[1.0, 1.05, 1.0],
        q_min=-20.0, q_max=[0.0, 5.0, 20.0], from_bus=[1, 2], to_bus=[3, 3], x=0.1,
    )  # fmt: skip


def test_a_generator_is_released_when_its_voltage_crosses_the_set_point():
    flow = gl.power_flow(opposed_generators(), q_limits=True)
    assert (flow.at_q_max.tolist(), flow.at_q_min.tolist()) == ([2], [])
    assert_solves(flow.network, flow.vm, flow.va_deg, q_limits=True)


def test_without_release_it_stays_latched():
    flow = gl.power_flow(opposed_generators(), q_limits=True, release=False)
    assert flow.at_q_min.tolist() == [3]
    assert flow.q_gen[2] == pytest.approx(-20.0)
    assert flow.vm[2] < 0.99


def test_the_slack_is_never_limited():
    assert gl.power_flow(two_buses(50, 40, q_max=1.0), q_limits=True).q_gen[0] > 40


@pytest.mark.parametrize("q", [-30.0, 30.0])
def test_equal_limits_make_a_load_bus(q):
    net = two_buses(bus_type=[3, 2], gen_bus=[1, 2], q_min=q, q_max=q)
    assert gl.power_flow(net, q_limits=True).vm[1] == pytest.approx(
        receiving_vm(0.5, -q / 100, 0.1)
    )


def test_crossed_limits_are_refused_only_where_they_count():
    net = two_buses(bus_type=[3, 2], gen_bus=[1, 2], q_min=10.0, q_max=-10.0)
    assert gl.power_flow(net).vm[1] == 1.0
    with pytest.raises(gl.InputError, match="at bus 2 Qmin is 10 Mvar"):
        gl.power_flow(net, q_limits=True)


def test_a_tap_changer_holds_the_to_bus(simd):
    flow = gl.power_flow(two_buses(50, 30), ultcs=[gl.Ultc((2, 1), bus=2, voltage=1.02)])
    # Behind the ratio lies 1/t: the load's voltage plus the drop across the reactance.
    assert 1 / flow.taps[0] == pytest.approx(abs(1.02 + 0.1j * (0.5 - 0.3j) / 1.02))
    assert flow.vm[1] == 1.02
    assert (flow.p_to[0], flow.q_to[0]) == pytest.approx((-50, -30))


def test_a_tap_changer_holds_the_from_bus(simd):
    net = two_buses(50, 30, from_bus=[2], to_bus=[1])
    flow = gl.power_flow(net, ultcs=[gl.Ultc((1, 2), bus=2)])
    assert 1 / flow.taps[0] == pytest.approx(receiving_vm(0.5, 0.3, 0.1))
    assert (flow.p_from[0], flow.q_from[0]) == pytest.approx((-50, -30))


@pytest.mark.parametrize(("voltage", "ratio"), [(1.5, 0.9), (1.11, 0.9), (0.5, 1.1)])
def test_a_tap_changer_stops_at_its_limit(voltage, ratio):
    flow = gl.power_flow(two_buses(50, 30), ultcs=gl.Ultc((1, 2), 2, voltage))
    assert flow.taps[0] == ratio
    assert flow.vm[1] == pytest.approx(receiving_vm(0.5, 0.3, 0.1 * ratio**2) / ratio)


def test_a_ratio_outside_the_range_comes_into_it():
    flow = gl.power_flow(two_buses(tap=1.4), ultcs=[gl.Ultc((1, 2), 2)])
    assert 1 / flow.taps[0] == pytest.approx(abs(1 + 0.05j))


def assert_taps_are_consistent(net, flow, q_limits):
    assert_solves(with_taps(net, flow.ultcs, flow.taps), flow.vm, flow.va_deg, q_limits)
    for ultc, ratio in zip(flow.ultcs, flow.taps, strict=True):
        low, high = ultc.tap_limits
        holds_from = net.from_bus[net.branch_index(*ultc.branch, ultc.circuit)] == ultc.bus
        error = (flow.vm[net.bus_index(ultc.bus)] - ultc.voltage) * (1 if holds_from else -1)
        assert low - 1e-9 <= ratio <= high + 1e-9
        assert error > -1e-8 or ratio == high
        assert error < 1e-8 or ratio == low


@pytest.mark.parametrize("scale", [0.6, 1.0, 1.7])
def test_taps_and_generators_meet_their_conditions_together(simd, scale):
    net = case("case118").scaled(scale)
    flow = gl.power_flow(net, q_limits=True, ultcs=ULTCS_118)
    assert_taps_are_consistent(net, flow, q_limits=True)
    assert flow.branch_losses_mw.sum() == pytest.approx(flow.losses_mw)


@pytest.mark.kernels
@given(seed=st.integers(0, 10**6), voltage=st.floats(0.97, 1.03), q_limits=st.booleans())
def test_a_tap_changer_anywhere_meets_its_condition(seed, voltage, q_limits):
    net = random_network(seed, 20)
    branch = int(np.flatnonzero(net.bus_type[net.to_index] == 1)[0])
    ends = int(net.from_bus[branch]), int(net.to_bus[branch])
    ultc = gl.Ultc(ends, ends[1], voltage, (0.95, 1.05), circuit=1)
    assert_taps_are_consistent(net, gl.power_flow(net, q_limits, ultcs=[ultc]), q_limits)


def test_a_ratio_that_acts_the_wrong_way_round_ends_at_a_limit():
    # Bus 2 feeds an impedance through the branch: raising the ratio barely relieves it.
    net = gl.Network(
        bus=[1, 2, 3], bus_type=[3, 1, 1], b_shunt=[0, 0, 40], gen_bus=[1],
        from_bus=[1, 2], to_bus=[2, 3], x=0.1,
    )  # fmt: skip
    flow = gl.power_flow(net, ultcs=[gl.Ultc((2, 3), 2, voltage=1.0)])
    assert flow.taps[0] == 0.9
    assert_taps_are_consistent(net, flow, q_limits=False)


@pytest.mark.parametrize(
    ("ultcs", "message"),
    [
        (lambda: [gl.Ultc((8, 5), 4)], "not one of its ends"),
        (lambda: [gl.Ultc((8, 5), 8)], "a generator holds it"),
        (lambda: [gl.Ultc((8, 5), 5), gl.Ultc((5, 3), 5)], "another ULTC does"),
        (lambda: [gl.Ultc((5, 3), 5), gl.Ultc((3, 5), 3)], "has another ULTC"),
        (lambda: [gl.Ultc((2, 5), 5)], "no branch between buses 2 and 5"),
        (lambda: [gl.Ultc((42, 49), 42)], "give a circuit"),
        (lambda: [gl.Ultc((8, 5), 5, tap_limits=(1.1, 0.9))], "tap_limits"),
        (lambda: [gl.Ultc((8, 5), 5, voltage=float("nan"))], "voltage"),
        (lambda: [gl.Ultc(8, 5)], "two bus numbers"),
    ],
)
def test_an_impossible_tap_changer_is_refused(ultcs, message):
    with pytest.raises(gl.InputError, match=message):
        gl.power_flow(case("case118"), ultcs=ultcs())
