import numpy as np
import pytest
from support.estimation import DenseModel, assert_same_state, graph_network, reference, table_of

import gridlane as gl

GROSS = ["case14_gross", "case30_gross", "case118_gross"]


@pytest.mark.parametrize("name", GROSS)
def test_exactly_the_planted_rows_go_in_order(simd, name):
    net, table, expected = reference(name)
    before = gl.estimate(net, table)
    assert before.objective == pytest.approx(expected["objective_before"], rel=1e-7)
    assert not before.chi2_passed
    state = gl.estimate(net, table, bad_data_threshold=expected["threshold"])
    assert state.removed.tolist() == expected["removal_order"]
    assert state.removed_residual == pytest.approx(
        expected["normalised_residual_at_removal"], abs=1e-3
    )
    assert_same_state(state, expected["vm"], expected["va_deg"], 1e-8)
    assert state.objective == pytest.approx(expected["objective"], rel=1e-7)
    assert state.degrees_of_freedom == expected["degrees_of_freedom"]
    remaining = np.delete(state.normalised_residual, state.removed).max()
    assert remaining == pytest.approx(expected["largest_remaining"], abs=1e-3)
    # Leaving a row out does not change its normalised residual, as far as h is linear.
    assert state.normalised_residual[state.removed[-1]] == pytest.approx(
        state.removed_residual[-1], 0.02
    )


def test_removal_does_not_wait_for_the_chi_square_test(matpower_data):
    net = gl.read_network(matpower_data / "case1354pegase.m")
    table = gl.generate_measurements(net)
    table = table.replace(value=table.value + 12 * table.sigma * (np.arange(len(table)) == 300))
    assert gl.estimate(net, table).chi2_passed
    assert gl.estimate(net, table, "auto").removed.tolist() == [300]


def test_ten_errors_are_found_among_60000_rows(matpower_data):
    net = gl.read_network(matpower_data / "case9241pegase.m")
    rows = 3 * np.random.default_rng(1).choice(net.bus.size, 10, replace=False)
    state = gl.estimate(net, gl.generate_measurements(net, gross_errors=rows), "auto")
    assert sorted(state.removed) == sorted(rows)
    assert state.bad_data_threshold == pytest.approx(5.23, abs=0.02)


def test_a_critical_row_is_never_removed_and_a_tie_is_reported():
    net = graph_network(2, [(1, 2)])
    table = table_of(("vm", 2), ("pf", 1, 2), ("vm", 1), ("vm", 1))
    state = gl.estimate(net, table.replace(value=[1, 300, 1.1, 1]), bad_data_threshold=3)
    assert state.removed.tolist() == [2]
    assert state.removed_ties == ((3,),)
    assert state.critical_rows.tolist() == [0, 1, 3]
    assert state.degrees_of_freedom == 0
    assert state.chi2_passed


@pytest.mark.parametrize("name", GROSS)
def test_huber_reaches_its_optimum_and_resists_gross_errors(name):
    net, table, expected = reference(name)
    robust, plain = gl.estimate(net, table, method="huber"), gl.estimate(net, table)
    clipped = DenseModel(net, table).distance_to_optimum(
        robust, lambda r: np.clip(r, -1.345, 1.345)
    )
    assert clipped < 1e-8
    errors = [np.linalg.norm((each.vm - expected["vm"]) / plain.vm_std) for each in (robust, plain)]
    assert errors[0] < errors[1]
    assert sorted(
        np.argsort(-robust.normalised_residual)[: len(expected["removal_order"])]
    ) == sorted(expected["removal_order"])


def test_huber_does_not_care_how_large_an_error_is():
    net, table, _ = reference("case14_scada")
    row = np.arange(len(table)) == 3
    small, large = (
        gl.estimate(net, table.replace(value=table.value + size * row), method="huber")
        for size in (0.05, 0.5)
    )
    assert_same_state(large, small.vm, small.va_deg)
