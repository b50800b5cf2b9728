from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Bools, Complexes, Floats, Ints
from gridlane._lines.source import Source

CHEBYSHEV_TERMS: int
MOST_ROWS: int

_Progress = Callable[[int], None] | None
_Modes = tuple[Complexes, Complexes, Complexes, int]

def primitive_impedance(
    places: Floats,
    tubes: Floats,
    cable_of: NDArray[np.int32],
    buried: bool,
    frequency: Floats,
    conductivity: Complexes,
    threads: int,
    /,
) -> Complexes: ...
def pack(full: Complexes, threads: int, /) -> tuple[Complexes, Bools]: ...
def evaluate(source: Source, threads: int, /) -> tuple[Complexes, Complexes]: ...
def find_anchors(
    source: Source, /
) -> tuple[Ints, Complexes, Complexes, Complexes, Complexes, int]: ...
def fill(
    source: Source,
    index: Ints,
    q: Complexes,
    eigenvalues: Complexes,
    ti: Complexes,
    tv: Complexes,
    method: str,
    seed: int,
    threads: int,
    progress: _Progress,
    /,
) -> _Modes: ...
def baseline(source: Source, method: str, threads: int, progress: _Progress, /) -> _Modes: ...
def residual(
    source: Source, eigenvalues: Complexes, ti: Complexes, threads: int, progress: _Progress, /
) -> Floats: ...
def roughness(frequency: Floats, ti: Complexes, threads: int, /) -> Floats: ...
