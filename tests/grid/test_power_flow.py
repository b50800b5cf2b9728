import json
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.power_flow import (
    DATA,
    REFERENCES,
    assert_solves,
    case,
    needed_generation,
    random_network,
    receiving_vm,
    reference,
    resonant_chain,
    two_buses,
)

import gridlane as gl

FLOWS = [json.loads(line) for line in (DATA / "matpower_flows.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("start", ["case", "flat"])
@pytest.mark.parametrize("name", REFERENCES)
def test_voltages_and_losses_are_matpowers(simd, name, start):
    flow, expected = gl.power_flow(case(name), start=start), reference(name)
    assert_array_equal(flow.bus, expected["bus"])
    assert_allclose(flow.vm, expected["vm"], atol=1e-8, rtol=0)
    assert_allclose(flow.va_deg, expected["va_deg"], atol=1e-6, rtol=0)
    assert flow.losses_mw == pytest.approx(expected["losses_mw"], abs=1e-5)
    assert flow.iterations <= 6
    assert flow.mismatch < 1e-8
    assert flow.fallbacks == 0


@pytest.mark.parametrize("expected", FLOWS, ids=lambda expected: expected["case"])
def test_generator_outputs_and_branch_flows_are_matpowers(expected):
    flow = gl.power_flow(case(expected["case"]), tolerance=1e-10)
    for name in ("p_gen", "q_gen", "p_from", "q_from", "p_to", "q_to"):
        assert_allclose(getattr(flow, name), expected[name], atol=1e-6, rtol=0, err_msg=name)
    assert flow.branch_losses_mw.sum() == pytest.approx(flow.losses_mw, abs=1e-7)


@given(p=st.floats(-3, 3), q=st.floats(-1, 1))
def test_two_buses_have_the_closed_form(p, q):
    flow = gl.power_flow(two_buses(100 * p, 100 * q), tolerance=1e-12)
    assert flow.vm[1] == pytest.approx(receiving_vm(p, q, 0.1), abs=1e-12)
    assert flow.p_gen[0] == pytest.approx(100 * p, abs=1e-9)


@pytest.mark.kernels
@given(seed=st.integers(0, 10**6), buses=st.integers(2, 60), q_limits=st.booleans())
def test_random_meshes_obey_kirchhoff(seed, buses, q_limits):
    net = random_network(seed, buses)
    flow = gl.power_flow(net, q_limits=q_limits, start="flat")
    assert_solves(net, flow.vm, flow.va_deg, q_limits)
    needed = needed_generation(net, flow.vm, flow.va_deg)[net.gen_index]
    assert_allclose(flow.p_gen + 1j * flow.q_gen, needed, atol=1e-5)
    assert flow.branch_losses_mw.sum() == pytest.approx(flow.losses_mw, abs=1e-8)


def test_voltage_dependent_loads_keep_newton_quadratic():
    net = two_buses(0.0, p_load_current=[0, 150], q_load_admittance=[0, 200])
    flow = gl.power_flow(net, tolerance=1e-13)
    assert_solves(net, flow.vm, flow.va_deg)
    assert flow.iterations <= 5


def test_a_generator_on_a_load_bus_injects_its_own_p_and_q():
    net = two_buses(80, 30, gen_bus=[1, 2], p_gen=[0, 20], q_gen=[0, 10], vm_setpoint=[1, 1.1])
    flow = gl.power_flow(net)
    assert flow.vm[1] == pytest.approx(receiving_vm(0.6, 0.2, 0.1))
    assert (flow.p_gen[1], flow.q_gen[1]) == (20, 10)


def test_a_pv_bus_without_a_running_generator_is_a_load_bus():
    net = two_buses(bus_type=[3, 2], gen_bus=[1, 2], p_gen=9, gen_in_service=[True, False])
    flow = gl.power_flow(net)
    assert flow.vm[1] == pytest.approx(receiving_vm(0.5, 0.0, 0.1))
    assert (flow.p_gen[1], flow.q_gen[1]) == (0, 0)


def test_the_last_of_differing_set_points_wins_with_a_warning():
    with pytest.warns(gl.InputWarning, match="bus 1 have different voltage set points"):
        assert gl.power_flow(two_buses(gen_bus=[1, 1], vm_setpoint=[1.0, 1.03])).vm[0] == 1.03


def test_generators_with_infinite_limits_share_finite_outputs():
    net = two_buses(50, 40, gen_bus=[1, 1, 1], q_min=[-np.inf, -10, 0], q_max=[np.inf, 10, 0])
    flow = gl.power_flow(net)
    assert flow.q_gen.sum() == pytest.approx(flow.q_from[0])
    assert abs(flow.q_gen[1]) <= 10
    assert flow.q_gen[2] == 0


def test_a_breaker_of_tiny_reactance_converges_at_the_level_of_rounding(simd):
    net = gl.Network(
        bus=[1, 2, 3], bus_type=[3, 1, 1], p_load=[0, 20, 30], va_deg=40.0, gen_bus=[1],
        from_bus=[1, 2], to_bus=[2, 3], x=[0.1, 1e-9],
    )  # fmt: skip
    flow = gl.power_flow(net, tolerance=1e-12)
    assert_allclose(flow.vm[1:], receiving_vm(0.5, 0.0, 0.1), atol=1e-6)
    again = gl.power_flow(net.replace(vm=flow.vm, va_deg=flow.va_deg), tolerance=1e-12)
    assert again.iterations <= 1
    assert gl.power_flow_batch(net, [net.p_load, 1.1 * net.p_load]).converged.all()


@pytest.mark.parametrize("start", ["flat", "case"])
def test_a_pv_bus_behind_a_150_degree_transformer_keeps_its_angle(start):
    net = two_buses(50, bus_type=[3, 2], gen_bus=[1, 2], shift_deg=150.0, va_deg=[20.0, 0.0])
    expected = 20.0 - 150.0 - np.rad2deg(np.arcsin(0.05))
    flow = gl.power_flow(net, start=start)
    assert_allclose(flow.va_deg, [20.0, expected], atol=1e-6)


def test_stored_voltages_near_a_false_root_do_not_win():
    flow = gl.power_flow(two_buses(vm=[1.0, 0.05], va_deg=[0.0, -87.0]))
    assert flow.vm[1] == pytest.approx(receiving_vm(0.5, 0.0, 0.1))
    assert gl.power_flow(two_buses(vm=0.0)).vm[1] == pytest.approx(flow.vm[1])


@pytest.mark.parametrize("name", ["case2383wp", "case1888rte", "case13659pegase"])
def test_hard_cases_reach_the_stored_solution_from_a_flat_start(name):
    flat, stored = gl.power_flow(case(name), start="flat"), gl.power_flow(case(name))
    assert_allclose(flat.vm, stored.vm, atol=1e-7)


def test_a_vanishing_pivot_falls_back_on_pivoting(simd):
    net = resonant_chain()
    flow = gl.power_flow(net)
    assert flow.fallbacks == 1
    assert flow.vm.min() > 0.9
    assert_solves(net, flow.vm, flow.va_deg)


def test_a_star_of_many_feeders_is_solved():
    leaves = np.arange(2, 20_002)
    net = gl.Network(
        bus=np.arange(leaves.size + 2), bus_type=[3] + [1] * (leaves.size + 1), gen_bus=[0],
        p_load=[0, 0] + [0.001] * leaves.size, x=0.1,
        from_bus=[0] + [1] * leaves.size, to_bus=[1, *leaves],
    )  # fmt: skip
    assert gl.power_flow(net, tolerance=1e-12).vm[1] == pytest.approx(receiving_vm(0.2, 0, 0.1))


def test_a_lone_slack_bus_serves_its_own_load():
    net = gl.Network(bus=[7], bus_type=[3], p_load=5, gen_bus=[7], from_bus=[], to_bus=[], x=[])
    assert gl.power_flow(net).p_gen.tolist() == [5]
    assert gl.power_flow_batch(net, [[1], [2]]).vm.tolist() == [[1], [1]]


def test_no_solution_names_the_bus_and_size_of_the_mismatch():
    with pytest.raises(gl.ConvergenceError, match="(MW|Mvar) at bus 2. .*gridlane margin") as error:
        gl.power_flow(two_buses(600))
    # The line carries 500 MW at most.
    assert 40 < float(re.search(r"mismatch is ([\d.]+)", str(error.value))[1]) <= 600


def test_threads_may_share_a_network():
    net = case("case300").replace()
    with ThreadPoolExecutor(4) as pool:
        for flow in pool.map(lambda _: gl.power_flow(net), range(16)):
            assert_allclose(flow.vm, reference("case300")["vm"], atol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": "flatt"}, 'Did you mean "flat"'),
        ({"tolerance": 0.0}, "tolerance must be"),
        ({"tolerance": float("nan")}, "tolerance must be"),
        ({"tolerance": "tight"}, "tolerance must be"),
        ({"q_limits": "no"}, "q_limits must be True or False"),
        ({"ultcs": [(1, 2)]}, "list of gridlane.Ultc"),
        ({"net": "case14"}, "gridlane.read_network"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(gl.InputError, match=message):
        gl.power_flow(**{"net": two_buses()} | arguments)
