"""Transformation matrices that are nearly real, or real and constant."""

import numpy as np

from gridlane._arrays import Complexes, Floats
from gridlane._errors import ConvergenceError

# Directions in which YZ varies by less than this share do not change which candidate is best.
_NEGLIGIBLE = 1e-8
# A candidate is singular beyond this condition number.
_WORST_CONDITION = 1e8


def least_imaginary(ti: Complexes) -> Complexes:
    """Each column t times ±exp(−j·arg(tᵀt)/2), with the sign that continues the last frequency."""
    turned = ti * np.exp(-0.5j * np.angle(np.einsum("fij,fij->fj", ti, ti)))[:, None]
    flipped = np.einsum("fij,fij->fj", turned[1:].view(float), turned[:-1].view(float))
    turned[1:] *= np.cumprod(np.where(flipped[:, ::2] + flipped[:, 1::2] < 0, -1, 1), 0)[:, None]
    return np.asarray(turned)


def best_constant(turned: Complexes, products: Complexes) -> tuple[int, Floats, float]:
    """The index, matrix and error of the real part of `turned` that best decouples `products`.

    The squared error is a quadratic form in the products, so their few leading singular
    combinations stand for them all: the search is linear in the frequencies, not quadratic.
    """
    count, size, _ = products.shape
    norms = np.linalg.norm(products, axis=(1, 2), keepdims=True)
    unit = products / np.where(norms > 0, norms, 1)
    parts = np.concatenate([unit.real, unit.imag]).reshape(2 * count, -1)
    _, weights, directions = np.linalg.svd(parts, full_matrices=False)
    leading = (weights[:, None] * directions)[weights >= _NEGLIGIBLE * weights[0]]

    candidates = turned.real / np.linalg.norm(turned.real, axis=1, keepdims=True)
    usable = np.flatnonzero(np.linalg.cond(candidates) < _WORST_CONDITION)
    if not usable.size:
        raise ConvergenceError("the real part of T is singular at every frequency.")
    t, inverse = candidates[usable], np.linalg.inv(candidates[usable])
    off_diagonal = 1 - np.eye(size)
    squares = np.zeros(usable.size)
    for matrix in leading.reshape(-1, size, size):
        squares += ((inverse @ matrix @ t * off_diagonal) ** 2).sum(axis=(1, 2))
    best = int(squares.argmin())
    return int(usable[best]), t[best], float(np.sqrt(squares[best] / count))
