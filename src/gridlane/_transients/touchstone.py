"""S-parameters as a Touchstone file of version 1."""

from collections.abc import Sequence

import numpy as np

from gridlane._arrays import Complexes, Floats

_NUMBERS_PER_LINE = 8  # the format's limit


def text(frequency: Floats, admittance: Complexes, reference: float, notes: Sequence[str]) -> str:
    """`admittance` is (F, ports, ports); `notes` must already be safe."""
    unit = np.eye(admittance.shape[1])
    scattering = np.linalg.solve(unit + reference * admittance, unit - reference * admittance)
    if len(unit) == 2:  # alone of all sizes, a two-port goes column by column on one line
        scattering = scattering.swapaxes(1, 2).reshape(-1, 1, 4)
    lines = [*(f"! {note}" for note in notes), f"# Hz S RI R {reference!r}"]
    rows = np.ascontiguousarray(scattering).view(float).tolist()
    for f, matrix in zip(frequency.tolist(), rows, strict=True):
        pieces = [
            " ".join(map(repr, row[start : start + _NUMBERS_PER_LINE]))
            for row in matrix
            for start in range(0, len(row), _NUMBERS_PER_LINE)
        ]
        lines.append(f"{f!r} " + "\n  ".join(pieces))
    return "\n".join(lines) + "\n"
