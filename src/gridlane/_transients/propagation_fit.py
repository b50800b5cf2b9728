"""H as delayed groups of poles (Morched, Gustavsen and Tartibi 1999).

Modes that travel together share a delay, and their scalar functions give the group's poles. The
residues then come from one least-squares fit in the phase domain.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import count

import numpy as np

from gridlane._arrays import Complexes, Floats, Ints
from gridlane._transients.pole_search import Responses, grow
from gridlane._transients.rational import Rational, basis, combine, stacked
from gridlane._transients.targets import LineSamples

# Modes share a delay if they drift apart by less than this while both still arrive, in radians.
_GREATEST_DRIFT = 2.0
# Each group is also drawn to its own modes' part of H, with an error of this allowed. Without that,
# groups grow large and cancel, and a simulation's interpolation of the delays turns unstable.
_GROUP_ERROR = 0.1
_DELAY_TRIALS, _TRIAL_POLES = 8, 10
_MOST_GROUP_POLES = 56
_LEAST_GROUP_SAMPLES = 80
_REFINEMENTS, _PLACES_PER_REFINEMENT = 5, 4
_GOOD_ENOUGH = 1.5  # of the weighted rms error
_FIT_STRIDE, _POLE_STRIDE, _GROUP_STRIDE = 2, 5, 3  # in samples


@dataclass(frozen=True)
class PropagationFit:
    h: Rational
    #: R of the least-squares problem: a change x of the coefficients costs ‖R·x‖².
    stiffness: Floats
    weights: Floats  #: at every sample


@dataclass
class _Group:
    modes: Ints
    delay: float
    poles: Complexes


def fit_propagation(
    samples: LineSamples, length: float, damping: float, pool: Executor
) -> PropagationFit:
    exact = length * samples.gamma
    # The highest sample of the band at which each mode still arrives.
    arrives = exact.real[: samples.in_band[-1] + 1] < -np.log(samples.tolerance)
    arrives[0] = True
    last = len(arrives) - 1 - arrives[::-1].argmax(axis=0)
    delays = exact.imag[last, np.arange(len(last))] / samples.omega[last]
    exponent = samples.damped_exponent(length, delays.min(), damping)
    weights = samples.h_weights(exponent)

    def fit_group(rank: int, modes: Ints) -> _Group:
        top = int(last[modes].max())
        responses = _modal_responses(samples, exponent[:, modes], top)
        delay = _best_delay(responses, exact[top, modes], samples.omega[top])
        if rank == 0:  # the fastest group also carries what all modes do at low frequency
            responses = _modal_responses(samples, exponent[:, modes], top, weights)
        advanced = _advanced(responses, delay).compressed(samples.tolerance / 100)
        return _Group(modes, delay, grow(advanced, 8 if rank else 22, _MOST_GROUP_POLES))

    fitted = pool.map(fit_group, count(), _group_modes(exact.imag, last, delays))
    groups = sorted(fitted, key=lambda group: group.delay)
    return _refine(_PhaseDomain(samples, np.exp(-exponent), groups, weights), groups)


def _group_modes(phase: Floats, last: Ints, delays: Floats) -> list[Ints]:
    groups: list[list[int]] = []
    for mode in np.argsort(delays, kind="stable"):
        for group in reversed(groups):
            both = min(last[mode], last[group[0]])
            if abs(phase[both, mode] - phase[both, group[0]]) < _GREATEST_DRIFT:
                group.append(mode)
                break
        else:
            groups.append([mode])
    return [np.array(group) for group in groups]


def _modal_responses(
    samples: LineSamples, exponent: Complexes, top: int, weights: Floats | None = None
) -> Responses:
    """exp(−γ·length) of a group's modes; without `weights`, only where it differs from 1."""
    rows = samples.every(_POLE_STRIDE)
    rows = rows[samples.frequency[rows] <= 100 * samples.frequency[top]]
    if weights is None:
        weights = samples.emphasis / samples.tolerance
        begins = np.count_nonzero(np.abs(exponent[rows]).max(axis=1) < 0.03)
        rows = rows[max(0, min(begins, len(rows) - _LEAST_GROUP_SAMPLES)) :]
    values = np.exp(-exponent[rows]) / np.sqrt(exponent.shape[1])
    return Responses(samples.omega[rows], values, weights[rows], constant=False)


def _advanced(responses: Responses, delay: float) -> Responses:
    values = responses.values * np.exp(1j * responses.omega * delay)[:, None]
    return Responses(responses.omega, values, responses.weights, constant=False)


def _best_delay(responses: Responses, exponent: Complexes, omega: float) -> float:
    """The delay whose removal leaves what a few poles fit best.

    It lies below the phase delay at the group's highest frequency `omega`, by about the phase of a
    minimum-phase function with that attenuation.
    """
    longest = exponent.imag.min() / omega
    span = min((1.5 * exponent.real.min() + 1.5) / omega, 0.9 * longest)
    trials = longest - span * np.linspace(0.05, 1, _DELAY_TRIALS)
    few = responses.compressed(1e-3)
    start = few.real_start(_TRIAL_POLES)
    errors = [_advanced(few, trial).relocate(start, moves=3, patience=1)[1] for trial in trials]
    return float(trials[np.argmin(errors)])


class _PhaseDomain:
    """The least-squares problem for the residues of given groups."""

    def __init__(
        self, samples: LineSamples, modal: Complexes, groups: list[_Group], weights: Floats
    ) -> None:
        rows = samples.every(_FIT_STRIDE)
        self.omega, self.all_weights, self.weights = samples.omega[rows], weights, weights[rows]
        self.in_band = np.isin(rows, samples.in_band)
        self.parts = [samples.phase_domain(modal, group.modes, rows) for group in groups]
        self.h = np.sum(self.parts, axis=0)
        # Rows that tie a group to its own modes, with its delay taken out.
        self.ties = [
            stacked((part * np.exp(1j * self.omega * group.delay)[:, None, None])[::_GROUP_STRIDE])
            for part, group in zip(self.parts, groups, strict=True)
        ]

    def solve(self, groups: list[_Group]) -> tuple[PropagationFit, Floats]:
        """The fit, and its weighted error at each sample."""
        from scipy.linalg import block_diag, qr, qr_multiply, solve_triangular

        n = self.h.shape[1]
        functions, triangles, sides = [], [], []
        for group, tie in zip(groups, self.ties, strict=True):
            own = basis(self.omega, group.poles)
            functions.append(own * np.exp(-1j * self.omega * group.delay)[:, None])
            q, r = qr(stacked(own[::_GROUP_STRIDE]), mode="economic", check_finite=False)
            triangles.append(r / _GROUP_ERROR)
            sides.append(q.T @ tie.reshape(-1, n * n) / _GROUP_ERROR)
        phi, weights = np.hstack(functions), self.weights[:, None]
        matrix = np.vstack([stacked(weights * phi), block_diag(*triangles)])
        side = np.vstack([stacked(weights * self.h.reshape(-1, n * n)), *sides])
        projected, stiffness = qr_multiply(matrix, side.T, overwrite_a=True, overwrite_c=True)
        coefficients = solve_triangular(stiffness, projected.T).reshape(-1, n, n)
        h = Rational(
            np.concatenate([group.poles for group in groups]),
            np.ascontiguousarray(coefficients),
            np.repeat(np.arange(len(groups)), [len(group.poles) for group in groups]),
            np.array([group.delay for group in groups]),
        )
        misfit = np.linalg.norm(combine(phi, coefficients) - self.h, axis=(1, 2))
        return PropagationFit(h, stiffness, self.all_weights), misfit * self.weights / np.sqrt(n)

    def rms(self, errors: Floats) -> float:
        return float(np.sqrt(np.mean(errors[self.in_band] ** 2)))


def _refine(problem: _PhaseDomain, groups: list[_Group]) -> PropagationFit:
    """Adds real poles where the error peaks: the modes' own poles know nothing of how the
    transformation matrix turns with frequency."""
    fit, errors = problem.solve(groups)
    for _ in range(_REFINEMENTS):
        before = problem.rms(errors)
        if before < _GOOD_ENOUGH:
            break
        for row in _peaks(errors, problem.omega, least=max(2, 0.15 * before)):
            omega, previous = problem.omega[row], -np.inf
            for group, part in zip(groups, problem.parts, strict=True):
                # Where two delays cannot be told apart, the earlier group's pole serves both.
                if omega * (group.delay - previous) > 0.1 and np.linalg.norm(part[row]) > 1e-3:
                    group.poles = _with_pole_near(group.poles, omega)
                    previous = group.delay
        trial, errors = problem.solve(groups)
        if problem.rms(errors) > 0.97 * before:
            break
        fit = trial
    return fit


def _peaks(errors: Floats, omega: Floats, least: float) -> list[int]:
    smooth = np.sqrt(np.convolve(errors**2, np.full(9, 1 / 9), "same"))
    rows: list[int] = []
    while len(rows) < _PLACES_PER_REFINEMENT and smooth.max() > least:
        rows.append(int(smooth.argmax()))
        smooth[np.abs(np.log10(omega / omega[rows[-1]])) < 0.6] = 0
    return rows


def _with_pole_near(poles: Complexes, omega: float) -> Complexes:
    """One more real pole, within a factor of 1.5 of `omega` and far from those that are there."""
    places = -omega * np.geomspace(1 / 1.5, 1.5, 9)
    distance = np.abs(np.log(poles[:, None] / places)).min(axis=0)
    return np.append(poles, places[distance.argmax()])
