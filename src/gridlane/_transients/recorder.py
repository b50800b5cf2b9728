"""What a fault recorder makes of waveforms."""

from collections.abc import Sequence

import numpy as np

from gridlane._arrays import Complexes, Floats

_CUTOFF = 1 / 3  # of the sample rate
_MEMORY = 20  # samples, after which the filter has forgotten all but 1e-13


def nominal_frequency(frequency: float) -> float:
    """50 or 60 Hz for a system that is only off its rating."""
    nearest = 50.0 if frequency < 55 else 60.0
    return nearest if abs(frequency - nearest) <= 0.1 * nearest else frequency


def recorded(
    channels: Sequence[Floats], interval: float, before: Complexes, frequency: float, rate: float
) -> tuple[Floats, Floats]:
    """The times and the (channels, N) samples, through a second-order Butterworth filter.

    The filter has seen each channel's steady phasor `before` for long enough to have settled.
    """
    from scipy import fft

    lead = int(_MEMORY / (rate * interval)) + 1
    fine: Floats = interval * np.arange(-lead, len(channels[0]), dtype=np.float64)
    time = np.arange(int(fine[-1] * rate + 1e-6) + 1) / rate
    size = fft.next_fast_len(len(fine), real=True)
    # The bilinear image of the filter is causal, so the end wraps round into the lead-in alone.
    s = 1j * np.tan(np.pi * fft.rfftfreq(size)) / (np.pi * interval * _CUTOFF * rate)
    gain = 1 / (1 + np.sqrt(2) * s + s * s)
    past = np.outer(np.exp(2j * np.pi * frequency * fine[:lead]), before).real
    samples = np.empty((len(channels), len(time)))
    for index, channel in enumerate(channels):
        spectrum = fft.rfft(np.r_[past[:, index], channel], size)
        samples[index] = np.interp(time, fine, fft.irfft(gain * spectrum, size)[: len(fine)])
    return time, samples
