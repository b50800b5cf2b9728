"""Fault records, and the distance relay and fault locator that run on them."""

from gridlane._relay.analysis import relay
from gridlane._relay.comtrade.reader import read_comtrade
from gridlane._relay.comtrade.writer import write_comtrade
from gridlane._relay.event import RelayEvent
from gridlane._relay.record import Record
from gridlane._relay.samples import read_samples
from gridlane._relay.settings import RelaySettings, RelayZone, read_relay_settings
from gridlane._relay.stream import RelayStream

__all__ = [
    "Record",
    "RelayEvent",
    "RelaySettings",
    "RelayStream",
    "RelayZone",
    "read_comtrade",
    "read_relay_settings",
    "read_samples",
    "relay",
    "write_comtrade",
]
