"""Scoring plans that the user gives."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridlane._arrays import Bools, Floats, Ints, as_floats, read_only
from gridlane._errors import InputError
from gridlane._grid.network_columns import counted
from gridlane._io.frames import data_frame
from gridlane._io.text import PathLike
from gridlane._io.writing import save_arrays
from gridlane._jobs import thread_count
from gridlane._planning.chromosome import Chromosome, Genes, net_banks
from gridlane._planning.scoring import NO_FLOW, Scorer, Scores
from gridlane._planning.study import Study

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SCORES = ("lambda_max", "profile", "cost", "feasible", "violation")


@dataclass(frozen=True, eq=False, repr=False)
class PlanScores:
    """P plans of a study, with their scores.

    Attributes
    ----------
    study
    schedule : (P, L, C) int
        Banks in service at each load level: capacitors count up, reactors down.
    ultcs : (P, U) bool
    lambda_max : (P,) float
        The least over all states, each relative to its own load. NaN if a power flow fails.
    profile : (P,) float
        Sum of squared voltage deviations of the intact network, pu², averaged over the levels by
        their weights. NaN if one of those power flows fails.
    cost : (P,) float
    feasible : (P,) bool
        Every state has a power flow, with all voltages within the limits.
    violation : (P,) float
        Voltage beyond the limits, summed over buses and states, pu. NaN if a power flow fails.
    binding_state : (P,) int
        Position in ``study.states`` of the state that sets `lambda_max`.
    """

    study: Study
    schedule: Ints
    ultcs: Bools
    lambda_max: Floats
    profile: Floats
    cost: Floats
    feasible: Bools
    violation: Floats
    binding_state: Ints

    @property
    def banks(self) -> Ints:
        """(P, C) banks installed, as in `Plan.banks`."""
        return net_banks(self.schedule)

    def to_pandas(self) -> "pd.DataFrame":
        """One row per plan: its scores, then a column for each bus and level, and each ULTC."""
        return data_frame(self._columns())

    def plot(self) -> "Figure":
        """Margin and profile against cost."""
        from gridlane._reports.planning_plots import plot_trade_off

        return plot_trade_off(self)

    def save(self, path: PathLike) -> None:
        """Write the arrays as ``.npz`` or ``.mat``, or the table of `to_pandas` as ``.csv``."""
        save_arrays(
            path, "plan_scores", {"buses": self.study.buses, **self._arrays()}, self._columns
        )

    def _arrays(self) -> dict[str, NDArray[Any]]:
        names = ("banks", "schedule", "ultcs", *_SCORES, "binding_state")
        return {name: getattr(self, name) for name in names}

    def _columns(self) -> dict[str, NDArray[Any]]:
        study = self.study
        columns = {name: getattr(self, name) for name in _SCORES}
        if len(study.states) > 1:
            columns["binding_state"] = np.array(list(map(str, study.states)))[self.binding_state]
        for level, counts in zip(study.levels, self.schedule.transpose(1, 2, 0), strict=True):
            suffix = f" at {level.name}" if len(study.levels) > 1 else ""
            columns |= {f"bus {n}{suffix}": row for n, row in zip(study.buses, counts, strict=True)}
        for ultc, bought in zip(study.ultcs, self.ultcs.T, strict=True):
            columns[f"ultc {ultc.bus}"] = bought
        return columns

    def __len__(self) -> int:
        return len(self.cost)

    def __repr__(self) -> str:
        return f"PlanScores({counted(len(self), 'plan')}, {self.feasible.sum():,} feasible)"


def evaluate_plans(
    study: Study,
    banks: ArrayLike,
    ultcs: ArrayLike | None = None,
    threads: int | None = None,
    *,
    executor: Executor | None = None,
) -> PlanScores:
    """Score P plans, feasible or not, in every operating state of a study.

    Parameters
    ----------
    study
        From `read_study`, with C candidate buses, U candidate tap changers and L load levels.
    banks : (P, C) or (P, L, C) int
        Capacitors count up, reactors down. With (P, C), the banks are in service at every level.
    ultcs : (P, U) bool, optional
        The tap changers installed; none by default.
    threads
        All cores by default; on an executor, one for each task.
    executor
        Any `concurrent.futures.Executor`. The result is the same as without it.

    Raises
    ------
    InputError
        For a wrong shape, or a count that the study does not allow.
    """
    scorer = scorer_for(study, threads, executor)
    genes = _checked_genes(scorer.chromosome, banks, ultcs)
    return plan_scores(scorer.chromosome, genes, scorer.over_states(genes, margin=True))


def scorer_for(study: Study, threads: int | None, executor: Executor | None) -> Scorer:
    """Check the arguments that all planning calls share."""
    if not isinstance(study, Study):
        raise InputError(f"study must come from read_study, not be a {type(study).__name__}.")
    return Scorer(
        Chromosome.of(study), None if threads is None else thread_count(threads), executor
    )


def plan_scores(chromosome: Chromosome, genes: Genes, scores: Scores) -> PlanScores:
    arrays: dict[str, Any] = {
        "schedule": chromosome.schedule(genes).astype(np.int64),
        "ultcs": chromosome.ultcs(genes),
        "lambda_max": scores.lambda_max,
        "profile": scores.profile,
        "cost": chromosome.cost(genes),
        "feasible": scores.breach == 0,
        "violation": np.where(scores.breach < NO_FLOW, scores.breach, np.nan),
        "binding_state": scores.binding.astype(np.int64),
    }
    return PlanScores(chromosome.study, **{name: read_only(a) for name, a in arrays.items()})


def _checked_genes(chromosome: Chromosome, banks: ArrayLike, ultcs: ArrayLike | None) -> Genes:
    study = chromosome.study
    levels, buses = len(study.levels), study.buses.size
    counts = as_floats("banks", banks)
    if counts.shape[1:] not in ((buses,), (levels, buses)):
        per_level = f" or (plans, {levels}, {buses})" if levels > 1 else ""
        raise InputError(
            f"banks has the shape {counts.shape}; it must be (plans, {buses}){per_level}, with a "
            "column for each candidate bus."
        )
    allowed = (counts >= -study.max_reactors) & (counts <= study.max_capacitors)
    if (wrong := np.argwhere(~allowed | (counts != np.round(counts)))).size:
        bus = wrong[0, -1]
        raise InputError(
            f"banks{wrong[0].tolist()} is {counts[tuple(wrong[0])]:g}; bus {study.buses[bus]} "
            f"takes a whole number from {-study.max_reactors[bus]} to {study.max_capacitors[bus]}."
        )
    shape = (len(counts), len(study.ultcs))
    bits = np.zeros(shape) if ultcs is None else as_floats("ultcs", ultcs)
    if bits.shape != shape and (bits.size or shape[0] * shape[1]):
        raise InputError(f"ultcs has the shape {bits.shape}; it must be {shape}.")
    if not np.isin(bits, (0, 1)).all():
        raise InputError("ultcs must hold only true and false.")
    schedule = counts if counts.ndim == 3 else np.repeat(counts[:, None], levels, axis=1)
    return chromosome.join(bits.reshape(shape).astype(bool), schedule)
