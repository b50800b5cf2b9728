from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Complexes, Floats

_Zone: TypeAlias = tuple[float, float, bool, float]

class Findings:
    fault: bool
    forward: bool
    type: int
    loop: int
    pickup: int
    inception: int
    trip: int
    zone: int
    frequency: float
    distortion: float
    reversed_order: bool
    hidden: bool
    unjudged: int
    def snapshots(self) -> Complexes: ...
    def spectra(self) -> Complexes: ...
    def spectrum_before(self) -> Complexes: ...

class Relay:
    revision: int
    position: int
    def __init__(
        self,
        rate: float,
        nominal: float,
        z1: complex,
        z0: complex,
        zones: Sequence[_Zone],
        algorithm: int,
        /,
    ) -> None: ...
    def feed(
        self,
        samples: Sequence[Floats],
        scales: Sequence[float],
        threads: int,
        progress: Callable[[int], object] | None,
        /,
    ) -> tuple[NDArray[np.complex64], Floats]: ...
    def findings(self) -> Findings: ...

def outline(zone: _Zone, z1: complex, /) -> list[complex]: ...
def step_range(time: Floats, /) -> tuple[float, float]: ...
