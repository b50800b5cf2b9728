"""`fit_line`: from a line's geometry to a passive wideband model."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gridlane._arrays import as_floats
from gridlane._errors import InputError, quoted, warn
from gridlane._jobs import progress, thread_count
from gridlane._lines import Line
from gridlane._transients.admittance_fit import fit_admittance
from gridlane._transients.checks import real
from gridlane._transients.enforcement import enforce
from gridlane._transients.model import LineModel
from gridlane._transients.passivity import Passivity, assess
from gridlane._transients.propagation_fit import fit_propagation
from gridlane._transients.rational import Rational, relative_error
from gridlane._transients.targets import LineSamples

#: In metres. The shortest keeps a simulation's step above a few nanoseconds.
SHORTEST, LONGEST = 1.0, 5e6
USUAL_BAND, USUAL_TOLERANCE = (0.1, 1e6), 1e-4
_LOWEST, _HIGHEST = 1e-3, 1e8  # Hz
# In Hz·m: a third of a wavelength. With a lower band, H is still 1 where the samples end, and
# whatever the fit does beyond them is active.
_LEAST_REACH = 1e8
# If passivity cannot be enforced, the fit is repeated with this many times the added loss angle.
_DAMPINGS = (1.0, 4.0, 16.0)
# Errors above these multiples of the tolerance get a warning.
_POOR_YC, _POOR_H = 10, 20


def fit_line(
    line: Line,
    length: float,
    *,
    band: tuple[float, float] = USUAL_BAND,
    tolerance: float = USUAL_TOLERANCE,
    threads: int | None = None,
) -> LineModel:
    """Fit the universal line model to a line or cable, and make it passive.

    The orders and the delays are chosen automatically. A model that stays active, or whose error is
    far above `tolerance`, is returned with an `InputWarning`.

    Parameters
    ----------
    line
        From `read_line`; ``line.transposed()`` gives the ideally transposed line.
    length
        In metres.
    band
        The lowest and the highest frequency in Hz at which the model is to be accurate. The
        highest is raised to at least 100 MHz divided by the length in metres.
    tolerance
        The error aimed at in H, from 1e-5 to 1e-2; in Yc it is a tenth of this. A looser one gives
        fewer poles. The model states the errors reached.
    threads
        None uses every core. The model does not depend on it.
    """
    if not isinstance(line, Line):
        raise InputError(f"line must come from gl.read_line, not be {quoted(line)}.")
    length = real("length", length, SHORTEST, LONGEST, "m")
    tolerance = real("tolerance", tolerance, 1e-5, 1e-2)
    workers = thread_count(threads)
    low, high = checked_band(band)
    high = max(high, _LEAST_REACH / length)
    with progress("Fitting the line", None):
        samples = LineSamples.of(line, (low, high), tolerance, workers)
        yc, h, passivity = _fit_passive(samples, length, workers)
    rows = samples.in_band
    modal = np.exp(-length * samples.gamma)
    exact_h = samples.phase_domain(modal, np.arange(modal.shape[1]), rows)
    model = LineModel(
        line,
        length,
        samples.band,
        tolerance,
        relative_error(yc(samples.frequency[rows]), samples.yc[rows]),
        relative_error(h(samples.frequency[rows]), exact_h),
        passivity,
        yc,
        h,
    )
    warn_of_flaws(model)
    return model


def checked_band(band: object) -> tuple[float, float]:
    edges = as_floats("band", band)
    if edges.shape != (2,) or not _LOWEST <= edges[0] <= edges[1] / 10 <= _HIGHEST / 10:
        raise InputError(
            f"band must be two frequencies from {_LOWEST:g} to {_HIGHEST:g} Hz, the second at "
            f"least ten times the first, not {quoted(band)}."
        )
    return float(edges[0]), float(edges[1])


def warn_of_flaws(model: LineModel) -> None:
    subject = f"the model of {model.length / 1e3:g} km of {quoted(model.line.name)}"
    if not model.passive:
        worst = model.passivity.frequency[model.passivity.margin.argmin()]
        warn(
            f"{subject} is NOT passive (worst at {worst:.4g} Hz), so a simulation may grow without "
            "bound. Try another tolerance or band."
        )
    if model.yc_error > _POOR_YC * model.tolerance or model.h_error > _POOR_H * model.tolerance:
        warn(
            f"{subject} has a relative rms error of {model.yc_error:.2g} in Yc and "
            f"{model.h_error:.2g} in H, well above the tolerance of {model.tolerance:g}. A large "
            "loss tangent sets such a floor; a narrower band lowers it."
        )


def _fit_passive(
    samples: LineSamples, length: float, threads: int
) -> tuple[Rational, Rational, Passivity]:
    """Yc, H and their test. If no correction succeeds, the plain fit is at least accurate."""
    fits = []
    with ThreadPoolExecutor(threads) as pool:
        admittance = pool.submit(fit_admittance, samples)
        for damping in _DAMPINGS:
            fits.append(fit_propagation(samples, length, damping, pool))
            yc = admittance.result()
            if corrected := enforce(yc, fits[-1], samples, threads):
                return yc, *corrected
    return yc, fits[0].h, assess(yc, fits[0].h, samples.band, threads)
