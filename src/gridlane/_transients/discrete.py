"""A line model at one time step, in the arrays of cpp/transients/stepping.hpp.

Poles follow the trapezoidal rule, and delays are interpolated linearly. `shift` is the factor
exp(−jωΔt) by which a sinusoid's phasor goes one step back.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Complexes, Floats
from gridlane._core import transients as kernels
from gridlane._jobs import require_memory
from gridlane._transients.model import LineModel
from gridlane._transients.rational import Rational, as_residues

_BLOCK = kernels.POLE_BLOCK


@dataclass(frozen=True, eq=False)
class PoleBank:
    inputs: NDArray[np.int32]
    decay: Floats
    coupling: Floats
    gains: Floats
    states: Floats

    @classmethod
    def of(cls, function: Rational, residues: Complexes, step: float) -> "PoleBank":
        """Σ residues[k]/(1 − αₖ·shift), where αₖ is the trapezoidal image of pole k."""
        poles, n = function.poles, residues.shape[1]
        slots = np.empty(len(poles), int)
        inputs: list[int] = []
        for group in range(len(function.delays)):
            own = np.flatnonzero(function.groups == group)
            pairs_first = own[np.argsort(poles[own].imag == 0, kind="stable")]
            slots[pairs_first] = _BLOCK * len(inputs) + np.arange(len(own))
            inputs += [group] * -(-len(own) // _BLOCK)
        size = _BLOCK * len(inputs)
        alpha = (2 + poles * step) / (2 - poles * step)
        decay, coupling, gains = np.zeros(size), np.zeros(size), np.zeros((size, n, n))
        decay[slots], coupling[slots] = alpha.real, -alpha.imag
        # Both slots of a pair get the input, so its complex state is 1 + j times the true one.
        gains[slots] = residues.real + residues.imag
        by_block = gains.reshape(-1, _BLOCK, n, n).transpose(2, 0, 3, 1)
        return cls(
            np.array(inputs, np.int32),
            decay.reshape(-1, _BLOCK),
            coupling.reshape(-1, _BLOCK),
            np.ascontiguousarray(by_block),
            np.zeros((2, len(inputs), n, _BLOCK)),
        )

    def _state_phasors(self, fed: Complexes, shift: complex) -> Complexes:
        """(blocks, slots), if each group is fed with `fed[group]`."""
        own, partner = 1 - self.decay * shift, self.coupling * shift
        phasors: Complexes = fed[self.inputs, None] * (own + partner) / (own**2 + partner**2)
        return phasors

    def response(self, fed: Complexes, shift: complex) -> Complexes:
        """(n, n)."""
        return np.asarray(np.einsum("ibjk,bk->ij", self.gains, self._state_phasors(fed, shift)))

    def start(self, fed: Complexes, signals: Complexes, shift: complex) -> None:
        """Sets the states of the step before the first, for steady (2, n) signals."""
        phasors = self._state_phasors(fed, shift)[:, None] * signals[:, None, :, None]
        self.states[:] = (phasors * shift).real


class Section:
    """One simulation's copy of a model, with its states."""

    def __init__(self, model: LineModel, step: float) -> None:
        yc, h, n = model._yc, model._h, model.conductors
        direct = _trapezoidal_residues(yc, step)
        self.conductance: Floats = yc.coefficients[-1] + direct.sum(axis=0).real
        self.yc = PoleBank.of(yc, direct * (4 / (2 - yc.poles * step))[:, None, None], step)
        self.h = PoleBank.of(h, _trapezoidal_residues(h, step), step)
        steps = np.maximum(h.delays / step, 1)
        require_memory(
            16 * n * steps[-1], f"A delay of {steps[-1]:.3g} steps", "Lengthen the step."
        )
        self.whole_steps = steps.astype(np.int32)
        self.fractions = steps - self.whole_steps
        self.waves = np.zeros((self.whole_steps[-1] + 3, 2, n))
        self.voltages = np.zeros((2, n))

    def _delays(self, shift: complex) -> Complexes:
        """What feeds each group of H."""
        between = 1 - self.fractions + self.fractions * shift
        fed: Complexes = shift**self.whole_steps * between * (1 + shift)
        return fed

    def admittance(self, shift: complex) -> Complexes:
        return self.conductance + self.yc.response(np.array([shift]), shift)

    def propagation(self, shift: complex) -> Complexes:
        return self.h.response(self._delays(shift), shift)

    def start(self, voltages: Complexes, leaving: Complexes, shift: complex) -> None:
        """Fills the past with the steady state whose (2, n) phasors at step 0 are given."""
        self.yc.start(np.array([shift]), voltages, shift)
        self.h.start(self._delays(shift), leaving, shift)
        self.voltages[:] = (voltages * shift).real
        steps_ago = np.arange(len(self.waves), 0, -1)
        self.waves[:] = (np.exp(np.log(shift) * steps_ago)[:, None, None] * leaving).real


def _trapezoidal_residues(function: Rational, step: float) -> Complexes:
    """β in x ← αx + β(u + u_previous)."""
    residues = as_residues(function.poles, function.coefficients)
    return residues * (step / (2 - function.poles * step))[:, None, None]
