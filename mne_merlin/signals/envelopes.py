"""How one source's amplitude follows another's within trials."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from .coherence import Delay, fit_delay
from .spectra import Band

_SMOOTHING = 0.06  # s: the standard deviation of a Gaussian over the power, before its log is taken
_RATE = 20.0  # Hz, of the envelopes
_SHORTEST = 0.9  # s that two windows must share; less holds hardly one burst
_LEAST_POWER = 1e-5  # of a signal's mean: keeps the log of a silent stretch finite
_SLOW, _SLOW_SMOOTHING = 0.5, 0.14  # Hz that count for a slope, and s of further smoothing for it
_COHERENT, _FASTEST = 0.7, 3.0  # Hz: the changes that count most for a delay, and at all
_RAMP = 0.25  # s at each end. Sharp ends would pull the delay towards 0.
REACH = 0.4  # s: the longest delay


def common_times(first: Band, second: Band) -> np.ndarray:
    """Return times from the trial's start that lie in both windows, or none if they are few."""
    start, stop = max(first.start, second.start), min(first.stop, second.stop)
    usable = stop - start >= _SHORTEST * first.sfreq and min(first.n_bins, second.n_bins) > 2
    return np.arange(start / first.sfreq, stop / first.sfreq if usable else 0, 1 / _RATE)


def power_envelopes(spectra: np.ndarray, band: Band, times: np.ndarray) -> np.ndarray:
    """Map complex coefficients, with trials first and bins last, to the power at these times."""
    period = band.n_fft / band.sfreq
    n_coarse = scipy.fft.next_fast_len(int(2 * _RATE * period), real=True)
    n_fine = scipy.fft.next_fast_len(max(band.n_bins + n_coarse // 4, n_coarse))  # no aliasing
    signals = scipy.fft.ifft(spectra, n_fine, norm="forward")
    changes = scipy.fft.rfft(signals.real**2 + signals.imag**2, norm="forward")
    changes = changes[..., : n_coarse // 4]
    frequencies = np.arange(changes.shape[-1]) / period
    changes *= np.exp(-2 * (np.pi * _SMOOTHING * frequencies) ** 2)
    smooth = scipy.fft.irfft(changes, n_coarse, norm="forward")
    before, part = np.divmod((times - band.start / band.sfreq) * n_coarse / period, 1)
    at, part = before.astype(int), part.astype(smooth.dtype)
    return (1 - part) * smooth[..., at % n_coarse] + part * smooth[..., (at + 1) % n_coarse]


def log_amplitudes(powers: np.ndarray) -> np.ndarray:
    """Return the log amplitude of powers whose mean is near 1."""
    return 0.5 * np.log(np.maximum(powers, _LEAST_POWER))


def slow_changes(powers: np.ndarray) -> np.ndarray:
    """Return how the log amplitude rises and falls within each trial, as cosines on the last axis.

    They are scaled like the trial's mean, which is left out. Faster changes are mostly the sampling
    noise of a power estimate, and a delay would attenuate a slope on them.
    """
    n_times = powers.shape[-1]
    frequencies = np.arange(n_times) * _RATE / (2 * n_times)
    n_smooth = min(n_times, max(8, int(np.sum(frequencies < 0.5 / _SLOW_SMOOTHING))))
    kernel = np.exp(-2 * (np.pi * _SLOW_SMOOTHING * frequencies[:n_smooth]) ** 2)
    cosines = scipy.fft.dct(powers, norm="forward")[..., :n_smooth] * kernel.astype(powers.dtype)
    levels = log_amplitudes(scipy.fft.idct(cosines, norm="forward"))
    n_slow = max(1, int(np.sum(frequencies <= _SLOW)) - 1)
    return scipy.fft.dct(levels, norm="ortho")[..., 1 : 1 + n_slow].astype(float) / n_smooth**0.5


@dataclass(frozen=True)
class EnvelopePair:
    """The spectra of two log envelopes, as (n_trials, n_frequencies)."""

    cause: np.ndarray
    effect: np.ndarray
    frequencies: np.ndarray

    @classmethod
    def of(cls, cause: np.ndarray, effect: np.ndarray) -> "EnvelopePair":
        """Transform two log envelopes of shape (n_trials, n_times)."""
        times = (np.arange(cause.shape[1]) + 0.5) / _RATE
        taper = np.sin(np.pi / 2 * np.minimum(1, np.minimum(times, times[::-1]) / _RAMP)) ** 2
        both = np.array([cause, effect])
        both -= np.average(both, axis=2, weights=taper)[:, :, None]
        size = scipy.fft.next_fast_len(len(times) + round(2 * REACH * _RATE))
        frequencies = scipy.fft.rfftfreq(size, 1 / _RATE)
        kept = (frequencies > 0) & (frequencies <= _FASTEST)
        spectra = scipy.fft.rfft(both * taper, size)[:, :, kept]
        return cls(spectra[0], spectra[1], frequencies[kept])

    def delay(self, sign: float) -> Delay:
        """Return that of the effect, for a link of this sign."""
        cross = sign * self.effect * self.cause.conj()
        powers = np.sum(np.abs(self.cause) ** 2, axis=0) * np.sum(np.abs(self.effect) ** 2, axis=0)
        # The slow changes are the coherent ones, and the fast ones would only add noise.
        weights = np.exp(-0.5 * (self.frequencies / _COHERENT) ** 2) / np.sqrt(powers + 1e-300)
        return fit_delay(cross * weights, self.frequencies, REACH, free_phase=False)

    def correlations(self, lags: np.ndarray) -> np.ndarray:
        """Return the cross-correlation at these delays of the effect."""
        total = np.sum(self.effect * self.cause.conj(), axis=0)
        size = np.linalg.norm(self.cause) * np.linalg.norm(self.effect) or 1.0
        return (np.exp(2j * np.pi * np.outer(lags, self.frequencies)) @ total).real / size
