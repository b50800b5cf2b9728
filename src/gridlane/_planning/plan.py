"""The result of a search."""

import itertools
import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gridlane._arrays import Bools, Floats, Ints
from gridlane._errors import choose
from gridlane._grid import Network, Ultc, power_flow
from gridlane._grid.network_columns import counted
from gridlane._io.frames import data_frame
from gridlane._io.text import PathLike
from gridlane._io.writing import ARRAY_SUFFIXES, output_path, save_arrays, write_text
from gridlane._planning.assessment import Violation
from gridlane._planning.chromosome import installed
from gridlane._planning.evaluate import PlanScores
from gridlane._planning.study import INTACT, OperatingState, Study, network_in_state

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SUFFIXES = (*ARRAY_SUFFIXES, ".json", ".m")
_FIELDS: tuple[str, ...] = (
    "objectives",
    "banks",
    "ultcs",
    "lambda_max",
    "profile",
    "cost",
    "feasible",
)
_FIELDS += ("evaluations", "criterion", "interrupted", "schedule", "capacitors", "reactors")
_STATE_FIELDS = ("state_lambda_max", "state_vm_min", "state_vm_max")


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The best plan that `plan_var` found, for C buses, U ULTCs, L levels and S states.

    Attributes
    ----------
    study
    objectives
        Those that the search had.
    banks : (C,) int
        Banks to install at ``study.buses``: capacitors count up, reactors down. With several
        levels a bus can get both; this is then the larger count. See `capacitors` and `reactors`.
    schedule : (L, C) int
        Banks in service at each load level.
    ultcs : (U,) bool
        Which of ``study.ultcs`` to install.
    lambda_max
        The least over all states, each relative to its own load.
    profile
        Sum of squared voltage deviations, pu², averaged over the levels by their weights.
    cost
    feasible
        If false, this is the plan that breaks the limits least, and `violations` lists them.
    violations
        At most one for each bus and limit.
    binding_state
        The state that sets `lambda_max`.
    state_lambda_max, state_vm_min, state_vm_max : (S,) float
        The margin and the extreme voltages (pu) in each of ``study.states``.
    criterion
        The global criterion F; NaN with one objective, or if no plan is feasible.
    before
        The scores of installing nothing, as a set of one plan.
    front
        The Pareto front of cost, margin and profile among the plans scored, cheapest first.
    evaluations
        Distinct plans scored.
    history : (evaluations,) float
        The best value of the objective (`lambda_max`, `profile`, `cost` or F) after each of them;
        NaN until one is feasible.
    violation_history : (evaluations,) float
        Likewise the least `PlanScores.violation`, pu.
    interrupted
        Ctrl-C ended the search early.
    """

    study: Study
    objectives: tuple[str, ...]
    banks: Ints
    schedule: Ints
    ultcs: Bools
    lambda_max: float
    profile: float
    cost: float
    feasible: bool
    violations: tuple[Violation, ...]
    binding_state: OperatingState
    state_lambda_max: Floats
    state_vm_min: Floats
    state_vm_max: Floats
    criterion: float
    before: PlanScores
    front: PlanScores
    evaluations: int
    history: Floats
    violation_history: Floats
    interrupted: bool

    @property
    def capacitors(self) -> Ints:
        """(C,) capacitor banks to install."""
        return installed(self.schedule)[0]

    @property
    def reactors(self) -> Ints:
        """(C,) reactors to install, as a positive count."""
        return installed(self.schedule)[1]

    def network(self, level: str | None = None) -> Network:
        """The intact network at one load level, with the plan applied.

        Loads and generation are scaled, that level's banks are added to `Network.b_shunt`, and each
        new ULTC stands at the ratio that it settles on. `level` is a name from ``study.levels``;
        by default that of `binding_state`.

        Raises `ConvergenceError` if the plan has ULTCs and no power flow at that level.
        """
        names = [each.name for each in self.study.levels]
        name = self.binding_state.level if level is None else level
        network = self._with_banks(
            names.index(name if name in names else choose("level", name, names))
        )
        if not (ultcs := self._ultcs_in_service()):
            return network
        tap = network.tap.copy()
        branches = [network.branch_index(*ultc.branch, ultc.circuit) for ultc in ultcs]
        flow = power_flow(network, q_limits=self.study.q_limits, ultcs=ultcs)
        tap[branches] = flow.taps
        return network.replace(tap=tap)

    def to_pandas(self, table: str = "equipment") -> "pd.DataFrame":
        """One `table`: the bill of "equipment", the "states", or the "front"."""
        tables = {"equipment": self._bill, "states": self._states, "front": self.front._columns}
        return data_frame(tables[choose("table", table, list(tables))]())

    def plot(self) -> "Figure":
        """The equipment, the voltages before and after, and the plan's place on the front."""
        from gridlane._reports.planning_plots import plot_plan

        return plot_plan(self)

    def save(self, path: PathLike) -> None:
        """Write the plan in the format that the suffix names.

        ``.csv`` is the bill of equipment, and ``.m`` the MATPOWER case of `network`. ``.npz``,
        ``.mat`` and ``.json`` hold the plan, its scores and the front.
        """
        target = output_path(path, SUFFIXES)
        if target.suffix.lower() == ".m":
            self.network().save(target)
        elif target.suffix.lower() == ".json":
            fields = {"format": "gridlane.plan", "format_version": 1, **self._fields()}
            write_text(target, json.dumps(fields, allow_nan=False) + "\n")
        else:
            front = {f"front_{name}": array for name, array in self.front._arrays().items()}
            save_arrays(target, "plan", self._arrays() | front, self._bill)

    def _with_banks(self, level: int, outage: int = INTACT) -> Network:
        study = self.study
        b_shunt = study.network.b_shunt.copy()
        b_shunt[study.network.bus_index(study.buses)] += self.schedule[level] * study.size_mvar
        equipped = study.network.replace(b_shunt=b_shunt)
        return network_in_state(equipped, study._level_scales[level], outage)

    def _ultcs_in_service(self, outage: int = INTACT) -> list[Ultc]:
        find = self.study.network.branch_index
        bought = itertools.compress(self.study.ultcs, self.ultcs)
        return [ultc for ultc in bought if find(*ultc.branch, ultc.circuit) != outage]

    def _bill(self) -> dict[str, list[Any]]:
        """One row per kind of equipment and bus. A site's fixed cost is in its first row."""
        study, rows = self.study, list[tuple[Any, ...]]()
        capacitors, reactors = self.capacitors.tolist(), self.reactors.tolist()
        for at, bus in enumerate(study.buses.tolist()):
            fixed = study.fixed_cost[at]
            for kind, count, sign in (
                ("capacitor", capacitors[at], 1),
                ("reactor", reactors[at], -1),
            ):
                if count:
                    cost, fixed = fixed + count * study.cost_per_bank[at], 0.0
                    switched = np.maximum(sign * self.schedule[:, at], 0).tolist()
                    rows.append(
                        (kind, bus, "", count, sign * count * study.size_mvar[at], cost, *switched)
                    )
        for ultc, cost in zip(self._ultcs_in_service(), study.ultc_cost[self.ultcs], strict=True):
            branch = "{} to {}".format(*ultc.branch) + (f" #{ultc.circuit}" if ultc.circuit else "")
            rows.append(("ULTC", ultc.bus, branch, 1, np.nan, cost, *[1] * len(study.levels)))
        names = ["equipment", "bus", "branch", "count", "mvar", "cost"]
        names += [f"in service at {level.name}" for level in study.levels if len(study.levels) > 1]
        return {name: [row[column] for row in rows] for column, name in enumerate(names)}

    def _states(self) -> dict[str, Any]:
        states = self.study.states
        return {
            "level": [state.level for state in states],
            "outage": [str(state.outage or "") for state in states],
            **{name.removeprefix("state_"): getattr(self, name) for name in _STATE_FIELDS},
        }

    def _arrays(self) -> dict[str, Any]:
        names = (*_FIELDS, *_STATE_FIELDS)
        return {
            "buses": self.study.buses,
            **{name: getattr(self, name) for name in names},
            "binding_state": str(self.binding_state),
            "states": [str(state) for state in self.study.states],
            "islanding_outages": [str(outage) for outage in self.study.islanding_outages],
        }

    def _fields(self) -> dict[str, Any]:
        """Plain values for JSON, with None for NaN."""
        fields = {name: _plain(value) for name, value in self._arrays().items()}
        fields["violations"] = [
            {"state": str(v.state), "bus": v.bus, "vm": _plain(v.vm), "limit": _plain(v.limit)}
            for v in self.violations
        ]
        scores = ("lambda_max", "profile", "feasible")
        fields["before"] = {name: _plain(getattr(self.before, name)[0]) for name in scores}
        fields["front"] = {name: _plain(array) for name, array in self.front._arrays().items()}
        return fields

    def __repr__(self) -> str:
        flags = ("" if self.feasible else ", infeasible") + (", interrupted" * self.interrupted)
        return (
            f"Plan({counted(int(self.capacitors.sum()), 'capacitor')}, "
            f"{counted(int(self.reactors.sum()), 'reactor')}, "
            f"{counted(int(self.ultcs.sum()), 'ULTC')}: cost {self.cost:,.10g}, "
            f"lambda_max {self.lambda_max:.4f}, profile {self.profile:.4g}{flags})"
        )


def _plain(value: object) -> Any:
    array = np.asarray(value)
    return (np.where(array == array, array.astype(object), np.array(None))).tolist()
