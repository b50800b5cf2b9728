"""Rational functions in the real form that the kernels use; see cpp/transients/basis.hpp."""

from dataclasses import dataclass

import numpy as np

from gridlane._arrays import Complexes, Floats, Ints, as_floats, require_finite
from gridlane._errors import InputError

# Frequencies evaluated at once, so that the basis of a long grid never fills the memory.
_BLOCK = 4096


def basis(omega: Floats, poles: Complexes, *, constant: bool = False) -> Complexes:
    """(F, N) functions of s = jω with real coefficients, and a column of ones if asked for."""
    columns = np.ones((len(omega), len(poles) + constant), complex)
    columns[:, : len(poles)] = 1 / (1j * omega[:, None] - poles)
    upper = np.flatnonzero(poles.imag > 0)
    first, second = columns[:, upper], columns[:, upper + 1]
    columns[:, upper], columns[:, upper + 1] = first + second, 1j * (first - second)
    return columns


def combine(functions: Complexes, coefficients: Floats) -> Complexes:
    """(F, N) times (N, ...), at half the cost of a complex product."""
    flat = coefficients.reshape(len(coefficients), -1)
    parts = stacked(functions) @ flat
    values = np.empty((len(functions), flat.shape[1]), complex)
    values.real, values.imag = parts[: len(functions)], parts[len(functions) :]
    return values.reshape(len(functions), *coefficients.shape[1:])


def stacked(values: Complexes) -> Floats:
    """The real parts above the imaginary ones."""
    return np.concatenate([values.real, values.imag])


def as_residues(poles: Complexes, coefficients: Floats) -> Complexes:
    residues = coefficients[: len(poles)].astype(complex)
    upper = np.flatnonzero(poles.imag > 0)
    residues[upper] += 1j * coefficients[upper + 1]
    residues[upper + 1] = residues[upper].conj()
    return residues


def as_coefficients(poles: Complexes, residues: Complexes) -> Floats:
    coefficients = residues.real.copy()
    upper = np.flatnonzero(poles.imag > 0)
    coefficients[upper + 1] = residues[upper].imag
    return coefficients


def are_stable_pairs(poles: Complexes) -> bool:
    """Whether all lie left of the axis, with each conjugate right after its upper pole."""
    upper, lower = np.flatnonzero(poles.imag > 0), np.flatnonzero(poles.imag < 0)
    paired = np.array_equal(upper + 1, lower) and np.array_equal(poles[upper].conj(), poles[lower])
    return paired and bool(np.all(poles.real < 0))


def relative_error(fitted: Complexes, exact: Complexes) -> float:
    """‖fitted − exact‖ / ‖exact‖ over all entries and frequencies."""
    return float(np.linalg.norm(fitted - exact) / (np.linalg.norm(exact) or 1.0))


@dataclass(frozen=True, eq=False)
class Rational:
    """Σₖ coefficients[k]·φₖ(s)·exp(−s·delays[groups[k]]), plus a constant if there is one more row.

    The poles of a group are adjacent, and the delays rise.
    """

    poles: Complexes
    coefficients: Floats
    groups: Ints
    delays: Floats

    @classmethod
    def undelayed(cls, poles: Complexes, coefficients: Floats) -> "Rational":
        return cls(poles, coefficients, np.zeros(len(poles), np.int64), np.zeros(1))

    def functions(self, omega: Floats) -> Complexes:
        """(F, rows of `coefficients`)."""
        columns = basis(omega, self.poles, constant=len(self.coefficients) > len(self.poles))
        if self.delays.any():
            columns *= np.exp(-1j * omega[:, None] * self.delays)[:, self.groups]
        return columns

    def __call__(self, f: object) -> Complexes:
        """The values at any array of frequencies in Hz."""
        frequency = as_floats("f", f)
        require_finite("f", frequency)
        omega = 2 * np.pi * frequency.ravel()
        values = np.empty((len(omega), *self.coefficients.shape[1:]), complex)
        for start in range(0, len(omega), _BLOCK):
            block = slice(start, start + _BLOCK)
            values[block] = combine(self.functions(omega[block]), self.coefficients)
        return values.reshape(frequency.shape + self.coefficients.shape[1:])


def rising_frequencies(f: object) -> Floats:
    """The argument `f` as a vector that starts at 0 Hz or above and rises strictly."""
    frequency = as_floats("f", f)
    if frequency.ndim != 1 or not frequency.size:
        raise InputError(f"f must be a vector of frequencies, not of shape {frequency.shape}.")
    require_finite("f", frequency)
    if frequency[0] < 0:
        raise InputError(f"f[0] is {frequency[0]:g} Hz; give frequencies from 0 Hz upwards.")
    if (falls := np.flatnonzero(np.diff(frequency) <= 0)).size:
        k = falls[0] + 1
        raise InputError(
            f"f[{k}] is {frequency[k]:g} Hz, after {frequency[k - 1]:g} Hz. "
            "Sort the samples by frequency and drop the repeated ones."
        )
    return frequency
