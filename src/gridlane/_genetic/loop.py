"""A genetic algorithm that knows nothing of the chromosome, and handles a generation as one array.

Several populations ("islands") can evolve side by side without mixing. They share each call of the
operators and of the score, so a kernel gets batches that fill its lanes and threads.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Ints
from gridlane._jobs import whole_number

Genes = NDArray[Any]
Scores = NDArray[Any]
Crossover = Callable[[np.random.Generator, Genes, Genes], Genes]


@dataclass(frozen=True)
class Breeding:
    """How a generation comes from the last. Operators take and return (N, genes) arrays."""

    crossover: Crossover  #: (rng, mothers, fathers) -> one child per pair; N is never 0
    mutate: Callable[[np.random.Generator, Genes], Genes]  #: gets every child; may work in place
    crossover_chance: float = 0.8  #: otherwise the child is a copy of its mother
    tournament: int = 1  #: a parent is the best of this many, drawn at random
    elite: int | None = None  #: the best parents, which compete with the children; None is all
    twins: bool = False  #: each pair has a second child, with what the first did not inherit
    late_crossover: Crossover | None = None  #: takes over halfway


@dataclass(frozen=True, eq=False)
class Evolution:
    """The last generation, each island's best first."""

    population: Genes  #: (islands, size, genes)
    scores: Scores  #: (islands, size)
    history: Scores  #: (generations + 1, islands): the best score, from the first population on
    evaluations: int  #: chromosomes handed to the score, repeats included


def random_generator(seed: int) -> np.random.Generator:
    """The random numbers of a user's `seed`."""
    return np.random.default_rng(whole_number("seed", seed, 0))


def _lowest_first(scores: Scores) -> Ints:
    return np.argsort(scores, axis=1, kind="stable")


def evolve(
    population: Genes,
    score: Callable[[Genes], Scores],
    breeding: Breeding,
    generations: int,
    rng: np.random.Generator,
    *,
    order: Callable[[Scores], Ints] = _lowest_first,
    after_generation: Callable[[], object] | None = None,
) -> Evolution:
    """Evolve `population`, which is (size, genes) or (islands, size, genes).

    `score` gets a whole generation as (islands * size, genes), island after island, and returns
    one value each. `order` sorts (islands, N) such values, best first; by default lower is better
    and NaN is worst. All random numbers are drawn here and in the operators, never in `score`.
    """
    population = population.reshape(-1, *population.shape[-2:])
    islands, size, genes = population.shape
    island = np.arange(islands)[:, None]
    scores = score(population.reshape(-1, genes)).reshape(islands, size)
    history = []
    for generation in range(generations + 1):
        if generation:
            children = _breed(population, breeding, 2 * generation > generations, rng)
            population = np.hstack([population[:, : breeding.elite], children])
            marks = score(children.reshape(-1, genes)).reshape(islands, size)
            scores = np.hstack([scores[:, : breeding.elite], marks])
        survivors = order(scores)[:, :size]
        population, scores = population[island, survivors], scores[island, survivors]
        history.append(scores[:, 0])
        if after_generation:
            after_generation()
    return Evolution(population, scores, np.array(history), islands * size * (generations + 1))


def _breed(ranked: Genes, breeding: Breeding, late: bool, rng: np.random.Generator) -> Genes:
    """As many children as each island has members, which are sorted from the best down."""
    islands, size, genes = ranked.shape
    pairs = (size + 1) // 2 if breeding.twins else size
    winners = rng.integers(size, size=(breeding.tournament, 2, islands, pairs)).min(axis=0)
    mothers, fathers = ranked[np.arange(islands)[:, None], winners]
    children = mothers.copy()
    crossed = rng.random((islands, pairs)) < breeding.crossover_chance
    if crossed.any():
        crossover = (late and breeding.late_crossover) or breeding.crossover
        children[crossed] = crossover(rng, mothers[crossed], fathers[crossed])
    if breeding.twins:
        children = np.hstack([children, mothers + fathers - children])[:, :size]
    return breeding.mutate(rng, children.reshape(-1, genes)).reshape(ranked.shape)
