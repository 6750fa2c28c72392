"""Windowed Fourier coefficients in a band."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft

_RAMP_SHARE = 0.05  # of the trial, at each end
_RAMP_CYCLES = 1.6  # of fmin: keeps slow drift out of the band
_BLOCK_SAMPLES = 65536  # samples transformed at once, so that they stay in cache


def as_complex(coefs: np.ndarray, dtype: type = complex) -> np.ndarray:
    """Join the real and the imaginary parts that `Band.transform` returns."""
    real, imaginary = np.split(coefs, 2, axis=-1)
    joined: np.ndarray = np.empty(real.shape, dtype)
    joined.real, joined.imag = real, imaginary
    return joined


class _Taper(NamedTuple):
    window: np.ndarray
    of_constant: np.ndarray  # the band's coefficients of 1: a mean is removed cheaply from these


@dataclass(frozen=True)
class Band:
    """A frequency band in a stretch of each trial, and how its power is measured.

    With ``paper``, this is the paper's Hann window and mean log amplitude over bins. Otherwise it
    is the log of the band's RMS amplitude under a Tukey window, which wastes far less of the trial.
    """

    sfreq: float
    fmin: float
    fmax: float
    start: int
    stop: int
    paper: bool = False

    @property
    def n_times(self) -> int:
        return self.stop - self.start

    @cached_property
    def n_fft(self) -> int:
        return self.n_times if self.paper else scipy.fft.next_fast_len(self.n_times, real=True)

    @cached_property
    def bins(self) -> slice:
        """The paper's bins: from the one at or below fmin to the one at or below fmax."""
        first, last = (int(f * self.n_fft / self.sfreq + 1e-9) for f in (self.fmin, self.fmax))
        return slice(first, last + 1)

    @property
    def n_bins(self) -> int:
        return self.bins.stop - self.bins.start

    @property
    def frequencies(self) -> np.ndarray:
        """Those of the bins, in Hz."""
        return np.arange(self.bins.start, self.bins.stop) * self.sfreq / self.n_fft

    @cached_property
    def _taper(self) -> _Taper:
        window = self._window(self.n_times)
        return _Taper(window, scipy.fft.rfft(window, self.n_fft)[self.bins])

    def _window(self, n_times: int) -> np.ndarray:
        if self.paper:
            return np.hanning(n_times) / n_times
        cycle = self.sfreq / self.fmin if self.fmin else np.inf
        ramp = int(np.clip(_RAMP_CYCLES * cycle, _RAMP_SHARE * n_times, n_times // 2))
        window = np.ones(n_times)
        window[:ramp] = np.hanning(2 * ramp + 1)[:ramp]
        window[n_times - ramp :] = window[:ramp][::-1]
        # Scaled so that the squared coefficients sum to the band's variance.
        return window * np.sqrt(2 / (self.n_fft * max(float(window @ window), 1.0)))

    def transform(self, signals: np.ndarray) -> np.ndarray:
        """Map (n_signals, n_times) to (n_signals, 2 * n_bins): real parts, then imaginary ones."""
        signals, taper = signals[:, self.start : self.stop], self._taper
        coefs = np.empty((len(signals), 2, self.n_bins))
        step = max(1, _BLOCK_SAMPLES // self.n_fft)
        averaging = np.full((signals.shape[1], 1), 1 / signals.shape[1])  # quicker than `mean`
        for first in range(0, len(signals), step):
            rows = slice(first, first + step)
            spectrum = scipy.fft.rfft(signals[rows] * taper.window, self.n_fft)[:, self.bins]
            spectrum -= signals[rows] @ averaging * taper.of_constant
            coefs[rows, 0], coefs[rows, 1] = spectrum.real, spectrum.imag
        return coefs.reshape(len(signals), -1)

    def log_amplitude(self, coefs: np.ndarray) -> np.ndarray:
        """Return the log-bandpower, in log-amplitude units, of coefficients on the last axis."""
        power = coefs[..., : self.n_bins] ** 2 + coefs[..., self.n_bins :] ** 2
        if not self.paper:
            power = power.sum(axis=-1, keepdims=True)
        return 0.5 * np.log(np.where(power > 0, power, 1)).mean(axis=-1)  # the paper's log 0 = 0

    def halves(self, spectra: np.ndarray) -> np.ndarray:
        """Map complex coefficients to the log-bandpower of each half of a trial, on the last axis.

        A signal with one bin, or none, has no course in time, and gives zeros.
        """
        if self.n_bins == 1 or not spectra.any():
            return np.zeros((*spectra.shape[:-1], 2))
        powers = np.abs(scipy.fft.ifft(spectra)) ** 2
        n_early = max(1, round(self.n_bins * self.n_times / self.n_fft / 2))
        halves = np.add.reduceat(powers, [0, n_early], axis=-1)
        return floored_levels(halves / halves.sum(axis=-1, keepdims=True).mean(axis=0))


def floored_levels(powers: np.ndarray) -> np.ndarray:
    """The powers have a mean near 1, and the floor keeps a silent trial from counting for more."""
    return 0.5 * np.log(np.maximum(powers, 1e-12))
