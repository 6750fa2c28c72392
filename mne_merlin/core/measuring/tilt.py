"""Whether a source's spectrum rises with frequency, as a muscle's does, or falls."""

import threading
from dataclasses import dataclass

import numpy as np

from ... import limits
from .space import data_space
from .spectra import Band

LOW, HIGH = (7.0, 15.0), (30.0, 45.0)  # Hz: where rhythms peak, and muscles under any mains
_SHORTEST, _LONGEST = 0.25, 4.0  # s of a trial: what resolves these bands, and all that is needed
_ENOUGH = 120.0  # s in all
_PER_CHANNEL = 2  # coefficients; with fewer, a covariance cannot be inverted reliably


@dataclass(frozen=True)
class Spectra:
    """Whiteners of the spectral densities at `LOW` and `HIGH`."""

    low: np.ndarray
    high: np.ndarray
    typical: float  # the ratio of the second density to the first, in the median direction

    def tilts(self, patterns: np.ndarray) -> np.ndarray:
        """Return for each row 1 if its source's spectrum rises, -1 if it falls steeply, or 0.

        A density is the least that any filter passes which keeps the pattern (Capon's estimate),
        since a filter made for one band lets other sources through in another.
        """
        low, high = (np.sum((patterns @ each) ** 2, axis=1) for each in (self.low, self.high))
        ratios = low / np.maximum(high, 1e-300)
        falling = ratios < min(limits.FALLING, limits.ABOVE_TYPICAL * self.typical)
        rising = ratios > np.clip(limits.FLATTER * self.typical, *limits.FLAT_BOUNDS)
        return rising.astype(int) - falling


class Tilt:
    """The covariances at `LOW` and `HIGH`, from a sample of the trials. Threads may add at once."""

    def __init__(self, shape: tuple[int, int], projector: np.ndarray | None, window: Band) -> None:
        n_trials, n_channels = shape
        n_times = min(window.n_times, round(_LONGEST * window.sfreq))
        self._band = Band(window.sfreq, LOW[0], HIGH[1], window.start, window.start + n_times)
        self._every = max(1, int(n_trials * n_times / window.sfreq / _ENOUGH))
        frequencies = np.tile(self._band.frequencies, 2)
        self._parts = frequencies <= LOW[1], frequencies >= HIGH[0]
        self._projector, self._adding = projector, threading.Lock()
        self._covs, self._counts = np.zeros((2, n_channels, n_channels)), np.zeros(2)

    @staticmethod
    def can_measure(window: Band, highpass: float, lowpass: float) -> bool:
        """Return whether data with this passband show both bands in this window."""
        passed = highpass <= LOW[0] and np.mean(HIGH) < lowpass and HIGH[1] <= window.sfreq / 2
        return bool(passed) and window.n_times >= _SHORTEST * window.sfreq

    def add(self, index: int, signals: np.ndarray) -> None:
        """Measure one trial, if it belongs to the sample."""
        if index % self._every:
            return
        coefs = self._band.transform(signals)
        coefs = coefs if self._projector is None else self._projector @ coefs
        parts = [coefs[:, chosen] for chosen in self._parts]
        covs = [part @ part.T for part in parts]
        with self._adding:
            self._covs += covs
            self._counts += [part.shape[1] for part in parts]

    def spectra(self, channel_types: np.ndarray) -> "Spectra | None":
        """Return what the trials showed, or None if they were too few for the channels."""
        whiteners = []
        for cov, count in zip(self._covs, self._counts):
            space = data_space(cov, channel_types, np.arange(len(cov)), None)
            if count < _PER_CHANNEL * space.rank or not space.rank:
                return None
            whiteners.append(space.whitener * np.sqrt(count - space.rank + 1))  # unbiased
        low, high = whiteners
        typical = np.median(np.linalg.eigvalsh(low.T @ self._covs[1] @ low)) / self._counts[1]
        return Spectra(low, high, float(typical))
