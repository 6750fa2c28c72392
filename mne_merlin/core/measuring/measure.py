"""The one pass over the data."""

import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..threads import single_threaded, thread_budget
from .covariances import MAX_DOUBLES, Covariances, factor
from .gaps import Gaps
from .spectra import Band
from .tilt import Tilt

_MAX_THREADS = 4  # the pass is bound by memory beyond this
_THREADED_SAMPLES = 200_000  # shorter trials are done before a thread wakes


class Summary:
    """What is kept of each trial in one band. No filter is needed for it.

    The channels are ``projector @ signals``, or the signals themselves with no projector. ``shape``
    is (n_trials, n_channels). ``waveforms`` asks for the Fourier coefficients. ``means`` holds
    orthonormal weights over the trials in its columns, and ``evoked`` is the sum of the trials'
    coefficients under each. A NaN in a trial makes its factor NaN too.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        projector: np.ndarray | None,
        band: Band,
        waveforms: bool = True,
        means: np.ndarray | None = None,
    ) -> None:
        n_trials, n_channels = shape
        self.band, self._projector, self._adding = band, projector, threading.Lock()
        self._means = np.empty((n_trials, 0)) if means is None else means
        n_coefs = 2 * band.n_bins
        self.covs = Covariances(np.empty((n_trials, min(n_coefs, n_channels), n_channels)))
        self.coefs = self._room_for_coefs(shape, n_coefs if waveforms or band.paper else 0)
        self.evoked = np.zeros((self._means.shape[1], n_channels, n_coefs))

    def _room_for_coefs(self, shape: tuple[int, int], n_coefs: int) -> np.ndarray:
        if self.band.paper or not n_coefs:
            return np.empty((*shape, n_coefs))
        if n_coefs <= shape[1]:  # so few are their own factor
            return self.covs.factors.transpose(0, 2, 1)
        many = np.prod(shape) * n_coefs > MAX_DOUBLES
        return np.empty((*shape, n_coefs), np.float32 if many else float)

    def add(self, index: int, signals: np.ndarray) -> None:
        """Measure one trial. Threads may do this at once."""
        coefs = self.band.transform(signals)
        coefs = coefs if self._projector is None else self._projector @ coefs
        self.covs.factors[index] = factor(coefs)
        if self.coefs.size:
            self.coefs[index] = coefs
        with self._adding:
            for total, weight in zip(self.evoked, self._means[index]):
                total += weight * coefs


def measure(
    blocks: Iterable[np.ndarray],
    rows: np.ndarray,
    summaries: Sequence[Summary],
    gaps: Gaps,
    tilt: Tilt | None = None,
) -> None:
    """Add these rows of each trial, in blocks of (n_trials, n_rows, n_times), to each summary."""
    take = slice(rows[0], rows[-1] + 1) if np.all(np.diff(rows) == 1) else rows  # a slice is free

    @np.errstate(invalid="ignore", over="ignore")
    def add(index: int, trial: np.ndarray) -> None:
        signals = gaps.fill(index, trial[take])
        for summary in summaries:
            summary.add(index, signals)
        if tilt is not None:
            tilt.add(index, signals)

    n_threads = min(thread_budget(), _MAX_THREADS)
    longest = max(summary.band.n_times for summary in summaries)
    threaded = n_threads > 1 and len(rows) * longest >= _THREADED_SAMPLES
    done = 0
    with single_threaded(), ThreadPoolExecutor(n_threads) as pool:
        for block in blocks:
            indices = range(done, done + len(block))
            list(pool.map(add, indices, block) if threaded else map(add, indices, block))
            done += len(block)
