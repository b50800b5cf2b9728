"""Networks, power flow and voltage stability margins."""

from gridlane._grid.flow import PowerFlow, power_flow
from gridlane._grid.flow_batch import power_flow_batch
from gridlane._grid.flow_batch_result import PowerFlowBatch
from gridlane._grid.network import Network
from gridlane._grid.readers import read_network
from gridlane._grid.stability import margin
from gridlane._grid.stability_result import LimitEvent, Margin
from gridlane._grid.ultc import Ultc

__all__ = [
    "LimitEvent",
    "Margin",
    "Network",
    "PowerFlow",
    "PowerFlowBatch",
    "Ultc",
    "margin",
    "power_flow",
    "power_flow_batch",
    "read_network",
]
