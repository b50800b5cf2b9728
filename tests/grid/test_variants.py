"""The batch of power flows and margins that a planner's search runs on."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.power_flow import ULTCS_118, case, reference, resonant_chain, with_banks, with_outage

import gridlane as gl
from gridlane._grid.variants import VariantSolver

BUSES = [2, 9, 21, 38, 44, 52, 76, 95, 118]
FIELDS = ("converged", "profile", "violation", "lambda_max", "weakest", "taps", "vm")


def solver(**options):
    net = case("case118")
    return VariantSolver(
        net, net.bus_index(BUSES), ULTCS_118, voltage_limits=(0.94, 1.06), **options
    )


def problems(count, seed=0):
    rng = np.random.default_rng(seed)
    return {
        "shunt_mvar": 10.0 * rng.integers(-2, 7, (count, len(BUSES))),
        "ultc_on": rng.random((count, 3)) < 0.5,
        "load_scale": rng.choice([0.8, 1.5], count),
        "outage": np.where(rng.random(count) < 0.3, -1, rng.integers(0, 186, count)),
    }


def assert_identical(one, other, rows=slice(None), fields=FIELDS):
    for name in fields:
        assert_array_equal(getattr(one, name)[rows], getattr(other, name), err_msg=name)


@pytest.mark.parametrize("key", ["", "_qlim"])
def test_capacitor_plans_score_as_the_references(simd, key):
    net, plans = case("case118"), reference("case118_plans")["plans"]
    shunts = [with_banks(net, plan["buses"], plan["mvar"]).b_shunt - net.b_shunt for plan in plans]
    scores = VariantSolver(net, np.arange(118), q_limits=bool(key)).solve(shunts)
    assert_allclose(
        scores.lambda_max, [plan[f"lambda_max{key}"] for plan in plans], atol=1e-6, rtol=0
    )
    assert_allclose(scores.profile, [plan[f"profile{key}"] for plan in plans], atol=1e-8)


@pytest.mark.parametrize(("method", "accuracy"), [("continuation", 3e-7), ("sensitivity", 1e-3)])
def test_each_variant_is_its_own_network(simd, method, accuracy):
    given = problems(20)
    scores = solver(method=method).solve(**given, voltages=True)
    for row, (mvar, on, scale, outage) in enumerate(zip(*given.values(), strict=True)):
        net = with_outage(with_banks(case("case118").scaled(scale), BUSES, mvar), outage)
        ultcs = [
            ultc
            for ultc, installed in zip(ULTCS_118, on, strict=True)
            if installed and net.branch_index(*ultc.branch) != outage
        ]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gl.InputWarning)
            margin = gl.margin(net, q_limits=True, ultcs=ultcs)
        assert scores.lambda_max[row] == pytest.approx(margin.lambda_max, rel=accuracy)
        assert_allclose(scores.vm[row], margin.vm[0], atol=1e-7)
        excess = np.maximum(margin.vm[0] - 1.06, 0.94 - margin.vm[0])
        assert scores.violation[row] == pytest.approx(excess[excess > 0].sum(), abs=1e-6)


@pytest.mark.parametrize(("name", "count"), [("case39", 300), ("case118", 60), ("case300", 24)])
def test_haste_changes_no_margin(name, count):
    net, rng = case(name), np.random.default_rng(1)
    variants = VariantSolver(net, np.flatnonzero(net.bus_type == 1)[3:8])
    given = rng.uniform(-100, 300, (count, 5)), None, 1.0, rng.integers(-1, net.r.size, count)
    hasty, patient = variants.solve(*given), variants.solve(*given, hasty=False)
    assert hasty.converged.mean() > 0.7
    assert_allclose(hasty.lambda_max, patient.lambda_max, atol=2e-7, rtol=0)
    assert_allclose(hasty.profile, patient.profile, atol=1e-6, rtol=0)
    assert hasty.factorisations.sum() < patient.factorisations.sum()


def test_leaps_past_many_limits_end_at_the_reference(simd):
    net = case("case1354pegase")
    scores = VariantSolver(net).solve(np.zeros((1, 0)))
    assert scores.lambda_max[0] == pytest.approx(
        reference("case1354pegase")["lambda_max_qlim"], abs=1e-6
    )
    assert scores.factorisations[0] < len(gl.margin(net, q_limits=True).events)


def test_a_result_depends_on_nothing_but_its_problem(simd):
    given = problems(40)
    given["load_scale"][[3, 17]] = 9.0
    scores = solver().solve(**given, voltages=True, threads=1)
    assert np.flatnonzero(~scores.converged).tolist() == [3, 17]
    assert np.isnan([scores.profile[3], scores.lambda_max[3], *scores.vm[3]]).all()
    copy = pickle.loads(pickle.dumps(solver()))
    for rows in (np.arange(40)[::-1], [5], np.flatnonzero(given["outage"] < 0)):
        some = {name: column[rows] for name, column in given.items()}
        assert_identical(scores, copy.solve(**some, voltages=True, threads=3), rows)
    without_margins = copy.solve(**given, voltages=True, margin=False)
    assert_identical(scores, without_margins, fields=("vm", "profile", "violation", "taps"))


def test_margins_are_skipped_where_unwanted_or_a_voltage_is_out_of_limits():
    given, wanted = problems(40), np.arange(40) % 3 > 0
    every, some = (
        solver().solve(**given),
        solver().solve(**given, margin=wanted, skip_violating=True),
    )
    traced = wanted & (every.violation == 0)
    assert 0 < traced.sum() < wanted.sum()
    assert_array_equal(some.lambda_max, np.where(traced, every.lambda_max, np.nan))
    assert some.factorisations.sum() < every.factorisations.sum()


def test_vanishing_pivots_fall_back(simd):
    scores = VariantSolver(resonant_chain(), [1]).solve([[0.0], [0.0]])
    assert_allclose(scores.lambda_max, gl.margin(resonant_chain()).lambda_max, atol=1e-6)


def test_no_problems_give_no_rows():
    assert solver().solve(**problems(0)).lambda_max.shape == (0,)
