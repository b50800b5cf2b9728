"""Reactive power planning: where to put capacitor banks, reactors and tap changers."""

from gridlane._planning.assessment import Violation
from gridlane._planning.evaluate import PlanScores, evaluate_plans
from gridlane._planning.plan import Plan
from gridlane._planning.planner import plan_var
from gridlane._planning.reader import read_study
from gridlane._planning.study import LoadLevel, OperatingState, Outage, Study

__all__ = [
    "LoadLevel",
    "OperatingState",
    "Outage",
    "Plan",
    "PlanScores",
    "Study",
    "Violation",
    "evaluate_plans",
    "plan_var",
    "read_study",
]
