"""How good the search's plans are: beside pymoo for equal evaluations, and against references.

pymoo uses gridlane's own scores, with the operators that its manual gives for integers. As for
gridlane, a repeated plan is free, and the result is the best of all that it scored.
"""

import dataclasses

import numpy as np
import pytest
from support.planning import reference

import gridlane as gl
from gridlane._planning.archive import Archive
from gridlane._planning.evaluate import scorer_for
from gridlane._planning.front import front_rows

SEEDS = range(10)
# A tenth of the shipped study's generations keeps the ten seeds short.
GENERATIONS = 10
COLUMNS = {"stability": 0, "profile": 1, "cost": 2}
# The box of the hypervolume: the best known of each objective, and 10 % beyond the worst of them.
BEST, WORST = np.array([-0.5102, 0.03065, 4360]), np.array([-0.3377, 0.0826, 25700])


def short_study():
    return dataclasses.replace(gl.read_study("study118"), generations=GENERATIONS)


def run_pymoo(study, objectives, evaluations, seed):
    """The archive of the distinct plans that pymoo scores, until it has `evaluations` of them."""
    pytest.importorskip("pymoo")
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.operators.repair.rounding import RoundingRepair
    from pymoo.operators.sampling.rnd import IntegerRandomSampling

    scorer = scorer_for(study, None, None)
    space, archive = scorer.chromosome, Archive(scorer.chromosome, scorer.for_search)
    columns = [COLUMNS[name] for name in objectives]

    class Planning(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            rows = archive.score(x.astype(np.int16), "stability" in objectives)
            out["F"] = np.minimum(archive.values[rows][:, columns], 1e9)
            out["G"] = archive.breach[rows]

    integers = {"prob": 1.0, "eta": 3.0, "vtype": float, "repair": RoundingRepair()}
    algorithm = (GA if len(columns) == 1 else NSGA2)(
        pop_size=study.population * (1 if len(columns) == 1 else 2),
        sampling=IntegerRandomSampling(),
        crossover=SBX(**integers),
        mutation=PM(**integers),
        eliminate_duplicates=True,
    )
    bounds = {"xl": space.low.astype(int), "xu": space.high.astype(int), "vtype": int}
    problem = Planning(n_var=space.low.size, n_obj=len(columns), n_ieq_constr=1, **bounds)
    algorithm.setup(problem, seed=seed, termination=("n_gen", 10**6))
    while archive.count < evaluations:
        algorithm.next()
    return archive


def hypervolume(points):
    from pymoo.indicators.hv import HV

    return HV(ref_point=np.ones(3))((points - BEST) / (WORST - BEST))


def compared(name, ours, theirs, evaluations, spec):
    """A row of medians, for values of which lower is better."""
    wins = sum(mine <= peer + 1e-9 for mine, peer in zip(ours, theirs, strict=True))
    medians = np.median(ours), np.median(theirs)
    verdict = "met" if medians[0] <= medians[1] + 1e-9 else "SHORT"
    shown = (spec(median) for median in medians)
    return (name, f"{np.mean(evaluations):,.0f}", *shown, f"{wins} of {len(ours)}", verdict)


def test_beside_pymoo(benchmark, show_table):
    study, rows = short_study(), []
    formats = {
        "stability": lambda value: f"{1 - value:.5f}",
        "profile": "{:.6f}".format,
        "cost": "{:,.0f}".format,
    }
    for name, column in COLUMNS.items():
        plans = [gl.plan_var(study, name, seed) for seed in SEEDS]
        assert all(plan.feasible for plan in plans)
        ours = [(round(1 - p.lambda_max, 7), p.profile, p.cost)[column] for p in plans]
        counts = [plan.evaluations for plan in plans]
        theirs = [run_pymoo(study, [name], counts[seed], seed).ideal[column] for seed in SEEDS]
        rows.append(compared(f"{name}, beside GA", ours, theirs, counts, formats[name]))
    plans = benchmark.pedantic(lambda: [gl.plan_var(study, seed=seed) for seed in SEEDS])
    ours, theirs, counts = [], [], [plan.evaluations for plan in plans]
    for seed, front in enumerate(plan.front for plan in plans):
        ours.append(
            -hypervolume(np.column_stack([1 - front.lambda_max, front.profile, front.cost]))
        )
        archive = run_pymoo(study, list(COLUMNS), counts[seed], seed)
        theirs.append(-hypervolume(archive.values[front_rows(archive)]))
    rows.append(
        compared("hypervolume, beside NSGA-II", ours, theirs, counts, lambda v: f"{-v:.4f}")
    )
    columns = ("median of 10 seeds", "plans scored", "gridlane", "pymoo", "no worse in", "")
    show_table(f"Quality on study118 with {GENERATIONS} generations", columns, rows)


def test_study39_for_twenty_seeds(benchmark, show_table):
    study, optima = gl.read_study("study39"), reference("study39")["optima"]

    def found(algorithm):
        return [
            sum(
                gl.plan_var(study, best["objectives"], seed, algorithm=algorithm).banks.tolist()
                == best["banks"]
                for seed in range(20)
            )
            for best in optima
        ]

    improved, published = benchmark.pedantic(found, ["improved"]), found("published")
    names = [", ".join(best["objectives"]) for best in optima]
    rows = list(zip(names, map(str, improved), map(str, published), strict=True))
    show_table(
        "Optima of study39 found, of 20 seeds", ("objectives", "improved", "published"), rows
    )
    assert improved == [20] * len(optima)
