import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.power_flow import (
    ULTCS_118,
    assert_solves,
    case,
    random_network,
    receiving_vm,
    resonant_chain,
    two_buses,
    with_outage,
)

import gridlane as gl
from gridlane._grid import flow_batch


def loads(net, count, spread=0.1, seed=0):
    factor = np.random.default_rng(seed).uniform(1 - spread, 1 + spread, (count, net.bus.size))
    return net.p_load * factor, net.q_load * factor


def assert_identical(one, other, rows=slice(None)):
    for name in ("vm", "va_deg", "converged", "losses_mw", "taps", "iterations"):
        assert_array_equal(getattr(one, name)[rows], getattr(other, name), err_msg=name)


def assert_row_is(flows, row, flow):
    assert_allclose(flows.vm[row], flow.vm, atol=1e-8, rtol=0)
    assert_allclose(flows.va_deg[row], flow.va_deg, atol=1e-6, rtol=0)
    assert flows.losses_mw[row] == pytest.approx(flow.losses_mw, abs=1e-4)
    for name in ("taps", "p_from", "q_from", "p_to", "q_to"):
        assert_allclose(getattr(flows, name)[row], getattr(flow, name), atol=1e-4, err_msg=name)


@pytest.mark.parametrize("count", [0, 1, 2, 7, 8, 9, 33])  # around a full set of lanes
def test_two_buses_have_the_closed_form_up_to_the_nose(simd, count):
    p = np.linspace(0.0, 4.99, count)
    flows = gl.power_flow_batch(two_buses(), np.outer(p, [0, 100]), tolerance=1e-11)
    assert flows.vm.shape == flows.va_deg.shape == (count, 2)
    assert flows.converged.all()
    assert_allclose(flows.vm[:, 1], receiving_vm(p, 0.0, 0.1), atol=1e-9)


@pytest.mark.parametrize("name", ["case14", "case300", "case1354pegase"])
def test_load_scenarios_obey_kirchhoff(simd, name):
    net = case(name)
    p, q = loads(net, 9, spread=0.03)
    flows = gl.power_flow_batch(net, p_load=p, q_load=q)
    for row in (0, 8):
        assert_solves(net.replace(p_load=p[row], q_load=q[row]), flows.vm[row], flows.va_deg[row])


@pytest.mark.kernels
@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), buses=st.integers(2, 40), q_limits=st.booleans())
def test_loads_generation_and_shunts_replace_the_networks(seed, buses, q_limits):
    net, rng = random_network(seed, buses), np.random.default_rng(seed)
    columns = {
        name: getattr(net, name) * rng.uniform(0.7, 1.3, (3, getattr(net, name).size))
        for name in ("p_load", "q_load", "p_gen", "g_shunt", "b_shunt")
    }
    flows = gl.power_flow_batch(net, **columns, q_limits=q_limits)
    changed = net.replace(**{name: column[2] for name, column in columns.items()})
    assert_solves(changed, flows.vm[2], flows.va_deg[2], q_limits)
    assert_row_is(flows, 2, gl.power_flow(changed, q_limits))


def test_one_row_serves_all_scenarios():
    net = case("case14")
    p, _ = loads(net, 3)
    flows = gl.power_flow_batch(net, p, b_shunt=net.b_shunt + 5.0)
    assert_row_is(flows, 2, gl.power_flow(net.replace(p_load=p[2], b_shunt=net.b_shunt + 5.0)))


def test_limits_and_tap_changers_work_in_every_lane(simd):
    net = case("case118")
    p, q = loads(net, 11, spread=0.3)
    flows = gl.power_flow_batch(net, p, q, q_limits=True, ultcs=ULTCS_118)
    for row in range(11):
        changed = net.replace(p_load=p[row], q_load=q[row])
        assert_row_is(flows, row, gl.power_flow(changed, q_limits=True, ultcs=ULTCS_118))


@pytest.mark.parametrize("q_limits", [False, True])
def test_each_outage_is_the_network_without_that_branch(simd, q_limits):
    net = case("case30")
    with pytest.warns(gl.InputWarning, match="scenarios 12, 15, 33.* bus 11 in scenario 12"):
        flows = gl.power_flow_batch(net, outages=range(41), q_limits=q_limits)
    assert np.flatnonzero(flows.islanded).tolist() == [12, 15, 33]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gl.InputWarning)
        for branch in range(41):
            assert_row_is(flows, branch, gl.power_flow(with_outage(net, branch), q_limits))


def test_outages_come_as_lists_or_as_a_mask():
    net, lists = case("case118"), [[65, 66], None, 3, (), [40, 3, 40]]
    flows = gl.power_flow_batch(net, outages=lists)
    assert_row_is(flows, 0, gl.power_flow(with_outage(net, 65, 66)))
    assert_row_is(flows, 1, gl.power_flow(net))
    assert_row_is(flows, 4, gl.power_flow(with_outage(net, 3, 40)))
    mask = np.zeros((5, 186), bool)
    mask[[0, 0, 2, 4, 4], [65, 66, 3, 3, 40]] = True
    assert_identical(gl.power_flow_batch(net, outages=mask), flows)


def test_a_tap_changer_goes_out_with_its_branch():
    net = case("case118")
    branch = net.branch_index(30, 17)
    flows = gl.power_flow_batch(net, outages=[branch], ultcs=ULTCS_118)
    expected = gl.power_flow(with_outage(net, branch), ultcs=ULTCS_118[::2])
    assert_allclose(flows.vm[0], expected.vm, atol=1e-8)


@pytest.mark.parametrize("q_limits", [False, True])
def test_a_scenario_without_a_solution_is_nan_and_harms_no_other(simd, q_limits):
    net = case("case118")
    p, q = loads(net, 20)
    good = ~np.isin(np.arange(20), [0, 3, 9])
    p[~good] *= [[30], [1e300], [4]]
    flows = gl.power_flow_batch(net, p, q, q_limits=q_limits)
    assert_array_equal(flows.converged, good)
    for name in ("vm", "va_deg", "losses_mw", "p_from", "q_to"):
        assert np.isnan(getattr(flows, name)[~good]).all()
    assert_identical(flows, gl.power_flow_batch(net, p[good], q[good], q_limits=q_limits), good)


@pytest.mark.parametrize("bus", [0, 3])
def test_a_gap_in_the_data_fails_its_own_scenario_with_a_warning(simd, bus):
    net = case("case14")
    p, q = loads(net, 4)
    q[2, bus] = np.nan
    with pytest.warns(gl.InputWarning, match="q_load is not finite in scenario 2"):
        assert gl.power_flow_batch(net, p, q).converged.tolist() == [True, True, False, True]


def test_scenarios_are_solved_when_the_network_itself_has_no_solution():
    flows = gl.power_flow_batch(two_buses(900), [[0, 50], [0, 900]])
    assert_allclose(flows.vm[:, 1], [receiving_vm(0.5, 0.0, 0.1), np.nan])


def test_vanishing_pivots_fall_back_scenario_by_scenario(simd):
    net = resonant_chain()
    p, q = loads(net, 3)
    flows = gl.power_flow_batch(net, p, q)
    assert flows.converged.all()
    assert_solves(net.replace(p_load=p[1], q_load=q[1]), flows.vm[1], flows.va_deg[1])
    at_no_load = gl.power_flow_batch(net.replace(p_load=0.0, q_load=0.0), p, q)
    assert at_no_load.fallbacks == 3
    assert_allclose(at_no_load.vm, flows.vm, atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"q_limits": True, "outages": np.arange(400) % 5 - 1}])
def test_threads_change_nothing(simd, options):
    net = case("case118")
    p, q = loads(net, 400)
    one = gl.power_flow_batch(net, p, q, threads=1, **options)
    assert_identical(gl.power_flow_batch(net, p, q, threads=3, **options), one)


@pytest.mark.parametrize(
    "pool",
    [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(1, get_context("spawn"))],
    ids=["threads", "process"],
)
def test_an_executor_changes_nothing(pool, monkeypatch):
    monkeypatch.setattr(flow_batch, "_VOLTAGES_PER_PIECE", 118 * 11)
    net = case("case118").replace()  # without a start that another instruction set has solved
    p, q = loads(net, 30)
    p[12] *= 30
    options = {"outages": np.arange(30) % 3 - 1, "b_shunt": net.b_shunt + 1, "ultcs": ULTCS_118}
    with pool() as executor:
        flows = gl.power_flow_batch(net, p, q, executor=executor, **options)
    assert_identical(flows, gl.power_flow_batch(net, p, q, **options))


@pytest.mark.parametrize("count", [0, 30])
def test_voltages_can_go_to_disk_piece_by_piece(tmp_path, monkeypatch, count):
    monkeypatch.setattr(flow_batch, "_VOLTAGES_PER_PIECE", 14 * 8)
    net = case("case14")
    p, q = loads(net, count)
    flows = gl.power_flow_batch(net, p, q, folder=tmp_path)
    assert isinstance(flows.vm, np.memmap)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["va_deg.npy", "vm.npy"]
    assert_array_equal(np.load(tmp_path / "vm.npy"), flows.vm)
    assert_identical(flows, gl.power_flow_batch(net, p, q))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give the scenarios"),
        ({"p_load": np.ones((14, 3))}, r"shape \(scenarios, 14\), not \(14, 3\)"),
        ({"p_gen": np.ones((2, 14))}, "a column per generator"),
        ({"p_load": np.ones((2, 14)), "q_load": np.ones((3, 14))}, "p_load has 2, q_load has 3"),
        ({"p_load": "high"}, "real numbers"),
        ({"outages": [1, 20]}, r"outages\[1\] names branch 20"),
        ({"outages": [1.5]}, "position of a branch"),
        ({"outages": 3}, "position of a branch"),
        ({"outages": np.ones((2, 5), bool)}, r"\(scenarios, 20\)"),
        ({"outages": [1], "threads": 0}, "threads"),
        ({"outages": [1], "folder": "no such/folder"}, "does not exist"),
    ],
)
def test_bad_scenarios_are_named(arguments, message):
    with pytest.raises(gl.InputError, match=message):
        gl.power_flow_batch(case("case14"), **arguments)
