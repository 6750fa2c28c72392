"""How one source's amplitude follows another's within trials."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..linear import residuals
from .delay import Delay, fit_delay
from .spectra import Band

_SMOOTHING = 0.06  # s: the standard deviation of a Gaussian over the power, before its log is taken
_RATE = 20.0  # Hz, of the envelopes
_SHORTEST = 0.9  # s that two windows must share; less holds hardly one burst
_SLOW, _FASTEST = 1.0, 3.0  # Hz: the changes that count for the slope, and for the delay
_RAMP = 0.25  # s at each end. Sharp ends would pull the delay towards 0.
REACH = 0.4  # s: the longest delay


def common_times(first: Band, second: Band) -> np.ndarray:
    """Return times from the trial's start that lie in both windows, or none if they are few."""
    start, stop = max(first.start, second.start), min(first.stop, second.stop)
    usable = stop - start >= _SHORTEST * first.sfreq and min(first.n_bins, second.n_bins) > 2
    return np.arange(start / first.sfreq, stop / first.sfreq if usable else 0, 1 / _RATE)


def log_envelopes(spectra: np.ndarray, band: Band, times: np.ndarray) -> np.ndarray:
    """Map complex coefficients of shape (n_trials, n_bins) to (n_trials, n_times)."""
    period = band.n_fft / band.sfreq
    size = scipy.fft.next_fast_len(max(2 * band.n_bins, int(2 * _RATE * period)))
    powers = np.abs(scipy.fft.ifft(spectra, size)) ** 2
    kernel = np.exp(-2 * (np.pi * _SMOOTHING * scipy.fft.rfftfreq(size, period / size)) ** 2)
    smooth = scipy.fft.irfft(scipy.fft.rfft(powers) * kernel, size)
    before, part = np.divmod((times - band.start / band.sfreq) * size / period, 1)
    at = before.astype(int)
    smooth = (1 - part) * smooth[:, at % size] + part * smooth[:, (at + 1) % size]
    return 0.5 * np.log(np.maximum(smooth, 1e-6 * smooth.mean() + 1e-300))


@dataclass(frozen=True)
class EnvelopePair:
    """The spectra of two log envelopes, as (n_trials, n_frequencies)."""

    cause: np.ndarray
    effect: np.ndarray
    frequencies: np.ndarray

    @classmethod
    def of(cls, cause: np.ndarray, effect: np.ndarray, *given: np.ndarray) -> "EnvelopePair":
        """Keep what varies within trials, and is not a time course that the design explains."""
        times = (np.arange(cause.shape[1]) + 0.5) / _RATE
        taper = np.sin(np.pi / 2 * np.minimum(1, np.minimum(times, times[::-1]) / _RAMP)) ** 2
        both = np.array([residuals(each, *given) for each in (cause, effect)])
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
        weights = np.exp(-0.5 * (self.frequencies / _SLOW) ** 2) / np.sqrt(powers + 1e-300)
        return fit_delay(cross * weights, self.frequencies, REACH, free_phase=False)

    def slope(self, delay: float) -> float:
        """Return that of the follower's slow changes on the leader's."""
        slow = self.frequencies <= _SLOW
        leader = self.cause if delay >= 0 else self.effect
        turns = np.exp(2j * np.pi * self.frequencies * delay)
        shared = np.sum((self.effect * self.cause.conj() * turns).real[:, slow])
        return float(shared / max(np.sum(np.abs(leader[:, slow]) ** 2), 1e-300))

    def correlations(self, lags: np.ndarray) -> np.ndarray:
        """Return the cross-correlation at these delays of the effect."""
        total = np.sum(self.effect * self.cause.conj(), axis=0)
        size = np.linalg.norm(self.cause) * np.linalg.norm(self.effect) or 1.0
        return (np.exp(2j * np.pi * np.outer(lags, self.frequencies)) @ total).real / size
