"""The one pass over the data, and the per-trial summaries that everything else works on."""

import threading
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from .spectra import Band
from .threads import single_threaded, thread_budget

_PER_TRIAL = {"per_trial": True}
_MAX_THREADS = 4  # the pass is bound by memory beyond this
_THREADED_SAMPLES = 200_000  # shorter trials are done before a thread wakes


@dataclass(frozen=True)
class Trials:
    """Band summaries of a session, trials first. Nothing here mixes one trial with another."""

    band: Band
    cause_band: Band
    v: np.ndarray | None  # None if the cause was computed elsewhere
    channel_types: np.ndarray
    stim: np.ndarray = field(metadata=_PER_TRIAL)  # (n_trials, n_contrasts)
    covariates: np.ndarray = field(metadata=_PER_TRIAL)  # (n_trials, n_covariates)
    covs: np.ndarray = field(metadata=_PER_TRIAL)  # (n_trials, n_channels, n_channels)
    # The part of covs from each trial's first half, if it was asked for, and empty otherwise.
    early_covs: np.ndarray = field(metadata=_PER_TRIAL)
    cause: np.ndarray = field(metadata=_PER_TRIAL)
    cause_halves: np.ndarray = field(metadata=_PER_TRIAL)  # (n_trials, 2)
    # Each channel's covariance with the cause's waveform, in the cause's band.
    cause_covs: np.ndarray = field(metadata=_PER_TRIAL)
    # Each channel's imaginary cross-spectrum with that waveform, summed over the effect's band.
    lagged: np.ndarray = field(metadata=_PER_TRIAL)
    # (n_trials, n_channels, 2 * n_bins) for the paper's method, and empty otherwise.
    coefs: np.ndarray = field(metadata=_PER_TRIAL)

    def __len__(self) -> int:
        return len(self.covs)

    def __getitem__(self, index: np.ndarray | slice) -> "Trials":
        names = [item.name for item in fields(self) if item.metadata]
        return replace(self, **{name: getattr(self, name)[index] for name in names})

    @property
    def shares_band(self) -> bool:
        """Whether the cause is a waveform's power in the effect's own band and window."""
        return self.v is not None and self.band == self.cause_band

    def effect(self, w: np.ndarray) -> np.ndarray:
        """Return the log-bandpower of the source that the filter ``w`` extracts."""
        if self.band.paper:
            return self.band.log_amplitude(w @ self.coefs)
        return 0.5 * np.log(np.maximum(self.covs @ w @ w, np.finfo(float).tiny))

    def coherency(self, w: np.ndarray) -> complex:
        """Return the band's coherency between the cause's waveform and that of ``w``."""
        if self.v is None:
            return complex(np.nan, np.nan)
        cov = self.covs.mean(axis=0)
        cross = complex(self.v @ cov @ w, self.lagged.mean(axis=0) @ w)
        return cross / np.sqrt((self.v @ cov @ self.v) * (w @ cov @ w))


def measure(
    blocks: Iterable[np.ndarray],
    shape: tuple[int, int],
    rows: np.ndarray,
    projector: np.ndarray | None,
    band: Band,
    cause_band: Band,
    v: np.ndarray | None,
    split: bool = False,
    means: np.ndarray | None = None,
) -> dict[str, Any]:
    """Reduce blocks of (n_trials, n_rows, n_times) to the measured fields of `Trials`.

    The channels are ``projector @ trial[rows]``, or ``trial[rows]`` with no projector.
    ``shape`` is (n_trials, n_channels). A NaN makes its trial's covariance NaN too.
    ``split`` asks for ``early_covs``. ``means`` holds orthonormal weights over the trials in its
    columns, and ``evoked`` is the sum of the trials' coefficients under each.
    """
    n_trials, n_channels = shape
    out = {
        "covs": np.empty((n_trials, n_channels, n_channels)),
        "early_covs": np.empty((n_trials, n_channels * split, n_channels * split)),
        "cause": np.zeros(n_trials),
        "cause_halves": np.zeros((n_trials, 2)),
        "cause_covs": np.zeros(shape),
        "lagged": np.zeros(shape),
        "coefs": np.empty((*shape, 2 * band.n_bins if band.paper else 0)),
    }
    take = slice(rows[0], rows[-1] + 1) if np.all(np.diff(rows) == 1) else rows  # a slice is free

    weights = np.empty((n_trials, 0)) if means is None else means
    evoked, adding = np.zeros((weights.shape[1], n_channels, 2 * band.n_bins)), threading.Lock()

    def project(values: np.ndarray) -> np.ndarray:
        return values if projector is None else projector @ values

    @np.errstate(invalid="ignore", over="ignore")
    def reduce(index: int, trial: np.ndarray) -> None:
        signals = trial[take]
        coefs = project(band.transform(signals))
        out["covs"][index] = coefs @ coefs.T
        with adding:
            for total, weight in zip(evoked, weights[index]):
                total += weight * coefs
        if split:
            out["early_covs"][index] = band.early_covariance(coefs)
        if band.paper:
            out["coefs"][index] = coefs
        if v is None:
            return
        waveform = (v if projector is None else v @ projector) @ signals
        cause = v @ coefs
        real, imaginary = cause.reshape(2, -1)
        out["lagged"][index] = coefs @ np.concatenate([imaginary, -real])
        if cause_band == band:
            out["cause_covs"][index] = out["covs"][index] @ v
        else:
            cause = cause_band.transform(waveform[None])[0]
            out["cause_covs"][index] = project(cause_band.covariance_with(signals, cause))
        out["cause"][index] = cause_band.log_amplitude(cause)
        out["cause_halves"][index] = cause_band.halves(waveform)

    n_threads = min(thread_budget(), _MAX_THREADS)
    threaded = n_threads > 1 and len(rows) * band.n_times >= _THREADED_SAMPLES
    done = 0
    with single_threaded(), ThreadPoolExecutor(n_threads) as pool:
        for block in blocks:
            indices = range(done, done + len(block))
            list(pool.map(reduce, indices, block) if threaded else map(reduce, indices, block))
            done += len(block)
    return out | {"evoked": evoked}
