import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.planning import column, every_plan, real_study, reference, study39

import gridlane as gl


@pytest.mark.parametrize("name", ["study39", "study118"])
def test_scores_match_the_reference(name, simd):
    plans = reference(name)["plans"]
    scores = gl.evaluate_plans(gl.read_study(name), column(plans, "banks"), column(plans, "ultcs"))
    np.testing.assert_allclose(scores.lambda_max, column(plans, "lambda_max"), atol=1e-6, rtol=0)
    np.testing.assert_allclose(scores.profile, column(plans, "profile"), atol=1e-7, rtol=0)
    np.testing.assert_array_equal(scores.cost, column(plans, "cost"))
    np.testing.assert_array_equal(scores.feasible, column(plans, "feasible"))


def test_the_sensitivity_margin_is_close():
    plans = reference("study39")["plans"][::9]
    scores = gl.evaluate_plans(study39(margin="sensitivity"), column(plans, "banks"))
    np.testing.assert_allclose(scores.lambda_max, column(plans, "lambda_max"), rtol=1e-3)


def one_by_one(study, schedule, ultcs):
    """Each state as a network of its own, through the public solvers."""
    net, margins, violation, profile = study.network, [], 0.0, 0.0
    installed = [ultc for ultc, bought in zip(study.ultcs, ultcs, strict=True) if bought]
    reference_vm = np.ones(net.bus.size)
    reference_vm[net.gen_index] = net.vm_setpoint
    for ultc in installed:
        reference_vm[net.bus_index(ultc.bus)] = ultc.voltage
    low, high = study.voltage_limits
    for level, counts in zip(study.levels, schedule, strict=True):
        b_shunt = net.b_shunt.copy()
        b_shunt[net.bus_index(study.buses)] += counts * study.size_mvar
        for outage in (None, *study.outages):
            closed = np.arange(net.from_bus.size) != (outage.index if outage else -1)
            state = net.scaled(level.load_scale).replace(b_shunt=b_shunt, branch_in_service=closed)
            vm = gl.power_flow(state, q_limits=True, ultcs=installed).vm
            violation += (np.maximum(low - vm, 0) + np.maximum(vm - high, 0)).sum()
            profile += 0 if outage else level.weight * ((vm - reference_vm) ** 2).sum()
            margins.append(gl.margin(state, q_limits=True, ultcs=installed).lambda_max)
    return np.array(margins), violation, profile


def test_levels_and_outages_equal_their_states_one_by_one():
    study = real_study()
    assert [level.weight for level in study.levels] == [0.25, 0.75]
    schedules, ultcs = (plans[::23] for plans in every_plan(study))
    scores = gl.evaluate_plans(study, schedules, ultcs)
    assert 0 < scores.feasible.sum() < len(scores)
    for plan in range(len(scores)):
        margins, violation, profile = one_by_one(study, schedules[plan], ultcs[plan])
        assert scores.lambda_max[plan] == pytest.approx(margins.min(), abs=2e-6)
        assert scores.binding_state[plan] == margins.argmin()
        assert scores.violation[plan] == pytest.approx(violation, abs=1e-6)
        assert scores.profile[plan] == pytest.approx(profile, abs=1e-7)
        assert scores.feasible[plan] == (violation == 0)


def test_a_bus_pays_once_for_its_site_and_for_the_most_banks_of_each_kind():
    schedules = [[[2, 3], [1, -1]], [[0, 0], [0, -1]], [[0, 0], [0, 0]]]
    scores = gl.evaluate_plans(real_study(), schedules, [[False], [False], [True]])
    assert scores.cost.tolist() == [500 + 2 * 40 + 800 + 4 * 25, 800 + 25, 700]
    assert scores.banks.tolist() == [[2, 3], [0, -1], [0, 0]]


def test_one_count_per_bus_holds_at_every_level():
    study = real_study()
    short, full = gl.evaluate_plans(study, [[1, 2]]), gl.evaluate_plans(study, [[[1, 2], [1, 2]]])
    assert (short.lambda_max, short.profile) == (full.lambda_max, full.profile)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 449), max_size=20), st.integers(1, 3))
def test_a_score_depends_on_neither_its_batch_nor_the_threads(chosen, threads):
    study = real_study()
    schedules, ultcs = (plans[chosen] for plans in every_plan(study))
    together = gl.evaluate_plans(study, schedules, ultcs, threads)
    assert len(together) == len(chosen)
    for plan in range(min(len(chosen), 3)):
        alone = gl.evaluate_plans(study, schedules[[plan]], ultcs[[plan]], 1)
        for name in ("lambda_max", "profile", "violation"):
            np.testing.assert_array_equal(getattr(alone, name)[0], getattr(together, name)[plan])


def test_a_plan_without_a_power_flow_is_nan_and_harms_no_other():
    scores = gl.evaluate_plans(study39(load_scale=1.33), [[0] * 5, [3, 1, 0, 1, 3]])
    assert np.isnan([scores.lambda_max[0], scores.profile[0], scores.violation[0]]).all()
    assert not scores.feasible[0]
    assert scores.lambda_max[1] == pytest.approx(1.1369074 * 1.25 / 1.33, abs=1e-6)


@pytest.mark.parametrize(
    ("banks", "ultcs", "message"),
    [
        ([[0, 4]], None, r"banks\[0, 1\] is 4; bus 14 takes a whole number from -1 to 3"),
        ([[-1, 0]], None, "bus 13 takes a whole number from 0 to 2"),
        ([[0.5, 0]], None, "is 0.5"),
        ([[np.nan, 0]], None, "is nan"),
        ([[65536, 0]], None, "is 65536"),
        ([0, 0], None, r"must be \(plans, 2\) or \(plans, 2, 2\)"),
        ([["a", "b"]], None, "array of real numbers"),
        ([[0, 0]], [[True, False]], r"must be \(1, 1\)"),
        ([[0, 0]], [[2]], "only true and false"),
    ],
)
def test_impossible_plans_are_refused(banks, ultcs, message):
    with pytest.raises(gl.InputError, match=message):
        gl.evaluate_plans(real_study(), banks, ultcs)


def test_a_name_is_no_study():
    with pytest.raises(gl.InputError, match="read_study"):
        gl.evaluate_plans("study39", [[0] * 5])


def test_scores_pickle_and_save(tmp_path):
    scores = pickle.loads(pickle.dumps(gl.evaluate_plans(real_study(), [[1, 2], [0, -1]])))
    scores.save(tmp_path / "scores.csv")
    table = pd.read_csv(tmp_path / "scores.csv")
    assert table["bus 14 at night"].tolist() == [2, -1]
    assert list(table) == list(scores.to_pandas())
    scores.save(tmp_path / "scores.npz")
    np.testing.assert_array_equal(np.load(tmp_path / "scores.npz")["profile"], scores.profile)
