"""Making a line model passive by the least change of H's residues.

For a fixed Yc the matrices M± of cpp/transients/passivity.hpp are concave in H, so the passive
residues form a convex set, and each eigenvector v gives a half-space that contains it:

    vᴴM±v − 2 Re[vᴴ δH (G Hᴴ ± jB) v] ≥ 0.

Cutting planes collect these, and a small dual problem finds the point of all the half-spaces that
adds least to the fit's own weighted error.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridlane._arrays import Bools, Complexes, Floats
from gridlane._transients.passivity import Passivity, assess, coarse_grid, local_minima, margins
from gridlane._transients.propagation_fit import PropagationFit
from gridlane._transients.rational import Rational, combine
from gridlane._transients.targets import LineSamples

_MOST_ROUNDS = 40
# A cut asks for this share of the error allowed as a margin, so that few rounds are needed.
_OVERSHOOT = 0.5
_MOST_NEW_CUTS = 250
_MOST_BINDING_CUTS = 250  # more mean a fit that is active throughout, and a slow dual problem
_GREATEST_CHANGE = 100.0  # rms, in errors allowed
_SPREAD = 8  # besides its minima, a stretch of violation is cut at every so many samples
_RIDGE = 1e-9  # neighbouring cuts are all but parallel


@dataclass(frozen=True)
class _Cuts:
    """Re Σₖₑ functions[i, k]·u[k, e]·directions[i, e] ≥ bounds[i], for the whitened change u."""

    functions: Complexes
    directions: Complexes
    bounds: Floats

    def __getitem__(self, which: Bools) -> "_Cuts":
        return _Cuts(self.functions[which], self.directions[which], self.bounds[which])

    def __add__(self, other: "_Cuts") -> "_Cuts":
        return _Cuts(
            np.concatenate([self.functions, other.functions]),
            np.concatenate([self.directions, other.directions]),
            np.concatenate([self.bounds, other.bounds]),
        )


def enforce(
    yc: Rational, fit: PropagationFit, samples: LineSamples, threads: int
) -> tuple[Rational, Passivity] | None:
    """The corrected H and the full test that it passed; None if no small change will do."""
    from scipy.linalg import solve_triangular

    h, cuts = fit.h, None
    omega = coarse_grid(yc, h, samples.band)
    for done in range(_MOST_ROUNDS):
        margin = margins(yc, h, omega, threads)
        if margin.min() > 0:
            passivity = assess(yc, h, samples.band, threads, done)
            if passivity.passive:
                return h, passivity
            found = 2 * np.pi * passivity.frequency[passivity.margin <= 0]
            omega = np.union1d(omega, found)
            margin = margins(yc, h, omega, threads)
        wanted = _OVERSHOOT / np.interp(omega, samples.omega, fit.weights)
        spread = (np.arange(len(omega)) % _SPREAD == done % _SPREAD) & (margin < 0)
        chosen = local_minima(margin / wanted) & (margin < wanted / 2) | spread
        new = _linearise(yc, h, fit, omega[chosen], wanted[chosen])
        cuts = new + cuts if cuts else new
        try:
            change, binding = _least_change(cuts)
        except (RuntimeError, np.linalg.LinAlgError):  # the dual problem did not converge
            return None
        too_far = np.linalg.norm(change) > _GREATEST_CHANGE * np.sqrt(samples.gamma.size)
        if too_far or binding.sum() > _MOST_BINDING_CUTS:
            return None
        cuts = cuts[binding]
        step = solve_triangular(fit.stiffness, change).reshape(h.coefficients.shape)
        h = replace(h, coefficients=fit.h.coefficients + step)
    return None


def _linearise(
    yc: Rational, h: Rational, fit: PropagationFit, omega: Floats, wanted: Floats
) -> _Cuts:
    """A cut for each eigenvalue below the wanted margin, the deepest first."""
    from scipy.linalg import solve_triangular

    functions = h.functions(omega)
    admittance, forth = (
        combine(yc.functions(omega), yc.coefficients),
        combine(functions, h.coefficients),
    )
    g, b, back = admittance.real, admittance.imag, forth.conj().swapaxes(1, 2)
    scale = np.abs(np.einsum("kii->ki", admittance))[:, :, None] ** -0.5
    sign = np.array([1j, -1j])[:, None, None, None]
    power = g - forth @ g @ back + sign * (b @ back - forth @ b)
    values, vectors = np.linalg.eigh(power * scale * scale.swapaxes(1, 2))
    vectors = vectors * scale
    partners = (g @ back + sign * b) @ vectors
    shortfall = 1 - values / wanted[:, None]
    deepest = np.argsort(-shortfall, axis=None)[: min(np.sum(shortfall > 0), _MOST_NEW_CUTS)]
    side, k, mode = np.unravel_index(deepest, values.shape)
    outer = vectors[side, k, :, mode].conj()[:, :, None] * partners[side, k, :, mode][:, None]
    directions = -2 * outer.reshape(len(k), -1)
    moved = combine(functions, h.coefficients - fit.h.coefficients)[k].reshape(len(k), -1)
    bounds = wanted[k] - values[side, k, mode] + np.sum(directions * moved, axis=1).real
    whitened = solve_triangular(fit.stiffness, functions.T, trans="T").T
    return _Cuts(whitened[k], directions, bounds)


def _least_change(cuts: _Cuts) -> tuple[Floats, Bools]:
    """The shortest u that meets the cuts, and which of them bind it."""
    from scipy.linalg import cholesky, solve_triangular
    from scipy.optimize import nnls

    p, d = cuts.functions, cuts.directions
    gram = 0.5 * ((p @ p.T) * (d @ d.T) + (p @ p.conj().T) * (d @ d.conj().T)).real
    scale = np.diag(gram) ** -0.5
    root = cholesky(gram * scale * scale[:, None] + _RIDGE * np.eye(len(gram)))
    side = solve_triangular(root, cuts.bounds * scale, trans="T")
    multipliers = scale * nnls(root, side, maxiter=30 * len(gram))[0]
    return ((p.T * multipliers) @ d).real, multipliers > 0
