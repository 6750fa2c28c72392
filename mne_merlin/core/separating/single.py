"""Separate single sources from whitened trial covariances.

A source whose waveform is uncorrelated with the rest of the data within every trial, and whose
power changes between trials, has a filter w and a pattern a that maximise the Gaussian likelihood

    2 log|w'a| - mean log(w' K_i w) - mean log(a' inv(K_i) a).

Unlike the MERLiN contrast, which sees one number per trial, this uses every Fourier coefficient.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from ... import limits
from ..linear import unit
from ..measuring.covariances import MAX_DOUBLES, Covariances
from ..measuring.packed import Packed, solve_definite, upper_inverse
from ..measuring.space import complement

_SHRINKAGE = 0.3  # a trial's covariance is too noisy to invert as it is
_LOUD = 1.3  # trials louder than this many times the median count for less
_LOST_DIRECTION = 0.01  # of its variance: with less left, the whitener no longer serves


@dataclass(frozen=True)
class WhiteSources:
    """Separated sources, one per row, in whitened coordinates."""

    filters: np.ndarray
    patterns: np.ndarray

    def are_new(self, known: np.ndarray) -> np.ndarray:
        """Return which are none of the known patterns."""
        return np.abs(self.patterns @ known.T).max(axis=1, initial=0) < limits.SAME_WAVEFORM


@dataclass(frozen=True)
class WhiteTrials:
    """Trial covariances, whitened so that no loud trial dominates, and their inverses."""

    whitener: np.ndarray  # (n_channels, rank)
    loudness: np.ndarray  # (n_trials,)
    covs: Packed
    precisions: Packed  # each times its trial's loudness
    variability: np.ndarray  # (rank, rank): how much each direction's precision varies over trials

    @classmethod
    def of(cls, covs: Covariances, whitener: np.ndarray, loudness: np.ndarray) -> "WhiteTrials":
        """Whiten and invert every trial."""
        n_trials, rank = len(covs), whitener.shape[1]
        dtype = np.float64 if n_trials * rank**2 <= MAX_DOUBLES else np.float32
        white, precisions = Packed.empty(n_trials, rank, dtype), Packed.empty(n_trials, rank, dtype)
        loading, squares = np.diag(np.full(rank, _SHRINKAGE, dtype)), np.zeros((rank, rank))
        for index, factor in enumerate(covs.factors):
            factor = (factor @ whitener).astype(dtype)
            cov = factor.T @ factor
            white.store(index, cov)
            precisions.store(index, upper_inverse(cov / dtype(loudness[index]) + loading))
            precision = precisions.matrix(index)
            squares += precision.T @ precision
        mean = precisions.mean
        return cls(whitener, loudness, white, precisions, squares / n_trials - mean @ mean)

    def __getitem__(self, index: np.ndarray) -> "WhiteTrials":
        """Return a resample, in the coordinates of all trials."""
        chosen = {name: getattr(self, name)[index] for name in ("loudness", "covs", "precisions")}
        return replace(self, **chosen)

    @cached_property
    def weights(self) -> np.ndarray:
        """How much each trial counts."""
        return np.minimum(1, _LOUD * np.median(self.loudness) / self.loudness) ** 2

    def spans_its_space(self) -> bool:
        """Return whether every direction still varies, which in a resample it may not."""
        shifted = self.covs.mean - _LOST_DIRECTION * np.eye(self.covs.size)
        return not scipy.linalg.lapack.dpotrf(shifted)[1]

    def separate(self, patterns: np.ndarray, n_steps: int) -> WhiteSources:
        """Move patterns towards the nearest single sources, by alternating exact updates."""
        filters = patterns = unit(patterns)
        for _ in range(n_steps):
            filters = unit(solve_definite(_balanced_means(self.covs, filters), patterns))
            patterns = unit(solve_definite(_balanced_means(self.precisions, patterns), filters))
        return WhiteSources(filters, patterns)

    def background_precision(self, pattern: np.ndarray) -> np.ndarray:
        """Return the matrix R by which a filter w near this source has the pattern inv(R) w."""
        return _balanced_means(self.precisions, pattern[None])[0].astype(float)

    def steady_basis(self, excluded: np.ndarray) -> np.ndarray:
        """Return a basis of all that is orthogonal to the rows, in which precisions vary alike.

        In any other, a muscle that varies much outdoes a faint source that follows closely.
        """
        basis = complement(excluded)
        variances, axes = np.linalg.eigh(basis.T @ self.variability @ basis)
        # Applied on both sides, this divides by a standard deviation, which gives a correlation.
        return basis @ axes / np.maximum(variances, 1e-12) ** 0.25

    def starts(self, targets: list[tuple[np.ndarray, int]], basis: np.ndarray) -> np.ndarray:
        """Return, for each (target, count), the directions whose power follows it most closely.

        Precisions are bounded, so a burst in one trial cannot win as it would with covariances.
        """
        weights, found = self.weights, []
        for target, count in targets:
            trend = self.precisions.sums(weights * (target - np.average(target, weights=weights)))
            strengths, directions = np.linalg.eigh(basis.T @ trend @ basis)
            strongest = np.argsort(-np.abs(strengths))[:count]
            found.append((basis @ directions[:, strongest]).T)
        return unit(np.vstack(found))


def _balanced_means(stack: Packed, vectors: np.ndarray) -> np.ndarray:
    """Return, for each row x, the mean of M / (x' M x) over the matrices M."""
    sizes = stack.quadratic(vectors)
    least = np.sqrt(np.finfo(sizes.dtype).eps) * sizes.mean(axis=1, keepdims=True)
    return stack.sums(1 / np.maximum(sizes, least) / sizes.shape[1])
