"""Separate single sources from whitened trial covariances.

A source whose waveform is uncorrelated with the rest of the data within every trial, and whose
power changes between trials, has a filter w and a pattern a that maximise the Gaussian likelihood

    2 log|w'a| - mean log(w' K_i w) - mean log(a' inv(K_i) a).

Unlike the MERLiN contrast, which sees one number per trial, this uses every Fourier coefficient.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .space import complement
from .stats import unit

_SHRINKAGE = 0.3  # a trial's covariance is too noisy to invert as it is
_LOUD = 1.3  # trials louder than this many times the median count for less
_BLOCK_BYTES = 2**19


@dataclass(frozen=True)
class Sources:
    """Separated sources, one per row, in whitened coordinates."""

    filters: np.ndarray
    patterns: np.ndarray


def _quadratic(stack: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return x' M x for each row x and each matrix M, as (n_vectors, n_matrices)."""
    outer = vectors[:, :, None] * vectors[:, None, :]
    return outer.reshape(len(vectors), -1) @ stack.reshape(len(stack), -1).T


def _balanced_means(stack: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return, for each row x, the mean of M / (x' M x) over the matrices M."""
    sizes = _quadratic(stack, vectors)
    weights = 1 / np.maximum(sizes, 1e-9 * sizes.mean(axis=1, keepdims=True))
    return np.tensordot(weights / len(stack), stack, 1)


def robust_whitener(covs: np.ndarray, whitener: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take two steps towards Tyler's robust covariance. Return each trial's loudness too."""
    for _ in range(2):
        loudness = np.tensordot(covs, whitener @ whitener.T, 2) / whitener.shape[1]
        loudness = np.maximum(loudness, 1e-9)
        mean = np.tensordot(1 / loudness, covs, 1) / len(covs)
        variances, axes = np.linalg.eigh(whitener.T @ mean @ whitener)
        whitener = whitener @ (axes / np.sqrt(variances)) @ axes.T
    return whitener, loudness


class WhiteTrials:
    """Trial covariances, whitened so that no loud trial dominates, and their inverses."""

    def __init__(self, covs: np.ndarray, whitener: np.ndarray) -> None:
        n_trials, rank = len(covs), whitener.shape[1]
        whitener, self.loudness = robust_whitener(covs, whitener)
        self.whitener = whitener
        self.weights = np.minimum(1, _LOUD * np.median(self.loudness) / self.loudness) ** 2
        self.covs = np.empty((n_trials, rank, rank))
        self.precisions = np.empty_like(self.covs)  # each times its trial's loudness
        step = max(1, _BLOCK_BYTES // covs[0].nbytes)
        for first in range(0, n_trials, step):
            part = slice(first, first + step)
            self.covs[part] = whitener.T @ covs[part] @ whitener
            scaled = self.covs[part] / self.loudness[part, None, None]
            self.precisions[part] = np.linalg.inv(scaled + _SHRINKAGE * np.eye(rank))

    def colouring(self, covs: np.ndarray) -> np.ndarray:
        """Return the matrix that takes whitened patterns, in rows, to all channels of ``covs``."""
        return self.whitener.T @ np.tensordot(1 / self.loudness, covs, 1) / len(covs)

    def log_amplitudes(self, filters: np.ndarray) -> np.ndarray:
        """Return each filter's log-bandpower, as (n_filters, n_trials)."""
        return 0.5 * np.log(np.maximum(_quadratic(self.covs, filters), 1e-300))

    def separate(self, patterns: np.ndarray, n_steps: int) -> Sources:
        """Move patterns towards the nearest single sources, by alternating exact updates."""
        filters = patterns = unit(patterns)
        for _ in range(n_steps):
            filters = _solve(_balanced_means(self.covs, filters), patterns)
            patterns = _solve(_balanced_means(self.precisions, patterns), filters)
        return Sources(filters, patterns)

    def background_precision(self, pattern: np.ndarray) -> np.ndarray:
        """Return the matrix R by which a filter w near this source has the pattern inv(R) w."""
        return _balanced_means(self.precisions, pattern[None])[0]

    @cached_property
    def _variability(self) -> np.ndarray:
        """How much each direction's precision varies over trials."""
        rows, mean = self.precisions.reshape(-1, self.covs.shape[1]), self.precisions.mean(axis=0)
        return rows.T @ rows / len(self.covs) - mean @ mean

    def starts(self, targets: list[tuple[np.ndarray, int]], excluded: np.ndarray) -> np.ndarray:
        """Return, for each (target, count), the directions whose power follows it most closely.

        Precisions are bounded, so a burst in one trial cannot win as it would with covariances.
        """
        basis = complement(excluded)
        variances, axes = np.linalg.eigh(basis.T @ self._variability @ basis)
        # Applied on both sides, this divides by a standard deviation, which gives a correlation.
        basis = basis @ axes / np.maximum(variances, 1e-12) ** 0.25
        found = []
        for target, count in targets:
            centred = self.weights * (target - np.average(target, weights=self.weights))
            trend = np.tensordot(centred, self.precisions, 1)
            strengths, directions = np.linalg.eigh(basis.T @ trend @ basis)
            found.append((basis @ directions[:, np.argsort(-np.abs(strengths))[:count]]).T)
        return unit(np.vstack(found))


def _solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return unit(np.linalg.solve(matrices, vectors[..., None])[..., 0])
