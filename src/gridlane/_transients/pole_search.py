"""Finding common poles for sampled responses: the strategy around the vector-fitting kernel."""

from dataclasses import dataclass, replace

import numpy as np

from gridlane._arrays import Complexes, Floats
from gridlane._core import transients as kernels
from gridlane._transients.rational import stacked

# The quick search sees this many samples per pole, and the combinations of responses down to this
# share of the strongest. It stands if its error on all the data is at most so many times greater.
_SAMPLES_PER_POLE = 4
_WEAKEST_QUICK = 1e-4
_TRUSTED_GROWTH = 1.5
_ROUNDING = 1e-14  # relative to the data
_MOST_MOVES = 40
_PATIENCE = 3  # moves of little gain in a row; the error often rests for two before it falls again
# A pole rings if its imaginary part is this many times its real part.
_RINGING = 2.0


@dataclass(frozen=True)
class Solution:
    poles: Complexes
    coefficients: Floats  #: (poles + constant, responses)
    error: float  #: the weighted rms over the samples of the responses' joint error


@dataclass(frozen=True)
class Responses:
    """Sampled responses that are to share their poles."""

    omega: Floats  #: (F,)
    values: Complexes  #: (F, M)
    weights: Floats  #: (F,) or (F, M)
    constant: bool  #: whether the fit has a constant term

    def weighted(self) -> Complexes:
        return self.values * self.weights.reshape(len(self.omega), -1)

    def size(self) -> float:
        """On the scale of `Solution.error`."""
        return float(np.linalg.norm(self.weighted()) / np.sqrt(len(self.omega)))

    def solve(self, poles: Complexes) -> Solution:
        coefficients, residual = kernels.coefficients(
            self.omega, self.values, self.weights, poles, self.constant
        )
        return Solution(poles, coefficients.T, residual / np.sqrt(len(self.omega)))

    def relocate(self, start: Complexes, moves: int, patience: int) -> tuple[Complexes, float]:
        """The best poles found from `start`, and their error."""
        poles, residual = kernels.relocate(
            self.omega, self.values, self.weights, start, self.constant, moves, patience
        )
        return poles, residual / np.sqrt(len(self.omega))

    def thinned(self, count: int) -> "Responses":
        if count >= len(self.omega):
            return self
        kept = np.linspace(0, len(self.omega) - 1, count).round().astype(int)
        return Responses(self.omega[kept], self.values[kept], self.weights[kept], self.constant)

    def compressed(self, weakest: float) -> "Responses":
        """The leading real singular combinations of the responses, which have the same poles."""
        if self.weights.ndim > 1 or self.values.shape[1] == 1:
            return self
        rows = stacked(self.weighted())
        if weakest > 1e-7 and rows.shape[1] < len(
            rows
        ):  # squaring is quicker, but halves the digits
            squares, directions = np.linalg.eigh(rows.T @ rows)
            leading = directions[:, squares >= weakest**2 * squares[-1]]
        else:
            _, strengths, directions = np.linalg.svd(rows, full_matrices=False)
            leading = directions[strengths >= weakest * strengths[0]].T
        return replace(self, values=self.values @ leading)

    def real_start(self, count: int) -> Complexes:
        """Real poles, even in log ω from the lowest positive frequency."""
        lowest = self.omega[int(self.omega[0] == 0)]
        return np.asarray(
            -self.omega[-1] * (lowest / self.omega[-1]) ** np.linspace(0, 1, count) + 0j
        )

    def ringing_start(self, count: int) -> Complexes:
        """Lightly damped pairs, spread as the samples are."""
        positive = self.omega[self.omega > 0]
        places = np.quantile(positive, (np.arange(count // 2)[::-1] + 0.5) / (count // 2))
        pairs = places[:, None] * np.array([-0.01 + 1j, -0.01 - 1j])
        return np.concatenate([pairs.ravel(), np.full(count % 2, -positive[0])])


def search(responses: Responses, count: int) -> Solution:
    """The best fit with `count` poles: on a part of the data if that proves enough, else on all."""
    part = responses.thinned(_SAMPLES_PER_POLE * (count + 1)).compressed(_WEAKEST_QUICK)
    poles, error = part.relocate(part.real_start(count), _MOST_MOVES, _PATIENCE)
    quick = responses.solve(poles)
    rings = np.any((poles.imag > _RINGING * -poles.real) & (poles.imag < part.omega[-1]))
    trusted = quick.error <= _TRUSTED_GROWTH * error and not rings
    if trusted or quick.error <= _ROUNDING * responses.size():
        return quick
    whole = responses.compressed(_ROUNDING)
    starts = [poles, whole.ringing_start(count)] if count > 1 else [poles]
    found = [whole.relocate(start, _MOST_MOVES, _PATIENCE) for start in starts]
    return responses.solve(min(found, key=lambda each: each[1])[0])


def grow(responses: Responses, first: int, most: int) -> Complexes:
    """Poles for smooth responses whose weights make an error of 1 acceptable.

    Poles are added until that is reached, or until more of them stop paying.
    """
    most = min(most, 2 * len(responses.omega) // 3)
    count = min(first, most)
    best, least = responses.real_start(count), np.inf
    while True:
        poles, error = responses.relocate(responses.real_start(count), moves=5, patience=1)
        paid = error < 0.75 * least
        if error < least:
            best, least = poles, error
        if not paid or error <= 1 or count >= most:
            return best
        count = min(most, count + int(np.clip(2 * np.log(error), 2, 6)))
