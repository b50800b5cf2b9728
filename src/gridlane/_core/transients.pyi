from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Complexes, Floats

POLE_BLOCK: int

def relocate(
    omega: Floats,
    values: Complexes,
    weights: Floats,
    start: Complexes,
    constant: bool,
    iterations: int,
    patience: int,
    /,
) -> tuple[Complexes, float]: ...
def coefficients(
    omega: Floats, values: Complexes, weights: Floats, poles: Complexes, constant: bool, /
) -> tuple[Floats, float]: ...
def margins(
    yc_poles: Complexes,
    yc_coefficients: Floats,
    h_poles: Complexes,
    h_coefficients: Floats,
    h_groups: NDArray[np.int32],
    omega: Floats,
    delays: Complexes,
    threads: int,
    /,
) -> Floats: ...
def advance(
    sections: Sequence[object],
    n: int,
    columns: Floats,
    lumped: Floats,
    drive: Floats,
    first_step: int,
    every: int,
    outputs: Floats,
) -> None: ...
