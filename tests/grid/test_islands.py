import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from support.power_flow import random_network, receiving_vm, two_buses

import gridlane as gl
from gridlane._grid.topology import islanding_branches

pytestmark = pytest.mark.kernels
FED = receiving_vm(0.5, 0.0, 0.1)


def two_pairs(third_type, **columns):
    given = {"bus": [1, 2, 30, 40], "bus_type": [3, 1, third_type, 1], "p_load": [0, 50, 0, 50]}
    given |= {"va_deg": [0, 0, 25, 0], "gen_bus": [1, 30], "from_bus": [1, 30], "to_bus": [2, 40]}
    return gl.Network(**given | columns, x=0.1)


def test_buses_cut_off_from_every_generator_are_named_and_nan():
    with pytest.warns(gl.InputWarning, match="no generator reaches buses 30, 40.* 50 MW"):
        flow = gl.power_flow(two_pairs(1, gen_bus=[1]))
    assert_allclose(flow.vm, [1, FED, np.nan, np.nan])
    assert np.isnan(flow.va_deg[2:]).all()
    assert flow.losses_mw == pytest.approx(0.0, abs=1e-9)
    assert_allclose(flow.p_from, [50, 0])
    assert "at bus 2" in repr(flow)


def test_a_dead_island_without_load_gives_no_warning():
    assert np.isnan(gl.power_flow(two_pairs(1, p_load=[0, 50, 0, 0])).vm[2:]).all()


def test_an_isolated_bus_takes_its_branches_and_generators_with_it():
    net = two_pairs(4, from_bus=[1, 2], to_bus=[2, 30], p_load=[0, 50, 0, 0], p_gen=[0, 20])
    flow = gl.power_flow(net)
    assert_allclose(flow.vm, [1, FED, np.nan, np.nan])
    assert_allclose(flow.p_gen, [50, 0])


@pytest.mark.parametrize("start", ["case", "flat"])
def test_every_slack_holds_its_own_voltage_and_angle(start):
    flow = gl.power_flow(two_pairs(3), start=start)
    assert_allclose(flow.vm, [1, FED, 1, FED])
    assert_allclose(flow.va_deg[2:] - flow.va_deg[:2], 25)


def test_two_slacks_may_share_an_island():
    flow = gl.power_flow(two_buses(0, bus_type=[3, 3], gen_bus=[1, 2], va_deg=[0, -30]))
    assert_allclose(flow.p_gen, [500, -500])


def test_an_island_without_a_slack_takes_its_first_pv_bus():
    with pytest.warns(gl.InputWarning, match="reaches buses 30, 40; taking bus 30 as slack"):
        flow = gl.power_flow(two_pairs(2, q_max=0.0), q_limits=True)
    assert_allclose(flow.vm, [1, FED, 1, FED])
    assert_allclose(flow.p_gen, [50, 50])
    assert flow.va_deg[2] == pytest.approx(25)


def test_a_network_without_a_live_bus_is_refused():
    with pytest.raises(gl.InputError, match="no slack or PV bus with a generator in service"):
        gl.power_flow(two_buses(gen_in_service=False))


def test_a_margin_leaves_dead_buses_out():
    with pytest.warns(gl.InputWarning, match="buses 30, 40"):
        margin = gl.margin(two_pairs(1, gen_bus=[1]))
    assert (margin.lambda_max, margin.margin_mw) == pytest.approx((10, 450))
    assert margin.weakest_buses.tolist() == [2, 1]
    assert np.isnan([*margin.vm[:, 2], margin.dv_dq[2], margin.participation[2]]).all()


@given(seed=st.integers(0, 10**6), buses=st.integers(2, 14))
def test_islanding_branches_are_those_that_split_the_graph(seed, buses):
    net = random_network(seed, buses)

    def splits(branch):
        ends = np.delete([net.from_index, net.to_index], branch, axis=1)
        graph = coo_array((np.ones(ends.shape[1]), ends), shape=(buses, buses))
        return connected_components(graph, directed=False)[0] > 1

    assert islanding_branches(net).tolist() == [splits(k) for k in range(net.r.size)]
