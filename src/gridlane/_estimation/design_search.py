"""The search for a design: a binary genetic algorithm with fixed counts, then single exchanges."""

from dataclasses import dataclass

import numpy as np

from gridlane._arrays import Bools, Floats
from gridlane._estimation.design_space import DesignSpace
from gridlane._genetic import Breeding, evolve
from gridlane._jobs import progress

_CROSSOVER_CHANCE = 0.9
_TOURNAMENT = 3
_ELITE = 2
# A PMU may move next door, or to one of this many buses where one more would help most.
_PROMISING_SITES = 32
_UPHILL_GENES = 5000  # in all uphill moves together: every move on 14 buses, and four on 118
_LEAST_GAIN = 1e-6  # relative; less is rounding, or a design that is just as good


@dataclass(frozen=True)
class Found:
    designs: Bools  #: one for each run, the best first
    history: Floats  #: (runs, generations + 1)
    evaluations: int


def search(
    space: DesignSpace,
    counts: tuple[int, int],
    runs: int,
    population: int,
    generations: int,
    rng: np.random.Generator,
) -> Found:
    """Designs with exactly `counts` meters and PMUs."""
    sections = slice(0, space.meters), slice(space.meters, space.genes)

    def crossover(rng: np.random.Generator, mothers: Bools, fathers: Bools) -> Bools:
        return np.hstack([_cross(rng, mothers[:, each], fathers[:, each]) for each in sections])

    def mutate(rng: np.random.Generator, children: Bools) -> Bools:
        for section, count in zip(sections, counts, strict=True):
            _move_ones(rng, children[:, section], count, 1 / max(sum(counts), 1))
        return children

    first = np.zeros((runs, population, space.genes), bool)
    for section, count in zip(sections, counts, strict=True):
        first[..., section][..., :count] = True
        first[..., section] = rng.permuted(first[..., section], axis=-1)
    breeding = Breeding(crossover, mutate, _CROSSOVER_CHANCE, _TOURNAMENT, _ELITE)
    with progress("Searching", generations + 1 + runs) as advance:
        run = evolve(first, space.variance, breeding, generations, rng, after_generation=advance)
        designs, variance = _settled(space, run.population[:, 0].copy())
        for k in range(runs):
            designs[k], variance[k] = _with_pmus_moved(space, designs[k], variance[k])
            advance()
        designs = designs[np.argsort(variance, kind="stable")]
        uphill = _UPHILL_GENES // max(space.genes, 1)
        designs[0] = _with_pmus_moved(space, designs[0], variance.min(), uphill)[0]
    return Found(designs, run.history.T, run.evaluations)


def _cross(rng: np.random.Generator, mothers: Bools, fathers: Bools) -> Bools:
    """The ones that both parents have, and a random half of those that only one has."""
    children = mothers & fathers
    child, gene = np.nonzero(mothers ^ fathers)
    gene = gene[np.argsort(child + rng.random(child.size))]
    children[child[::2], gene[::2]] = True  # each child has an even number of such genes
    return children


def _move_ones(rng: np.random.Generator, genes: Bools, count: int, chance: float) -> None:
    """Move each of the `count` ones of a row to a free place with that `chance`, in place."""
    if count in (0, genes.shape[1]):
        return
    moves = rng.binomial(count, chance, len(genes))
    for turn in range(moves.max()):
        rows = np.flatnonzero(moves > turn)
        ones_last = np.argsort(genes[rows], axis=1, kind="stable")
        free = genes.shape[1] - count
        places = rng.integers([[0], [free]], [[free], [free + count]], (2, rows.size))
        target, source = ones_last[np.arange(rows.size), places]
        genes[rows, source], genes[rows, target] = False, True


def _settled(space: DesignSpace, designs: Bools) -> tuple[Bools, Floats]:
    """The designs once no exchange of a single meter helps any more, and their variances."""
    variance = np.empty(len(designs))
    moving = np.arange(len(designs))
    while moving.size:
        exchanged, variance[moving] = space.exchanged(designs[moving])
        changed = (exchanged != designs[moving]).any(axis=1)
        designs[moving] = exchanged
        moving = moving[changed]
    return designs, variance


def _with_pmus_moved(
    space: DesignSpace, design: Bools, variance: float, uphill_moves: int = 0
) -> tuple[Bools, float]:
    """The design once neither a move of one PMU nor an exchange of one meter helps.

    The meters have settled around the PMUs, so a good move of one may look bad until they settle
    again. That is tried for the least bad `uphill_moves`.
    """
    while (moved := _pmu_moves(space, design)).size:
        scores = space.variance(moved)
        ranked = np.argsort(scores, kind="stable")
        if scores[ranked[0]] < variance * (1 - _LEAST_GAIN):
            design, variance = moved[ranked[0]], scores[ranked[0]]
            continue
        settled, scores = _settled(space, np.vstack([design, moved[ranked[:uphill_moves]]]))
        if not scores.min() < variance * (1 - _LEAST_GAIN):
            break
        design, variance = settled[scores.argmin()], scores.min()
    return design, variance


def _pmu_moves(space: DesignSpace, design: Bools) -> Bools:
    """Copies of `design`, each with one PMU at another bus."""
    placed = design[space.meters :]
    sources, free = np.flatnonzero(placed), np.flatnonzero(~placed)
    if not sources.size or not free.size:
        return np.zeros((0, space.genes), bool)
    added = np.tile(design, (free.size, 1))
    added[np.arange(free.size), space.meters + free] = True
    worth_trying = space.adjacent_sites[sources][:, free].toarray() > 0
    worth_trying[:, np.argsort(space.variance(added), kind="stable")[:_PROMISING_SITES]] = True
    source, target = np.nonzero(worth_trying)
    moved: Bools = added[target]
    moved[np.arange(source.size), space.meters + sources[source]] = False
    return moved
