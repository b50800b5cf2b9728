"""Questions about which buses hang together."""

from gridlane._arrays import Bools
from gridlane._grid.analysis import analyse
from gridlane._grid.network import Network


def islanding_branches(network: Network) -> Bools:
    """(L,) the branches whose outage splits a live island in two."""
    return analyse(network).model.bridges()


def live_buses(network: Network) -> Bools:
    """(B,) the buses that a slack or a generator reaches."""
    return analyse(network).live.copy()
