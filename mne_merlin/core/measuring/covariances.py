"""Each trial's covariance, kept as a factor that is never larger than the matrix itself."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg

# Larger arrays of coefficients or of whitened matrices are kept in single precision. Reading them
# is most of the work, and little is lost.
MAX_DOUBLES = 2**21
_BLOCK_BYTES = 2**19  # of trials handled at once, so that they and their products stay in cache


@dataclass(frozen=True)
class Covariances:
    """The matrices F' F of the factors F. Filters are given in rows."""

    factors: np.ndarray  # (n_trials, n_rows, n_channels)

    def __len__(self) -> int:
        return len(self.factors)

    def __getitem__(self, index: np.ndarray | slice) -> "Covariances":
        return Covariances(self.factors[index])

    def blocks(self) -> Iterator[slice]:
        """Yield runs of trials that are small enough to work on at once."""
        step = max(1, _BLOCK_BYTES // max(1, self.factors[0].nbytes))
        return (slice(first, first + step) for first in range(0, len(self), step))

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean over trials."""
        rows = self.factors.reshape(-1, self.factors.shape[2])
        return rows.T @ rows / len(self)

    def weighted_mean(self, weights: np.ndarray) -> np.ndarray:
        """Return the mean of the matrices, each times its positive weight."""
        n_channels = self.factors.shape[2]
        total = np.zeros((n_channels, n_channels))
        for block in self.blocks():
            scaled = self.factors[block] * np.sqrt(weights[block, None, None])
            rows = scaled.reshape(-1, n_channels)
            total += rows.T @ rows
        return total / len(self)

    def outputs(self, filters: np.ndarray) -> np.ndarray:
        """Return the factors as one filter, or several, pass them."""
        n_trials, n_rows, n_channels = self.factors.shape
        passed = self.factors.reshape(-1, n_channels) @ filters.T
        return passed.reshape(n_trials, n_rows, *filters.shape[:-1])

    def powers(self, filters: np.ndarray) -> np.ndarray:
        """Return the variance that is passed, as (n_trials,) or as (n_trials, n_filters)."""
        passed = (self[block].outputs(filters) for block in self.blocks())
        return np.concatenate([np.einsum("nr...,nr...->n...", each, each) for each in passed])

    def standardised(self, filters: np.ndarray) -> np.ndarray:
        """Return the filters, scaled so that each passes a mean variance of 1."""
        return filters / np.sqrt(np.sum(filters @ self.mean * filters, axis=1, keepdims=True))

    def levels(self, filters: np.ndarray) -> np.ndarray:
        """Return the log-bandpower, in log-amplitude units and with the shape of `powers`."""
        return 0.5 * np.log(np.maximum(self.powers(filters), np.finfo(float).tiny))


def factor(coefs: np.ndarray) -> np.ndarray:
    """Return a factor of ``coefs @ coefs.T``, with no more rows than ``coefs`` has channels."""
    n_channels, n_coefs = coefs.shape
    if n_coefs <= n_channels:
        return coefs.T
    cov = coefs @ coefs.T
    if not np.isfinite(cov).all():
        return np.full_like(cov, np.nan)
    sd = np.sqrt(np.diag(cov))
    sd[sd == 0] = 1
    # Pivots cope with lost rank, and correlations with channels in different units.
    upper, pivots, rank, _ = scipy.linalg.lapack.dpstrf((cov / sd / sd[:, None]).T)
    upper *= _upper_mask(n_channels)
    upper[rank:] = 0
    return upper[:, np.argsort(pivots)] * sd


@lru_cache(maxsize=4)
def _upper_mask(size: int) -> np.ndarray:
    return np.tri(size).T
