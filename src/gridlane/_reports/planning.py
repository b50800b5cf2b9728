"""The tables and the page of a reactive power plan."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from gridlane._errors import listed
from gridlane._planning import Plan
from gridlane._reports.grid_tables import (
    ON_PAGE,
    PART_IN_TERMINAL,
    numbers,
    part_note,
    shortened,
    table,
)
from gridlane._reports.table import Table, facts, number

if TYPE_CHECKING:
    from gridlane._reports.page import Page

_FEW_IN_TERMINAL, _STATES_ON_PAGE, _FRONT_ON_PAGE = 6, 25, 20


def tables(plan: Plan) -> list[Table]:
    parts = [
        _summary(plan),
        _bill(plan),
        _violations(plan, PART_IN_TERMINAL),
        _states(plan, _FEW_IN_TERMINAL),
        _front(plan, _FEW_IN_TERMINAL),
    ]
    return [part for part in parts if part.rows]


def page(plan: Plan) -> "Page":
    from gridlane._reports import planning_plots as plots
    from gridlane._reports.page import Page, Plot

    state = f" State: {plan.binding_state}." if len(plan.study.states) > 1 else ""
    parts: list[Plot | Table] = [
        _violations(plan, ON_PAGE),
        _bill(plan),
        Plot("Voltages", plots.plot_voltages(plan), "Buses stand in the file's order."),
        Plot("PV curves", plots.plot_curves(plan), f"The weakest buses before the plan.{state}"),
        _states(plan, _STATES_ON_PAGE),
    ]
    if len(plan.front):
        note = (
            "Among the plans scored, none beats one of these in cost, margin and profile at once."
        )
        parts += [Plot("Pareto front", plots.plot_trade_off(plan.front, plan), note)]
    parts += [_front(plan, _FRONT_ON_PAGE), Plot("Convergence", plots.plot_convergence(plan))]
    parts += [_settings(plan)]
    shown = [part for part in parts if isinstance(part, Plot) or part.rows]
    return Page("Reactive power plan", plan.study.name, _summary(plan, most_listed=ON_PAGE), shown)


def _money(values: Iterable[float]) -> list[str]:
    return [f"{value:,.0f}" if value == round(value) else f"{value:,.6g}" for value in values]


def _summary(plan: Plan, most_listed: int = PART_IN_TERMINAL) -> Table:
    study, before = plan.study, plan.before

    def change(old: float, new: float, spec: str) -> str:
        return " → ".join("no power flow" if np.isnan(v) else format(v, spec) for v in (old, new))

    pairs = [
        ("objectives", ", ".join(plan.objectives)),
        ("cost", _money([plan.cost])[0]),
        ("largest loading", change(before.lambda_max[0], plan.lambda_max, ".4f")),
        ("profile (pu²)", change(before.profile[0], plan.profile, ".4g")),
        (
            "within limits",
            " → ".join("yes" if f else "no" for f in (*before.feasible, plan.feasible)),
        ),
    ]
    if np.isfinite(plan.criterion):
        pairs.append(("global criterion", f"{plan.criterion:.4g}"))
    if len(study.states) > 1:
        pairs.append(("binding state", str(plan.binding_state)))
    pairs.append(("plans scored", f"{plan.evaluations:,}" + " (interrupted)" * plan.interrupted))
    notes = ["Arrows lead from the network as it is to the network with the plan."]
    if study.proposed:
        notes.append(f"Proposed candidate buses: {listed(study.buses, max(most_listed, 20))}.")
    if study.islanding_outages:
        splitting = listed(study.islanding_outages, most_listed)
        notes.append(f"Outages that island the network, and are left out: {splitting}.")
    return facts(f"Reactive power plan for {study.name}", pairs, " ".join(notes))


def _bill(plan: Plan) -> Table:
    bill, network = plan._bill(), plan.study.network
    if not bill["bus"]:
        return facts("Equipment", [("none", "the best plan installs nothing")])
    columns = {
        "equipment": bill.pop("equipment"),
        "bus": list(map(str, bill["bus"])),
        "name": shortened(network.bus_name[network.bus_index(bill.pop("bus"))]),
        "branch": bill.pop("branch"),
        "count": numbers(bill.pop("count"), 0),
        "Mvar": [number(mvar, ",.6g") for mvar in bill.pop("mvar")],
        "cost": _money(bill.pop("cost")),
    }
    return table("Equipment", columns | {name: numbers(on, 0) for name, on in bill.items()})


def _violations(plan: Plan, most: int) -> Table:
    shown = plan.violations[:most]
    states = [str(each.state) if len(plan.study.states) > 1 else "" for each in shown]
    columns = {
        "bus": ["no power flow" if each.bus is None else str(each.bus) for each in shown],
        "V (pu)": numbers((each.vm for each in shown), 4),
        "limit (pu)": [number(each.limit) for each in shown],
        "state": states,
    }
    more = len(plan.violations) - len(shown)
    return table("Limits still broken", columns, f"And {more:,} more." if more else "")


def _states(plan: Plan, most: int) -> Table:
    states = plan.study.states
    rows = np.argsort(np.nan_to_num(plan.state_lambda_max), kind="stable")[
        : most * (len(states) > 1)
    ]
    columns = {
        "state": [str(states[row]) for row in rows],
        "largest loading": numbers(plan.state_lambda_max[rows], 4),
        "lowest V (pu)": numbers(plan.state_vm_min[rows], 4),
        "highest V (pu)": numbers(plan.state_vm_max[rows], 4),
    }
    return table(
        "Weakest states with the plan", columns, part_note(rows.size, len(states), "states")
    )


def _front(plan: Plan, most: int) -> Table:
    """For a range of budgets, the front's best plan that each buys."""
    front, study = plan.front, plan.study
    if len(front) < 2:
        return Table("", (), ())
    margin, profile = front.lambda_max - 1, front.profile
    distances = {
        "stability": (margin / max(margin.max(), 1e-9) - 1) ** 2,
        "profile": (profile / max(profile.min(), 1e-9) - 1) ** 2,
    }
    distance = np.sum(
        [distances[name] for name in set(distances) & set(plan.objectives) or distances], axis=0
    )
    budgets = np.linspace(front.cost[0], front.cost[distance.argmin()], most)
    rows = {int(np.where(front.cost <= budget, distance, np.inf).argmin()) for budget in budgets}
    same = (front.schedule == plan.schedule).all(axis=(1, 2)) & (front.ultcs == plan.ultcs).all(1)
    shown = np.array(sorted(rows.union(np.flatnonzero(same))))
    counts = front.schedule[shown]
    columns = {
        "cost": _money(front.cost[shown]),
        "largest loading": numbers(front.lambda_max[shown], 4),
        "profile (pu²)": [f"{value:#.4g}" for value in profile[shown]],
        "sites": numbers(counts.any(axis=1).sum(axis=1), 0),
        "capacitors (Mvar)": _money(counts.max(axis=1).clip(min=0) @ study.size_mvar),
        "reactors (Mvar)": _money(-counts.min(axis=1).clip(max=0) @ study.size_mvar),
        "ULTCs": numbers(front.ultcs[shown].sum(axis=1), 0),
        "": ["chosen" if same[row] else "" for row in shown],
    }
    columns = {
        name: cells for name, cells in columns.items() if name == "cost" or set(cells) != {"0"}
    }
    note = part_note(shown.size, len(front), "plans on the Pareto front")
    return table("What other budgets buy", columns, note)


def _settings(plan: Plan) -> Table:
    study = plan.study
    levels = (
        f"{each.name} (× {each.load_scale:g}, weight {each.weight:.3g})" for each in study.levels
    )
    pairs = [
        ("network", f"{study.network.name}, load × {study.load_scale:g}"),
        ("load levels", listed(levels, ON_PAGE) if len(study.levels) > 1 else ""),
        ("outages", f"{len(study.outages):,}" if study.outages else ""),
        ("voltage limits", "{:g} to {:g} pu".format(*study.voltage_limits)),
        ("reactive limits", "enforced" if study.q_limits else "ignored"),
        ("margin", study.margin),
        ("candidate buses", listed(study.buses, ON_PAGE)),
        (
            "candidate ULTCs",
            listed(("{}-{}".format(*each.branch) for each in study.ultcs), ON_PAGE),
        ),
    ]
    return facts("Study", [(name, value) for name, value in pairs if value])
