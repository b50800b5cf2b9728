"""State estimation, bad data, and the placement of PMUs and meters."""

from gridlane._estimation.batch import estimate_batch
from gridlane._estimation.batch_result import StateEstimateBatch
from gridlane._estimation.estimator import estimate
from gridlane._estimation.generation import generate_measurements
from gridlane._estimation.measurements import Measurements
from gridlane._estimation.meters import MeterDesign, place_meters
from gridlane._estimation.observable import Observability, observability
from gridlane._estimation.pmus import PmuPlacement, place_pmus
from gridlane._estimation.reading import read_measurements
from gridlane._estimation.state import StateEstimate

__all__ = [
    "Measurements",
    "MeterDesign",
    "Observability",
    "PmuPlacement",
    "StateEstimate",
    "StateEstimateBatch",
    "estimate",
    "estimate_batch",
    "generate_measurements",
    "observability",
    "place_meters",
    "place_pmus",
    "read_measurements",
]
