import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components
from support.estimation import DenseModel, assert_same_state, graph_network, reference, table_of

import gridlane as gl

pytestmark = pytest.mark.kernels


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_an_unobservable_set_gives_its_islands_whatever_the_sigmas(scale):
    net, table, expected = reference("case14_unobservable")
    table = table.replace(sigma=table.sigma * np.where(table.type == "p", scale, 1))
    assert len(table) > 2 * net.bus.size  # enough by count
    for attempt in (gl.estimate, lambda *given: gl.estimate_batch(*given, [table.value])):
        with pytest.raises(gl.UnobservableError, match="6, 12, 13") as raised:
            attempt(net, table)
        assert pickle.loads(pickle.dumps(raised.value)).islands == expected["islands"]
    assert repr(gl.observability(net, table)).startswith("Observability(unobservable, 3 island")


def test_critical_rows_equal_the_reference():
    net, table, expected = reference("case30_lean")
    found = gl.observability(net, table)
    assert found.observable
    assert found.critical_angle_rows.tolist() == expected["critical_rows"]


def decoupled_rows(net, table, rng):
    """The active-power/angle model, with random weights, in floating point."""
    ends = np.eye(net.bus.size)[net.from_index] - np.eye(net.bus.size)[net.to_index]
    laplacian = ends.T @ (rng.uniform(1, 2, len(ends))[:, None] * ends)
    unit = np.eye(net.bus.size)
    rows = zip(table.type, table.bus - 1, table.to_bus - 1, strict=True)
    return np.array(
        [{"p": laplacian[i], "va": unit[i]}.get(t, unit[i] - unit[j]) for t, i, j in rows]
    )


@settings(max_examples=80)
@given(st.integers(0, 2**32), st.integers(3, 22))
def test_islands_and_critical_rows_agree_with_dense_ranks(seed, count):
    net, rng = gl.read_network("case14"), np.random.default_rng(seed)
    pool = [("p", bus) for bus in net.bus] * 2 + [("va", 3), ("va", 12), ("dva", 1, 14)]
    pool += [("pf", *ends) for ends in zip(net.to_bus, net.from_bus, strict=True)]
    table = table_of(*(pool[k] for k in rng.choice(len(pool), count, replace=False)))
    found = gl.observability(net, table + table_of(*(("vm", bus) for bus in net.bus)))
    a = decoupled_rows(net, table, rng)
    null = null_space(a, 1e-10)
    joined = np.zeros((14, 14))
    joined[net.from_index, net.to_index] = np.isclose(
        null[net.from_index], null[net.to_index], 0, 1e-9
    ).all(1)
    labels = connected_components(joined, directed=False)[1]
    assert sorted(found.islands) == sorted(net.bus[labels == k].tolist() for k in set(labels))
    assert found.observable == (labels.max() == 0)
    rank = np.linalg.matrix_rank
    critical = [k for k in range(count) if rank(np.delete(a, k, 0), 1e-10) < rank(a, 1e-10)]
    assert found.critical_angle_rows.tolist() == critical


def test_injections_that_can_only_be_solved_together_suffice():
    net = gl.read_network("case118")
    flow, table = gl.power_flow(net), gl.generate_measurements(net, noise=0)
    table = table[np.isin(table.type, ("p", "vm")) & ~((table.type == "p") & (table.bus == 69))]
    state = gl.estimate(net, table)
    assert_same_state(state, flow.vm, flow.va_deg)
    assert state.critical_rows.size == len(table)


def test_missing_magnitudes_are_named():
    net = graph_network(3, [(1, 2), (2, 3)])
    table = table_of(("vm", 1), ("pf", 1, 2), ("qf", 1, 2), ("pf", 2, 3), ("pf", 3, 2))
    with pytest.raises(gl.UnobservableError, match=r"magnitudes at bus\(es\) 3") as raised:
        gl.estimate(net, table)
    assert raised.value.islands == [[1, 2], [3]]


def test_a_q_row_on_a_resistive_branch_stands_in_with_a_warning():
    net, table = graph_network(2, [(1, 2)], r=0.1), table_of(("vm", 1), ("vm", 2), ("qf", 1, 2))
    x = np.array([1, 0.98, 0, -0.03])
    table = table.replace(value=DenseModel(net, table).readings(x))
    with pytest.warns(gl.InputWarning, match=r"bus\(es\) 2 are observable only through"):
        assert_same_state(gl.estimate(net, table), x[:2], np.degrees(x[2:]))


@pytest.mark.parametrize("slack_angle", [0, 30, 41.7])
def test_on_a_lossless_branch_it_does_not(slack_angle):
    net = graph_network(2, [(1, 2)], va_deg=slack_angle)
    with pytest.raises(gl.UnobservableError):
        gl.estimate(net, table_of(("vm", 1), ("vm", 2), ("qf", 1, 2)))


def test_a_time_base_that_nothing_ties_to_the_voltages_is_unobservable():
    net = graph_network(2, [(1, 2)])
    table = table_of(("vm", 1), ("im", 1, 2), ("ia", 1, 2))
    with pytest.raises(gl.UnobservableError, match="Add a va row"):
        gl.estimate(net, table)


def test_an_empty_table_is_unobservable():
    net, table, _ = reference("case14_scada")
    with pytest.raises(gl.UnobservableError, match="no vm row") as raised:
        gl.estimate(net, table[:0])
    assert raised.value.islands == [[bus] for bus in range(1, 15)]
