import numpy as np
import pytest

import gridlane as gl
from gridlane._genetic import Breeding, evolve, random_generator


def uniform(rng, mothers, fathers):
    return np.where(rng.random(mothers.shape) < 0.5, mothers, fathers)


def flip(rng, children):
    return children ^ (rng.random(children.shape) < 0.03)


def unchanged(rng, children):
    return children


def ones(population):
    return population.sum(axis=1).astype(float)


@pytest.mark.parametrize("elite", [None, 2])
def test_finds_the_minimum_and_never_loses_its_best(elite):
    rng = random_generator(0)
    breeding = Breeding(uniform, flip, tournament=3, elite=elite)
    run = evolve(rng.random((30, 40)) < 0.5, ones, breeding, 60, rng)
    assert not run.population[0, 0].any()
    assert run.history.shape == (61, 1)
    assert (np.diff(run.history[:, 0]) <= 0).all()
    assert run.evaluations == 30 * 61
    np.testing.assert_array_equal(run.scores[0], ones(run.population[0]))


def test_islands_follow_their_own_scores():
    def opposed(population):
        return ones(population) * np.repeat([1, -1], 21)

    rng = random_generator(1)
    run = evolve(rng.random((2, 21, 20)) < 0.5, opposed, Breeding(uniform, flip), 80, rng)
    assert ones(run.population[:, 0]).tolist() == [0, 20]


def test_twins_share_out_the_genes_of_their_parents():
    batches = []

    def record(population):
        batches.append(population.copy())
        return ones(population)

    breeding = Breeding(uniform, unchanged, crossover_chance=1.0, twins=True)
    evolve(
        np.repeat(2 ** np.arange(8), 12).reshape(8, 12), record, breeding, 1, random_generator(0)
    )
    sums = batches[1][:4] + batches[1][4:]
    assert (sums == sums[:, :1]).all()
    assert (batches[1] != batches[1][:, :1]).any()


def test_the_late_crossover_takes_over_halfway():
    calls = []

    def named(name):
        return lambda rng, mothers, fathers: (calls.append(name), mothers)[1]

    breeding = Breeding(named("early"), unchanged, 1.0, late_crossover=named("late"))
    evolve(np.eye(4), ones, breeding, 6, random_generator(0))
    assert calls == ["early"] * 3 + ["late"] * 3


def test_a_score_of_nan_is_the_worst():
    def score(population):
        return np.where(population[:, 0] == 0, np.nan, population[:, 0])

    population = np.arange(4.0)[:, None]
    run = evolve(population, score, Breeding(uniform, unchanged), 0, random_generator(0))
    assert run.population.ravel().tolist() == [1, 2, 3, 0]


@pytest.mark.parametrize("seed", [-1, 0.5, "a", None])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(gl.InputError, match="seed"):
        random_generator(seed)
