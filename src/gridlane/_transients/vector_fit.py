"""`vector_fit` and its result."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gridlane._arrays import Complexes, Floats, as_complexes, as_floats, read_only, require_finite
from gridlane._errors import ConvergenceError, InputError
from gridlane._io.frames import data_frame
from gridlane._io.text import PathLike
from gridlane._io.writing import save_arrays
from gridlane._jobs import require_memory, whole_number
from gridlane._transients.checks import real
from gridlane._transients.pole_search import Responses, Solution, search
from gridlane._transients.rational import Rational, as_coefficients, as_residues, rising_frequencies

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_POLES = 1000  # a move of the poles takes seconds there


@dataclass(frozen=True, eq=False, repr=False)
class RationalFit:
    """A response as ``constant + Σ residues[k] / (s − poles[k])``, with s = 2πjf.

    Attributes
    ----------
    poles
        (N,) in rad/s, all stable. Each complex pole is followed by its conjugate.
    residues
        (N, ...) in the response's unit times rad/s.
    constant
        (...) real, in the response's unit.
    rms_error
        The root mean square of |fit − response| over all entries, without the weights.
    relative_error
        `rms_error` divided by the root mean square of the response.
    frequency, response
        (F,) in Hz and (F, ...): the samples that were fitted.
    """

    poles: Complexes
    residues: Complexes
    constant: Floats
    rms_error: float
    relative_error: float
    frequency: Floats
    response: Complexes

    @cached_property
    def _rational(self) -> Rational:
        rows = [as_coefficients(self.poles, self.residues), self.constant[None]]
        return Rational.undelayed(self.poles, np.concatenate(rows))

    def __call__(self, f: ArrayLike) -> Complexes:
        """The fitted response, (F, ...), at the frequencies `f`, (F,) in Hz."""
        return self._rational(f)

    def __repr__(self) -> str:
        return (
            f"RationalFit({len(self.poles)} poles, {self.frequency[0]:g} to "
            f"{self.frequency[-1]:g} Hz, relative rms error {self.relative_error:.2g})"
        )

    def _columns(self) -> dict[str, Any]:
        columns = {"pole": self.poles}
        for index in np.ndindex(self.constant.shape):
            name = "_".join(["residue", *(str(i + 1) for i in index)])
            columns[name] = self.residues[(slice(None), *index)]
        return columns

    def to_pandas(self) -> "pd.DataFrame":
        """A row per pole, with a column of residues for each response."""
        return data_frame(self._columns())

    def save(self, path: PathLike) -> None:
        """Write the fit as ``.npz`` or ``.mat``, or its poles and residues as ``.csv``."""
        names = ("poles", "residues", "constant", "rms_error", "frequency", "response")
        save_arrays(path, "rational_fit", {n: getattr(self, n) for n in names}, self._columns)

    def plot(self) -> "Figure":
        """The magnitudes of the samples, of the fit and of its error."""
        from gridlane._reports.transients import plot_rational_fit

        return plot_rational_fit(self)


def vector_fit(
    f: ArrayLike,
    response: ArrayLike,
    poles: int = 20,
    *,
    weights: ArrayLike | None = None,
    tolerance: float | None = None,
    max_poles: int = 100,
    constant: bool = True,
) -> RationalFit:
    """Fit sampled responses with common, stable poles, by relaxed vector fitting.

    Parameters
    ----------
    f
        (F,) frequencies in Hz, rising; any spacing, and the first may be 0.
    response
        (F, ...) complex samples.
    poles
        How many poles to use; a conjugate pair counts as two.
    weights
        (F,) or (F, ...), not negative: each sample's error is multiplied by its weight.
        ``1 / abs(response)`` asks for an even relative error.
    tolerance
        If given, `poles` is ignored, and the order is the lowest found at which the relative rms
        error, weighted like the fit, is at most this.
    max_poles
        The highest order that `tolerance` may lead to.
    constant
        Whether the fit has a constant term; without one it falls to zero at high frequency.

    Raises
    ------
    InputError
        If a sample is not finite, or the samples cannot determine so many poles.
    ConvergenceError
        If no order up to `max_poles` meets `tolerance`.

    Examples
    --------
    >>> f = np.geomspace(1, 1e4, 50)
    >>> vector_fit(f, 5 / (2j * np.pi * f + 100), poles=1).poles.real.round(6)
    array([-100.])
    """
    frequency = rising_frequencies(f).copy()
    values = _checked_response(response, len(frequency)).copy()
    flat = values.reshape(len(values), -1)
    # The kernel squares its numbers, so they are brought near 1.
    level, rate = np.abs(flat).max() or 1.0, 2 * np.pi * frequency[-1] or 1.0
    weighting = _checked_weights(weights, values.shape)
    used = weighting.reshape(len(flat), -1).any(axis=1)
    omega = 2 * np.pi * frequency[used] / rate
    responses = Responses(omega, flat[used] / level, weighting[used], bool(constant))
    if tolerance is None:
        solution = search(responses, _checked_order(responses, poles))
    else:
        most = whole_number("max_poles", max_poles, 1, _MOST_POLES)
        most = _checked_order(responses, max(1, min(most, _determined_poles(responses))))
        solution = _lowest_order(responses, real("tolerance", tolerance, 1e-15, 1), most)

    found = solution.poles * rate
    rows = level * solution.coefficients.reshape(-1, *values.shape[1:])
    rows[: len(found)] *= rate
    size = np.linalg.norm(flat / level) / np.sqrt(flat.size)
    if weights is None:
        error = solution.error / np.sqrt(flat.shape[1])
    else:
        misfit = Rational.undelayed(found, rows)(frequency) - values
        error = np.linalg.norm(misfit / level) / np.sqrt(flat.size)
    return RationalFit(
        read_only(found),
        read_only(as_residues(found, rows)),
        read_only(np.array(rows[-1]) if constant else np.zeros(values.shape[1:])),
        float(level * error),
        float(error / (size or 1.0)),
        read_only(frequency),
        read_only(values),
    )


def _checked_response(response: ArrayLike, samples: int) -> Complexes:
    values = as_complexes("response", response)
    if values.shape[:1] != (samples,) or not values.size:
        raise InputError(
            f"response has the shape {values.shape}; its first axis must run over the "
            f"{samples} frequencies."
        )
    try:
        require_finite("response", values)
    except InputError as error:
        raise InputError(f"{error} Leave that frequency out: any rising grid works.") from None
    return values


def _checked_weights(weights: ArrayLike | None, shape: tuple[int, ...]) -> Floats:
    """(F,) or (F, M), the largest being 1."""
    if weights is None:
        return np.ones(shape[0])
    given = as_floats("weights", weights)
    if given.ndim == len(shape) and given.size == len(given):
        given = given.ravel()
    if given.shape not in (shape, shape[:1]):
        raise InputError(f"weights has the shape {given.shape}; use {shape[:1]} or {shape}.")
    require_finite("weights", given)
    if given.min() < 0 or given.max() == 0:
        raise InputError("weights must not be negative, nor all zero.")
    scaled: Floats = given / given.max()
    return scaled if given.ndim == 1 else scaled.reshape(len(given), -1)


def _determined_poles(responses: Responses) -> int:
    """A sample gives two real numbers (one at 0 Hz); a pole and its residue take two."""
    numbers = 2 * len(responses.omega) - int(responses.omega[0] == 0)
    return (numbers - responses.constant) // 2


def _checked_order(responses: Responses, poles: object) -> int:
    count, most = whole_number("poles", poles, 1, _MOST_POLES), _determined_poles(responses)
    samples, columns = responses.values.shape
    if count > most:
        fewer = f"ask for at most {most}, or " if most else ""
        raise InputError(
            f"{samples} samples cannot determine {count} poles: "
            f"{fewer}give at least {count + 1} samples."
        )
    stacked_responses = columns if responses.weights.ndim > 1 else min(columns, 2 * samples)
    size = 8 * (count + 1) * (6 * samples + stacked_responses * (count + 1))
    require_memory(size, f"A fit with {count} poles", "Use fewer samples or poles.")
    return count


def _lowest_order(responses: Responses, tolerance: float, most: int) -> Solution:
    """Raises the order by half until the error is met, then bisects."""
    allowed = tolerance * responses.size()
    failed, least = 0, np.inf
    while (met := search(responses, min(most, failed + max(2, failed // 2)))).error > allowed:
        failed, least = len(met.poles), min(least, met.error)
        if failed == most:
            raise ConvergenceError(
                f"no fit with up to {most} poles reaches a relative error of {tolerance:g}; the "
                f"best has {least / responses.size():.2g}. Raise tolerance or max_poles; noise or "
                "a delay in the data sets a floor."
            )
    while len(met.poles) - failed > 1:
        trial = search(responses, (failed + len(met.poles)) // 2)
        met, failed = (trial, failed) if trial.error <= allowed else (met, len(trial.poles))
    return met
