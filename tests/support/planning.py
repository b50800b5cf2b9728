"""Studies and reference scores that the planning tests share."""

import json
from functools import cache
from pathlib import Path

import numpy as np

import gridlane as gl

DATA = Path(__file__).parents[1] / "data" / "planning"


@cache
def reference(name):
    """Scores from a separate implementation, spot-checked against MATPOWER 8.1."""
    return json.loads((DATA / f"{name}.json").read_text())


def column(plans, key):
    return np.array([plan[key] for plan in plans])


def keys39(**changes):
    """The keys of study39, with a short search."""
    banks = {"buses": [7, 8, 11, 12, 13], "size_mvar": 100.0} | changes.pop("banks", {})
    return {
        "network": "case39",
        "load_scale": 1.25,
        "objectives": ["stability", "profile"],
        "banks": {key: value for key, value in banks.items() if value is not None},
        "search": {"population": 16, "generations": 6},
    } | changes


def study39(**changes):
    return gl.read_study(keys39(**changes))


def real_study(**changes):
    """Two levels, three outages and a ULTC on case14. Bus 14 needs both kinds of bank."""
    keys = {
        "network": "case14",
        "voltage_limits": [0.97, 1.095],
        "outages": [[9, 14], [6, 13], [4, 2]],
        "level": [
            {"name": "peak", "load_scale": 1.25, "weight": 1},
            {"name": "night", "load_scale": 0.5, "weight": 3},
        ],
        "banks": {
            "buses": [13, 14],
            "size_mvar": [12, 8],
            "max_capacitors": [2, 3],
            "max_reactors": [0, 1],
            "fixed_cost": [500, 800],
            "cost_per_bank": [40, 25],
        },
        "ultc": [{"branch": [9, 4], "bus": 9, "voltage": 1.03, "cost": 700}],
        "search": {"population": 16, "generations": 12},
    }
    return gl.read_study(keys | changes)


def every_plan(study):
    """(schedules, ultcs) of the whole search space."""
    levels, bits = len(study.levels), len(study.ultcs)
    counts = [
        range(-r, c + 1) for r, c in zip(study.max_reactors, study.max_capacitors, strict=True)
    ]
    grid = np.stack(np.meshgrid(*[range(2)] * bits, *counts * levels), -1)
    genes = grid.reshape(-1, grid.shape[-1])
    return genes[:, bits:].reshape(len(genes), levels, -1), genes[:, :bits].astype(bool)


def assert_same_plan(one, other):
    for name in ("schedule", "ultcs", "lambda_max", "profile", "cost", "evaluations", "history"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name), err_msg=name)
    np.testing.assert_array_equal(one.front.schedule, other.front.schedule)
