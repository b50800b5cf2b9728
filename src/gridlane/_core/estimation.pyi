from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Bools, Complexes, Floats, Ints

_Ints32 = NDArray[np.int32]
_Bytes = NDArray[np.uint8]

TOLERANCE: float
LAST_DECREASE: float
MOST_ITERATIONS: int
LEAST_PIVOT: float
FAINT_SIGMAS: float

class Model:
    def __init__(
        self,
        role: _Bytes,
        shunt: Complexes,
        from_index: Ints,
        to_index: Ints,
        closed: Bools,
        shift: Floats,
        admittances: Complexes,
        kind: _Bytes,
        bus: Ints,
        far: Ints,
        /,
    ) -> None: ...
    def part(self) -> _Ints32: ...
    def reference(self) -> _Ints32: ...
    def shift(self) -> Floats: ...
    def ignored_rows(self) -> _Ints32: ...
    def clock(self) -> _Bytes: ...
    def blocks(self) -> int: ...
    def is_observable(self) -> bool: ...
    def analyse(self, angles: bool, /) -> tuple[_Ints32, _Ints32, _Ints32]: ...

class ModelAt:
    def __init__(
        self,
        model: Model,
        value: Floats,
        weight: Floats,
        pinned: Bools,
        vm: Floats,
        va: Floats,
        start: int,
        faint: bool,
        /,
    ) -> None: ...
    def solve(self) -> tuple[bool, Floats, Floats, float, int]: ...
    def residuals(self) -> Floats: ...
    def jacobian(self) -> tuple[Floats, _Ints32, _Ints32]: ...
    def solve_gain(self, weight: Floats, right: Floats, /) -> tuple[Floats, float]: ...
    def uncertainty(self, weight: Floats, /) -> tuple[Floats, Floats, Floats, Floats, float]: ...
    def solve_batch(
        self, values: Floats, scale: Floats, threads: int, progress: Callable[[int], None] | None, /
    ) -> tuple[Floats, Floats, Floats, _Ints32]: ...
    def rate_designs(
        self,
        designs: Bools,
        gene_of_row: _Ints32,
        meter_genes: int,
        ridge: float,
        exchange: bool,
        threads: int,
        /,
    ) -> tuple[Bools, Floats]: ...
