from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Options = tuple[float, bool, bool, bool, bool, bool, bool, float, float]

class _PivotingLu(Protocol):
    def factor(self, blocks: NDArray[np.float64], /) -> float: ...
    def solve(self, rhs: NDArray[np.float64], /) -> NDArray[np.float64]: ...

class Model:
    def __init__(
        self,
        bus_kind: ArrayLike,
        bus_values: ArrayLike,
        voltage_loads: ArrayLike,
        branch_ends: ArrayLike,
        admittances: ArrayLike,
        shift: ArrayLike,
        unit_bus: ArrayLike,
        control_bus: ArrayLike,
        control_values: ArrayLike,
        tap_branch: ArrayLike,
        tap_values: ArrayLike,
        base_mva: float,
    ) -> None: ...
    def solve(
        self,
        kernel: int,
        rows: NDArray[np.int64],
        problems: dict[str, NDArray[Any]],
        answers: dict[str, NDArray[Any]],
        options: _Options,
        threads: int,
        progress: Callable[[int], None] | None,
        pivoting: _PivotingLu | None,
        /,
    ) -> None: ...
    def sources(self) -> NDArray[np.int32]: ...
    def flat_angles(self) -> NDArray[np.float64]: ...
    def bridges(self) -> NDArray[np.bool_]: ...
    def neighbours(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]: ...

class SingleProblem:
    def __init__(self, model: Model, tables: dict[str, NDArray[Any]], /) -> None: ...
    def solve(self, options: _Options, pivoting: _PivotingLu | None, /) -> tuple[Any, ...]: ...
