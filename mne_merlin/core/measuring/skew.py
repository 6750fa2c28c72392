"""Channels that are out of step, as those of two amplifiers can be.

A source then leads its own field, and what lags passes for a second source that copies it. But such
delays belong to the channels, so every source shows the same ones, which no link between two
sources does. To first order, delays T make the imaginary cross-spectrum T R - R T, where R is the
real one. They are fitted to all sources at once.
"""

from functools import cached_property

import numpy as np

from .space import data_space
from .trials import Trials

_NOTABLE = 0.15  # imaginary coherency; a copy with less is 2% of a source's power
# Of that coherency. The channels' delays explain half or more of their own copies', and under a
# quarter of a true one's.
_EXPLAINED = 0.38


class Skew:
    """The channels' delays in one session. They are fitted only once a source lags."""

    def __init__(self, trials: Trials) -> None:
        self._trials = trials

    def explains(self, patterns: np.ndarray) -> np.ndarray:
        """Return which patterns, in rows, are the cause's own field, delayed by the channels."""
        trials, cov = self._trials, self._trials.covs.mean
        if trials.v is None or (lagged := trials.unit_lagged()) is None:
            return np.zeros(len(patterns), bool)
        filters = patterns @ self._whitener @ self._whitener.T
        sizes = np.sqrt(np.sum(filters @ cov * filters, axis=1))
        lags = np.abs(filters @ lagged.mean(axis=0)) > _NOTABLE * sizes
        if not lags.any():
            return lags
        observed, predicted = (filters @ each @ trials.v for each in self._imaginary_parts)
        return lags & (predicted * observed > _EXPLAINED * observed**2)

    @cached_property
    def _whitener(self) -> np.ndarray:
        cov = self._trials.covs.mean
        return data_space(cov, self._trials.channel_types, np.arange(len(cov)), None).whitener

    @cached_property
    def _imaginary_parts(self) -> tuple[np.ndarray, np.ndarray]:
        """The imaginary cross-spectrum, and its least-squares fit in whitened coordinates."""
        covs, whitener = self._trials.covs, self._whitener
        weights = 1 / covs.powers(whitener.T).mean(axis=1)  # so that no loud trial dominates
        real, one_way = covs.weighted_mean(weights), np.zeros(covs.mean.shape)
        for weight, coefs in zip(weights, self._trials.coefs):
            cosines, sines = np.split(coefs.astype(float), 2, axis=1)
            one_way += weight / len(weights) * sines @ cosines.T
        imaginary = one_way - one_way.T
        precision = whitener @ np.linalg.solve(whitener.T @ real @ whitener, whitener.T)
        projector = real @ precision
        normal = precision * real - projector * projector.T
        delays = np.linalg.pinv(normal, 1e-6, hermitian=True) @ np.diag(precision @ imaginary)
        return imaginary, delays[:, None] * real - real * delays
