"""The reference faults, which ngspice simulated, and plain waves."""

import dataclasses
import json
from functools import cache
from pathlib import Path

import numpy as np

import gridlane as gl

FAULTS = Path(__file__).parents[1] / "data" / "relay" / "faults"
NAMES = sorted(file.stem for file in FAULTS.glob("*.json"))
LINE = gl.RelaySettings(200.0, (0.028, 0.325), (0.275, 1.03), c1_nf_per_km=11.2, c0_nf_per_km=7.8)


@cache
def reference(name):
    """A record, and the truth about it."""
    return gl.read_comtrade(FAULTS / f"{name}.cfg"), json.loads(
        (FAULTS / f"{name}.json").read_text()
    )


def with_samples(record, analog):
    return dataclasses.replace(record, analog=analog)


def part_of(record, index):
    time = record.time[index]
    return dataclasses.replace(
        record, time=time - time[0], analog=record.analog[:, index], status=record.status[:, index]
    )


def load_waves(count, rate, frequency=50.0, impedance=400 + 90j):
    """(6, count) of a balanced load."""
    angle = 2 * np.pi * (frequency * np.arange(count) / rate - np.arange(3)[:, None] / 3)
    voltage = 326e3 * np.exp(1j * angle)
    return np.vstack([voltage.real, (voltage / impedance).real])


def with_harmonics(record, frequency, amplitude, seed=0):
    """5 % of `amplitude` (6, 1) in each of the second, third and fifth harmonics."""
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, (3, 6, 1))
    waves = np.cos(2 * np.pi * frequency * np.multiply.outer([[2], [3], [5]], record.time) + angles)
    return with_samples(record, record.analog + 0.05 * amplitude * waves.sum(axis=0))
