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
    modal = modes.ti.swapaxes(1, 2) @ z @ modes.ti
    size = np.sqrt(abs(np.diagonal(modal, axis1=1, axis2=2)))
    return abs(off_diagonal(modal) / size[:, :, None] / size[:, None, :]).max()


def random_tower(rng, count):
    """Conductors of mixed sizes on a jittered lattice."""
    return {
        "earth_resistivity": 10 ** rng.uniform(0, 4),
        "conductor": [
            {
                "phase": k + 1,
                "x": 5.0 * (k // 4) + rng.uniform(-2, 2),
                "y": 12 + 6.0 * (k % 4) + rng.uniform(-2, 2),
                "radius": rng.choice([0.008, 0.012, 0.016]),
                "resistivity": 3e-8,
            }
            for k in range(count)
        ],
    }


def random_trench(rng, count):
    """Identical cables, so that their coaxial modes merge into one cluster."""
    layers = reference("cable_flat")["geometry"]["cable"][0]["layer"]
    return {
        "earth_resistivity": 10 ** rng.uniform(1, 3),
        "cable": [
            {"x": 0.4 * k + rng.uniform(0, 0.2), "depth": rng.uniform(0.8, 2), "layer": layers}
            for k in range(count)
        ],
    }
