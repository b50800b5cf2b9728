from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Bools, Floats

def binary(
    data: NDArray[np.uint8], scaling: Floats, statuses: int, type: int, threads: int, /
) -> tuple[Floats, Floats, Bools]: ...
def text(
    data: NDArray[np.uint8],
    scaling: Floats,
    statuses: int,
    revision_1991: bool,
    delimiter: str,
    line_end: str,
    approve: Callable[[int], object],
    refuse: Callable[[int, int, int], object],
    threads: int,
    /,
) -> tuple[Floats, Floats, Bools]: ...
def fill_times(times: Floats, origin: float, rate: float, /) -> None: ...
