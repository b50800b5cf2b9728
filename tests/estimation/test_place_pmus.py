import itertools
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.estimation import DATA, graph_network

import gridlane as gl

MINIMA = json.loads((DATA / "placement.json").read_text())
VARIANTS = {
    "plain": (False, False),
    "zero_injection": (True, False),
    "survive_loss": (False, True),
    "both": (True, True),
}


def determines_all(net, buses, zero_injection, survive_loss):
    """By the rank of the linear equations in the voltages, with random admittances."""
    size = net.bus.size
    near = np.eye(size)
    near[net.from_index, net.to_index] = near[net.to_index, net.from_index] = 1
    empty = (net.p_load == 0) & (net.q_load == 0) & ~np.isin(net.bus, net.gen_bus)
    kirchhoff = (near * np.random.default_rng(0).uniform(1, 2, near.shape))[empty & zero_injection]
    for kept in itertools.combinations(buses, max(len(buses) - survive_loss, 0)):
        unseen = ~near[np.isin(net.bus, kept)].any(axis=0)
        equations = np.vstack([kirchhoff, np.zeros(size)])[:, unseen]
        if unseen.any() and np.linalg.matrix_rank(equations) < unseen.sum():
            return False
    return True


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("case", ["case14", "case30", "case39", "case118"])
def test_the_minimum_equals_the_reference(case, variant):
    net = gl.read_network(case)
    placement = gl.place_pmus(net, *VARIANTS[variant])
    assert placement.optimal
    assert placement.buses.size == placement.cost == MINIMA[case][variant]
    assert (np.diff(placement.buses) > 0).all()
    assert determines_all(net, placement.buses, *VARIANTS[variant])


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_minimum_on_2383_buses(matpower_data, variant):
    placement = gl.place_pmus(gl.read_network(matpower_data / "case2383wp.m"), *VARIANTS[variant])
    assert (placement.buses.size, placement.optimal) == (MINIMA["case2383wp"][variant], True)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from(list(VARIANTS.values())))
def test_costs_and_constraints_agree_with_trying_every_set(seed, rules):
    rng = np.random.default_rng(seed)
    links = [(rng.integers(1, k), k) for k in range(2, 8)] + [(1, 7), (2, 6)][: rng.integers(3)]
    net = graph_network(7, links, p_load=rng.integers(2, size=7))
    costs, (installed, forbidden) = rng.uniform(1, 3, 7) * 1e-7, rng.choice(net.bus, 2, False)
    free = [bus for bus in net.bus if bus not in (installed, forbidden)]
    sets = (each for count in range(6) for each in itertools.combinations(free, count))
    valid = [each for each in sets if determines_all(net, [installed, *each], *rules)]
    options = {"installed": [installed], "forbidden": [forbidden], "costs": costs}
    if not valid:
        with pytest.raises(gl.UnobservableError, match="cannot be seen"):
            gl.place_pmus(net, *rules, **options)
        return
    placement = gl.place_pmus(net, *rules, **options)
    assert tuple(placement.new_buses) in valid
    assert installed in placement.buses
    assert placement.cost == pytest.approx(
        min(sum(costs[bus - 1] for bus in each) for each in valid)
    )


@pytest.mark.parametrize("variant", VARIANTS)
def test_when_time_runs_out_the_placement_is_still_valid(variant):
    net = gl.read_network("case118")
    placement = gl.place_pmus(net, *VARIANTS[variant], time_limit=1e-9)
    assert not placement.optimal
    assert placement.cost_bound <= MINIMA["case118"][variant] <= placement.cost
    assert determines_all(net, placement.buses, *VARIANTS[variant])


def test_open_branches_show_nothing_and_dead_buses_need_nothing():
    columns = {"branch_in_service": [1, 1, 0, 1], "bus_type": [3, 1, 1, 1, 4]}
    placement = gl.place_pmus(graph_network(5, [(1, 2), (2, 3), (2, 4), (3, 5)], **columns))
    assert placement.buses.tolist() == [2]
    assert placement.seen_by.tolist() == [1, 1, 1, 0, 0]


def test_the_star_point_of_a_transformer_takes_no_pmu():
    net = graph_network(4, [(1, 4), (2, 4), (3, 4)], auxiliary=[False, False, False, True])
    assert gl.place_pmus(net).buses.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "options",
    [
        {"installed": [99]},
        {"forbidden": [1.5]},
        {"costs": [1, 2]},
        {"costs": {2: -1}},
        {"costs": {99: 1}},
        {"costs": {2: 1e30}},
        {"time_limit": 0},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(gl.InputError, match=next(iter(options))):
        gl.place_pmus(gl.read_network("case14"), **options)


def test_the_result_pickles_shows_itself_and_saves(tmp_path):
    placement = pickle.loads(pickle.dumps(gl.place_pmus(gl.read_network("case14"), True)))
    assert repr(placement) == "PmuPlacement(3 PMUs at 2, 6, 9; proven optimal)"
    assert placement.to_pandas().query("seen_by == 0").index.tolist() == [8]
    assert "from zero injections" in [text.get_text() for text in placement.plot().legends[0].texts]
    placement.save(tmp_path / "pmus.npz")
    assert np.load(tmp_path / "pmus.npz")["buses"].tolist() == [2, 6, 9]
