"""`plan_var`: a search with its checkpoint, progress and Ctrl-C, and the plan that it ends in."""

import time
from concurrent.futures import Executor
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from gridlane._arrays import Floats, read_only
from gridlane._errors import InputError, choose
from gridlane._genetic import random_generator
from gridlane._io.text import PathLike
from gridlane._jobs import Advance, progress, progress_display, require_memory
from gridlane._planning.archive import STABILITY, Archive
from gridlane._planning.assessment import voltages
from gridlane._planning.checkpoint import Checkpoint
from gridlane._planning.evaluate import PlanScores, plan_scores, scorer_for
from gridlane._planning.front import front_rows
from gridlane._planning.goals import Goal
from gridlane._planning.plan import Plan
from gridlane._planning.scoring import NO_FLOW, Scorer, Scores
from gridlane._planning.search import SEARCHES
from gridlane._planning.study import ALGORITHMS, Study, chosen_objectives

_NOTE_INTERVAL_S = 0.25
_BYTES_PER_PLAN, _BYTES_PER_GENE = 300, 6  # in the archive, as it grows


def plan_var(
    study: Study,
    objectives: ArrayLike | None = None,
    seed: int = 0,
    threads: int | None = None,
    *,
    algorithm: str | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
) -> Plan:
    """Search for the best banks and tap changers with a genetic algorithm.

    Ctrl-C ends the search, and returns the best plan so far with `Plan.interrupted` set.

    Parameters
    ----------
    study
        From `read_study`.
    objectives
        Some of "stability", "profile" and "cost", in place of the study's. Several are combined by
        the global criterion: the sum of squared relative distances from the best of each.
    seed
        The same seed gives the same plan, whatever the threads, the executor or the checkpoint.
    threads
        All cores by default; on an executor, one for each task.
    algorithm
        "improved", or "published" for that of Sepasian et al., in place of the study's.
    checkpoint
        A file in which the search is saved as it goes, and from which it resumes if it exists.
    executor
        Any `concurrent.futures.Executor`, on which the plans are scored.

    Returns
    -------
    Plan
        If no plan is feasible, the one that breaks the limits least, with `Plan.feasible` false.

    Raises
    ------
    InputError
        For an unknown objective, or a checkpoint that is damaged, of another search or unwritable.

    Examples
    --------
    >>> import gridlane as gl
    >>> gl.plan_var(gl.read_study("study39"), "stability").banks
    array([3, 1, 0, 1, 3])
    """
    scorer = scorer_for(study, threads, executor)
    goals = study.objectives if objectives is None else chosen_objectives(objectives)
    algorithm = choose("algorithm", study.algorithm if algorithm is None else algorithm, ALGORITHMS)
    rng = random_generator(seed)
    archive = Archive(scorer.chromosome, scorer.for_search)
    search = SEARCHES[algorithm](archive, goals)
    require_memory(
        search.plans_expected * (_BYTES_PER_PLAN + _BYTES_PER_GENE * archive.genes.shape[1]),
        f"A search of {search.plans_expected:,} plans",
        "Lower the population or the generations.",
    )
    saved = None
    if checkpoint is not None:
        settings = {"objectives": ", ".join(goals), "seed": str(seed), "algorithm": algorithm}
        saved = Checkpoint(checkpoint, scorer, **settings)
        archive.source = saved.scores
    watched = progress_display.get() is not None
    try:
        with progress("Planning", search.steps) as advance:
            if watched:
                archive.after_slice = _Reporter(search.goal, advance)
            row, interrupted = search.run(rng, advance), False
    except BaseException as stop:
        if saved:
            with suppress(InputError):  # the first cause is the one to tell
                saved.save()
        if not (isinstance(stop, KeyboardInterrupt) and archive.count):
            raise
        row, interrupted = search.goal.best(), True
    if saved:
        saved.save()
    return _plan(scorer, search.goal, row, goals, interrupted)


class _Reporter:
    """Keeps the best plan so far beside the progress bar."""

    def __init__(self, goal: Goal, advance: Advance) -> None:
        self.goal, self.advance, self.due = goal, advance, 0.0

    def __call__(self) -> None:
        if time.monotonic() >= self.due:
            self.advance(0, self._note())
            self.due = time.monotonic() + _NOTE_INTERVAL_S

    def _note(self) -> str:
        archive, row = self.goal.archive, self.goal.best()
        breach, profile, lambda_max, _ = archive.scores[row]
        if breach >= NO_FLOW:
            return "no plan has a power flow in every state yet"
        if breach:
            return f"none feasible yet: {breach:.2g} pu beyond the limits"
        margin = f"λmax {lambda_max:.4f}, " if np.isfinite(lambda_max) else ""
        return f"best: cost {archive.cost[row]:,.10g}, {margin}profile {profile:.4g}"


def _plan(
    scorer: Scorer, goal: Goal, row: int, objectives: tuple[str, ...], interrupted: bool
) -> Plan:
    archive, chromosome = goal.archive, scorer.chromosome
    pair = np.vstack([archive.genes[row], chromosome.empty()])
    by_state = scorer.by_state(pair, margin=True)
    scores = scorer.combined(by_state)
    chosen = plan_scores(chromosome, pair[:1], Scores(*np.array(scores)[:, :1]))
    limits = voltages(scorer, pair[:1])
    joint = len(objectives) > 1 and np.isfinite(value := goal.value(np.array([row]))[0])
    least_breach = np.minimum.accumulate(archive.breach[: archive.count])
    return Plan(
        study=chromosome.study,
        objectives=objectives,
        banks=read_only(chosen.banks[0]),
        schedule=chosen.schedule[0],
        ultcs=chosen.ultcs[0],
        lambda_max=float(chosen.lambda_max[0]),
        profile=float(chosen.profile[0]),
        cost=float(chosen.cost[0]),
        feasible=bool(chosen.feasible[0]),
        violations=limits.violations,
        binding_state=chromosome.study.states[chosen.binding_state[0]],
        state_lambda_max=read_only(by_state[2, 0]),
        state_vm_min=read_only(limits.lowest),
        state_vm_max=read_only(limits.highest),
        criterion=float(value) if joint else np.nan,
        before=plan_scores(chromosome, pair[1:], Scores(*np.array(scores)[:, 1:])),
        front=_front(archive),
        evaluations=archive.count,
        history=read_only(_history(goal)),
        violation_history=read_only(np.where(least_breach < NO_FLOW, least_breach, np.nan)),
        interrupted=interrupted,
    )


def _front(archive: Archive) -> PlanScores:
    rows = front_rows(archive)
    return plan_scores(archive.chromosome, archive.genes[rows], Scores(*archive.scores[rows].T))


def _history(goal: Goal) -> Floats:
    best = np.minimum.accumulate(goal.value(slice(goal.archive.count)))
    return np.where(np.isfinite(best), 1 - best if goal.columns == [STABILITY] else best, np.nan)
