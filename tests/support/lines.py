"""The reference lines, and the measures of a sweep, computed here without the package's help."""

import json
from functools import cache
from pathlib import Path

import numpy as np

import gridlane as gl

FOLDER = Path(__file__).parents[1] / "data" / "lines"
CASES = sorted(file.stem for file in FOLDER.glob("*.json"))


@cache
def reference(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def reference_line(name):
    return gl.Line.from_dict(reference(name)["geometry"], name=name)


def complex_entry(table, key):
    return np.array(table[f"{key}_real"]) + 1j * np.array(table[f"{key}_imag"])


def band(per_decade):
    return np.logspace(-1, 9, 10 * per_decade + 1)


def relative_error(found, expected):
    return (abs(found - expected).max(axis=(1, 2)) / abs(expected).max(axis=(1, 2))).max()


def norm(matrices):
    return np.linalg.norm(matrices, axis=(1, 2))


def off_diagonal(matrices):
    return matrices * (1 - np.eye(matrices.shape[-1]))


def residual(modes, p):
    miss = p @ modes.ti - modes.ti * modes.eigenvalues[:, None]
    return np.linalg.norm(miss, axis=1).max(axis=1) / norm(p)


def roughness(modes):
    return np.linalg.norm(np.diff(modes.ti, 2, axis=0), axis=1).max()


def paper_errors(modes, p):
    """e1 and e2 of Zahmati, Shariatinasab and Eliasi at each frequency."""
    inverse = np.linalg.inv(modes.ti)
    modal = inverse @ p @ modes.ti
    rebuilt = modes.ti @ (modal - off_diagonal(modal)) @ inverse
    return [abs(miss).max(axis=(1, 2)) / norm(p) for miss in (off_diagonal(modal), p - rebuilt)]


def coupling(modes, z):
    modal = modes.ti.mT @ z @ modes.ti
    size = np.sqrt(abs(np.diagonal(modal, axis1=1, axis2=2)))
    return abs(off_diagonal(modal) / size[:, :, None] / size[:, None, :]).max()
