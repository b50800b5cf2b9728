"""Driving the stepping kernel, a stretch of steps at a time."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gridlane._arrays import Floats
from gridlane._core import transients as kernels
from gridlane._errors import ConvergenceError
from gridlane._jobs import progress, require_memory
from gridlane._transients.circuit import Circuit, Switches

_STEPS_AT_ONCE = 8192  # the working memory, and how often Ctrl-C is heard


class _Drive:
    """The sources' voltages. One table of cosines and sines, turned, serves every stretch."""

    def __init__(self, circuit: Circuit, frequency: float, steps: int) -> None:
        self._ends, self._step = circuit.ends, circuit.step
        self._angle = 2 * np.pi * frequency * circuit.step
        angles = self._angle * np.arange(min(steps, _STEPS_AT_ONCE))
        self._table = np.stack([np.cos(angles), -np.sin(angles)], axis=1)
        self._phasors = np.concatenate([end.phasors() for end in circuit.ends])

    def values(self, first: int, count: int) -> Floats:
        """(count, phases of both ends)."""
        turned = self._phasors * np.exp(1j * self._angle * first)
        values: Floats = self._table[:count] @ np.stack([turned.real, turned.imag])
        parts = np.split(values, [len(self._ends[0].letters)], axis=1)
        for end, part in zip(self._ends, parts, strict=True):
            for pulse in end.pulses():
                time = np.arange(first, first + count, dtype=np.float64)
                time *= self._step
                part += pulse._values(time, end.letters)
        return values


def run(
    circuit: Circuit,
    frequency: float,
    closings: Sequence[int],
    inception: int | None,
    steps: int,
    every: int,
) -> Floats:
    """The outputs of every `every`-th step. The switches close at the given steps."""
    n, rows = circuit.n, -(-steps // every)
    advice = "Shorten the duration, lengthen the step, or keep only some steps with keep_every."
    require_memory(8.0 * rows * (5 * n + 1), f"A result of {rows:,} steps", advice)
    outputs, drive = np.empty((rows, 5 * n)), _Drive(circuit, frequency, steps)
    changes = {0, steps, inception or 0, *(index for index in closings if 0 < index < steps)}
    sections = circuit.sections
    with progress("Simulating", steps) as advance:
        for start, stop in pairwise(sorted(changes)):
            closed = (closings[0] <= start, closings[1] <= start)
            matrix = circuit.matrix(Switches(closed, inception is not None and inception <= start))
            for first in range(start, stop, _STEPS_AT_ONCE):
                count = min(stop - first, _STEPS_AT_ONCE)
                emf = drive.values(first, count)
                kernels.advance(sections, n, matrix, circuit.lumped, emf, first, every, outputs)
                if not all(np.isfinite(section.voltages).all() for section in sections):
                    time = (first + count) * circuit.step
                    raise ConvergenceError(f"the run diverged by {time:g} s. Shorten the step.")
                advance(count)
    return outputs
