"""Exact lines and outside simulators, for comparison with the fitted models."""

import shutil
import subprocess
from functools import cache

import numpy as np
import pytest
from scipy.constants import epsilon_0, mu_0
from scipy.special import ive
from support.lines import reference_line

import gridlane as gl

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


@cache
def model_of(name, length, transposed=False):
    line = reference_line(name)
    return gl.fit_line(line.transposed() if transposed else line, length, threads=1)


def relative_rms(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def of_modes(z, y, function):
    """function(√(YZ)), by NumPy's eigenvectors."""
    values, vectors = np.linalg.eig(y @ z)
    gamma = np.sqrt(-1j * values) * np.exp(0.25j * np.pi)
    return (vectors * function(gamma)[:, None]) @ np.linalg.inv(vectors)


def exact_yc(z, y):
    return of_modes(z, y, lambda gamma: 1 / gamma) @ y


def exact_h(z, y, length):
    return of_modes(z, y, lambda gamma: np.exp(-gamma * length))


def exact_admittance(z, y, length):
    """The telegrapher's coth and csch."""
    near = of_modes(z, y, lambda g: 1 / (g * np.tanh(g * length))) @ y
    far = of_modes(z, y, lambda g: 2 * np.exp(-g * length) / (g * np.expm1(-2 * g * length))) @ y
    return np.block([[near, far], [far, near]])


def least_hermitian_eigenvalue(yc, h):
    """Of the terminal admittance, relative to its size."""
    unit = np.eye(h.shape[1])
    near = np.linalg.solve(unit - h @ h, (unit + h @ h) @ yc)
    far = np.linalg.solve(unit - h @ h, -2 * h @ yc)
    both = np.stack([near + far, near - far])
    least = np.linalg.eigvalsh(both + both.conj().swapaxes(2, 3))[..., 0].min(axis=0)
    return least / np.linalg.norm(near, axis=(1, 2))


def overhead_constants(wires, earth_resistivity, s):
    """Z and Y of solid wires at complex s, with Carson's integral by the trapezoidal rule."""
    x, y, radius, rho = (
        np.array([w[k] for w in wires]) for k in ("x", "y", "radius", "resistivity")
    )
    apart, heights = abs(x - x[:, None]), y + y[:, None]
    logs = np.log(np.hypot(apart, heights) / (np.hypot(apart, y - y[:, None]) + np.diag(radius)))
    wave, step = np.exp(np.arange(-22, 1, 0.1)), 0.1
    kernel = step * wave / (wave + np.sqrt(wave**2 + s[:, None] * mu_0 / earth_resistivity))
    shapes = np.exp(-heights.ravel() * wave[:, None]) * np.cos(apart.ravel() * wave[:, None])
    carson = (kernel @ shapes).reshape(-1, *logs.shape)
    m = np.sqrt(s[:, None] * mu_0 / rho)
    skin = rho * m / (2 * np.pi * radius) * ive(0, m * radius) / ive(1, m * radius)
    s = s[:, None, None]
    z = skin[:, None] * np.eye(len(x)) + s * mu_0 / (2 * np.pi) * (logs + 2 * carson)
    return z, s * 2 * np.pi * epsilon_0 * np.linalg.inv(logs)


def inverse_laplace(transform, duration, count):
    """Times and values over `duration`, by a damped and windowed FFT over twice that."""
    period = 2 * duration
    damping, k = np.log(1e5) / period, np.arange(count) + 0.5
    spectrum = transform(damping + 2j * np.pi * k / period) * np.sinc(k / count)[:, None]
    time = np.arange(count) * period / (2 * count)
    turned = np.exp(time * (damping + 1j * np.pi / period))[:, None]
    return time, (
        4 * count / period * turned * np.fft.ifft(spectrum, 2 * count, axis=0)[:count]
    ).real


def ngspice_deck(folder, model, source, resistances, step, duration):
    """`source` drives conductor 1 through the first of 2n resistances; the rest go to earth."""
    pins = [f"p{k}" for k in range(len(resistances))]
    (folder / "line.cir").write_text(model.to_spice("tested"))
    lines = [
        "bench",
        ".include line.cir",
        f"X1 {' '.join(pins)} 0 tested",
        f"V1 drive 0 {source}",
        *(f"R{k} p{k} {0 if k else 'drive'} {ohm}" for k, ohm in enumerate(resistances)),
        f".save {' '.join(f'v({pin})' for pin in pins)}",
        f".tran {step} {duration} 0 {step}",
        ".end",
    ]
    (folder / "bench.cir").write_text("\n".join(lines) + "\n")
    (folder / ".spiceinit").write_text("set num_threads=1\n")


def run_ngspice(folder):
    """The times and the (T, 2n) voltages of the deck in `folder`."""
    command = ["ngspice", "-b", "-r", "bench.raw", "bench.cir"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=200)
    header, data = (folder / "bench.raw").read_bytes().split(b"Binary:\n", 1)
    names = [row.split()[1] for row in header.decode().split("Variables:\n")[-1].splitlines()]
    table = np.frombuffer(data).reshape(-1, len(names))
    return table[:, 0], table[:, [names.index(f"v(p{k})") for k in range(len(names) - 1)]]


def resistive_bench(model, source, resistances, step, duration):
    """The same circuit in gridlane: the times and the (T, 2n) voltages."""
    n = model.conductors
    wiring = "ABCDEFGHIJKL"[:n]
    sending = gl.Terminal(source, resistances[:n], wiring=wiring)
    receiving = gl.Terminal(None, resistances[n:], wiring=wiring)
    found = gl.simulate(model, sending, receiving, step=step, duration=duration)
    return found.time, np.hstack([found.sending_voltage, found.receiving_voltage])


def miss_of_peak(time, values, other_time, other_values):
    """The greatest difference, as a share of the peak."""
    resampled = np.array([np.interp(other_time, time, column) for column in values.T]).T
    return abs(resampled - other_values).max() / abs(other_values).max()
