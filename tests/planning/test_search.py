import _thread
import pickle
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.planning import assert_same_plan, every_plan, real_study, reference, study39

import gridlane as gl
from gridlane._jobs import progress_display
from gridlane._planning.archive import Archive
from gridlane._planning.chromosome import Chromosome
from gridlane._planning.front import non_dominated
from gridlane._planning.operators import ImprovedOperators, PublishedOperators


def by_objectives(plans):
    return pytest.mark.parametrize("best", plans, ids=lambda plan: "+".join(plan["objectives"]))


def brute_force_front(points):
    covers = (points[None] <= points[:, None]).all(axis=2)
    beats = covers & (points[None] < points[:, None]).any(axis=2)
    return np.flatnonzero(~(beats | np.tril(covers, -1)).any(axis=1))


@by_objectives(reference("study39")["optima"])
def test_every_optimum_of_study39_is_found(best):
    """The benchmarks repeat this with 20 seeds."""
    study = gl.read_study("study39")
    for seed in range(2):
        plan = gl.plan_var(study, best["objectives"], seed)
        assert plan.banks.tolist() == best["banks"]
        assert plan.lambda_max == pytest.approx(best["lambda_max"], abs=1e-6)
        assert plan.criterion == pytest.approx(best.get("criterion", np.nan), abs=1e-5, nan_ok=True)


def test_the_best_known_plans_of_study118_are_matched():
    study = gl.read_study("study118")
    stable, flat, cheap = reference("study118")["best_known"][:3]
    assert gl.plan_var(study, "stability").lambda_max >= stable["lambda_max"] - 1e-6
    assert gl.plan_var(study, "profile").profile <= flat["profile"] + 1e-8
    costs = [gl.plan_var(study, "cost", seed).cost for seed in range(5)]
    assert max(costs) <= min(cheap["cost"], 1.05 * min(costs))


@pytest.mark.parametrize("search", [{}, {"population": 100, "generations": 200}])
def test_it_scores_at_most_a_quarter_of_59049_plans(search):
    banks = {"buses": [4, 9, 10, 13, 14], "size_mvar": 5, "max_capacitors": 6, "max_reactors": 2}
    study = gl.read_study({"network": "case14", "banks": banks, "search": search})
    assert gl.plan_var(study).evaluations <= 9**5 / 4


def test_levels_and_outages_give_the_exhaustive_optimum_and_front():
    study = real_study()
    every = gl.evaluate_plans(study, *every_plan(study))
    margin, profile, cost = (
        values[every.feasible] for values in (every.lambda_max - 1, every.profile, every.cost)
    )
    criterion = (margin / margin.max() - 1) ** 2 + (profile / profile.min() - 1) ** 2
    criterion += ((cost - cost.min()) / every.cost.max()) ** 2
    plan = gl.plan_var(study)
    assert plan.criterion == pytest.approx(criterion.min(), abs=1e-6)
    np.testing.assert_array_equal(plan.schedule, every.schedule[every.feasible][criterion.argmin()])
    assert (plan.schedule[0] != plan.schedule[1]).any()
    assert plan.lambda_max == plan.state_lambda_max.min()
    assert plan.binding_state == study.states[plan.state_lambda_max.argmin()]
    points = np.column_stack([-margin.round(7), profile, cost])
    exact = np.sort(profile[brute_force_front(points)])
    np.testing.assert_array_equal(np.sort(plan.front.profile), exact)
    assert gl.plan_var(study, "cost").cost == cost.min()


def test_the_front_holds_what_its_plans_score():
    study = study39(load_scale=1.1, outages=[[1, 2], [15, 16], [6, 7]], search={"generations": 1})
    front = gl.plan_var(study).front
    again = gl.evaluate_plans(study, front.schedule, front.ultcs)
    assert len(front) > 2
    for name in ("lambda_max", "profile", "cost", "feasible", "binding_state"):
        np.testing.assert_array_equal(getattr(front, name), getattr(again, name))


@given(st.integers(0, 400), st.integers(1, 30))
def test_non_dominated_points(count, spread):
    points = np.random.default_rng(count).integers(0, spread, (count, 3)).astype(float)
    points[:, 2] -= points[:, 0] + points[:, 1]
    np.testing.assert_array_equal(np.sort(non_dominated(points)), brute_force_front(points))


@pytest.mark.parametrize("algorithm", ["improved", "published"])
def test_the_same_seed_gives_the_same_plan_whatever_the_threads(algorithm):
    study = study39(banks={"max_capacitors": 8, "size_mvar": 30})
    one, three = (gl.plan_var(study, None, 5, threads, algorithm=algorithm) for threads in (1, 3))
    assert_same_plan(one, pickle.loads(pickle.dumps(three)))
    assert not np.array_equal(
        one.history, gl.plan_var(study, seed=6, algorithm=algorithm).history, True
    )


def test_the_published_algorithm_works_and_misses_more_often():
    study = study39(search={"algorithm": "published", "population": 30, "generations": 15})
    plans = [gl.plan_var(study, "stability", seed) for seed in range(12)]
    assert all(plan.feasible and plan.evaluations <= 30 * 16 for plan in plans)
    assert 0 < sum(plan.banks.tolist() == [3, 1, 0, 1, 3] for plan in plans) < 12


def test_the_published_crossovers():
    chromosome = Chromosome.of(gl.read_study("study118"))
    operators, rng = PublishedOperators(chromosome), np.random.default_rng(0)
    mothers, fathers = np.tile(chromosome.high, (2000, 1)), np.tile(chromosome.low, (2000, 1))
    from_mother = operators.one_point(rng, mothers, fathers) == mothers
    for part in (from_mother[:, :3], from_mother[:, 3:]):
        assert (np.diff(part.astype(int)) <= 0).all()
        assert set(part.sum(axis=1)) == set(range(1, part.shape[1]))
    blended = operators.arithmetic(rng, mothers, fathers)
    assert set(blended[:, 3]) == set(range(-4, 7))
    np.testing.assert_allclose(blended.mean(axis=0), [0.5] * 3 + [1] * 20, atol=0.25)


def test_mutation_reaches_every_plan_in_range_and_no_other():
    chromosome = Chromosome.of(real_study())
    operators, rng = ImprovedOperators(Archive(chromosome, source=None)), np.random.default_rng(0)
    plans = PublishedOperators(chromosome).random_plans(rng, 50_000)
    met = set(map(tuple, operators.changed(rng, plans).tolist()))
    assert met == set(map(tuple, chromosome.join(*every_plan(chromosome.study)[::-1]).tolist()))


@pytest.mark.parametrize("algorithm", ["improved", "published"])
@pytest.mark.parametrize(
    "changes",
    [
        {"banks": {"buses": []}, "ultc": [{"branch": [12, 11], "bus": 12}]},
        {"banks": {"buses": [12]}},
        {"banks": {"max_capacitors": [0, 0, 0, 1, 0], "fixed_cost": 0, "cost_per_bank": 0}},
        {"search": {"population": 2, "generations": 0}},
    ],
    ids=["a ULTC alone", "one bus", "free", "no generations"],
)
def test_the_smallest_studies(changes, algorithm):
    study = study39(**changes)
    plan = gl.plan_var(study, ["cost", "profile", "stability"], algorithm=algorithm)
    again = gl.evaluate_plans(study, [plan.banks], [plan.ultcs])
    assert (plan.profile, plan.cost) == (again.profile[0], again.cost[0])
    assert plan.feasible or algorithm == "published"


def test_a_bank_that_changes_nothing_is_not_bought():
    slack = 31
    plan = gl.plan_var(study39(banks={"buses": [slack, 12]}), "stability")
    assert plan.banks.tolist() == [0, 3]


def test_without_a_feasible_plan_the_nearest_one_says_what_it_breaks():
    study = real_study(voltage_limits=[1.0, 1.08])
    every = gl.evaluate_plans(study, *every_plan(study))
    plan = gl.plan_var(study)
    assert not plan.feasible
    assert len(plan.front) == 0
    assert np.isnan(plan.criterion)
    assert plan.violation_history[-1] == np.nanmin(every.violation)
    high = [each for each in plan.violations if each.limit == 1.08]
    assert (8, pytest.approx(1.09)) in [(each.bus, each.vm) for each in high]
    low = min(plan.violations, key=lambda each: each.vm)
    assert low.vm == pytest.approx(plan.state_vm_min.min())
    assert low.state == study.states[plan.state_vm_min.argmin()]


def test_without_any_power_flow():
    plan = gl.plan_var(study39(load_scale=2, banks={"buses": [7, 12], "max_capacitors": 1}))
    assert not plan.feasible
    assert list(map(str, plan.violations)) == ["no power flow (base load, intact)"]


@contextmanager
def watching(on_advance):
    @contextmanager
    def display(description, total):
        yield lambda units=1, note=None: on_advance(units, note, total)

    token = progress_display.set(display)
    try:
        yield
    finally:
        progress_display.reset(token)


@pytest.mark.parametrize("algorithm", ["improved", "published"])
def test_progress_ends_at_its_total_and_shows_the_best_plan(algorithm):
    calls = []
    with watching(lambda *call: calls.append(call)):
        gl.plan_var(study39(), algorithm=algorithm)
    assert sum(units for units, _, _ in calls) == calls[0][2]
    assert any(note and note.startswith("best: cost") for _, note, _ in calls)


def test_ctrl_c_returns_the_best_plan_so_far():
    study, steps = gl.read_study("study118"), []

    def interrupt_soon(units, note, total):
        steps.append(units)
        if sum(steps) == 4:
            _thread.interrupt_main()

    with watching(interrupt_soon):
        plan = gl.plan_var(study)
    assert plan.interrupted
    assert plan.feasible
    assert plan.evaluations < 1500
    assert plan.criterion == plan.history[-1]
    assert plan.lambda_max == gl.evaluate_plans(study, [plan.banks], [plan.ultcs]).lambda_max[0]


@pytest.mark.parametrize(
    "arguments",
    [
        {"objectives": ["losses"]},
        {"objectives": 3},
        {"seed": -1},
        {"threads": 0},
        {"algorithm": "x"},
        {"executor": 2},
    ],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(gl.InputError, match=next(iter(arguments)).rstrip("s")):
        gl.plan_var(study39(), **arguments)
