"""The trials' covariances, and the space that they span."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

# --- Each trial's covariance, kept as a factor that is never larger than the matrix itself.

# Larger stacks of whitened matrices are kept in single precision. Reading them is most of the work,
# and little is lost.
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


# --- The space that the data span, and bases of it.

_RANK_TOLERANCE = 1e-12  # on eigenvalues, so 1e-6 on singular values: above float32 rounding
_GAP_CEILING, _GAP_RATIO = 1e-7, 1e3  # rounding under a DC offset shows as a cliff instead
_TYLER_STEPS = 2  # the first finds the loud trials, and the second those that they hid


@dataclass(frozen=True)
class Space:
    """The filters worth searching: those in the span of the searched channels' data."""

    basis: np.ndarray  # (n_channels, rank), orthonormal once each channel type is scaled
    whitener: np.ndarray  # (n_channels, rank), the same span with identity covariance

    @property
    def rank(self) -> int:
        return self.basis.shape[1]


def type_variances(variances: np.ndarray, channel_types: np.ndarray) -> np.ndarray:
    """Return for each channel the mean variance of its type, or 1 if that is silent."""
    typical = np.ones(len(variances))
    for kind in np.unique(channel_types):
        members = channel_types == kind
        typical[members] = variances[members].mean() or 1.0
    return typical


def data_space(
    cov: np.ndarray,
    channel_types: np.ndarray | None = None,
    search: np.ndarray | None = None,
    rank: int | None = None,
) -> Space:
    """Find the span of the channels ``search``; ``rank`` caps it at the strongest directions.

    By default it takes all channels, as one type.
    """
    channel_types = np.zeros(len(cov)) if channel_types is None else channel_types
    search = np.arange(len(cov)) if search is None else search
    sd = np.sqrt(np.diag(cov))
    scale = np.sqrt(type_variances(sd**2, channel_types))
    live = search[sd[search] > 1e-7 * scale[search]]
    block = cov[np.ix_(live, live)]
    # The rank is read off the correlations, so that one loud channel cannot hide the rest.
    found = _numerical_rank(block / np.outer(sd[live], sd[live])) if len(live) else 0
    variances, axes = np.linalg.eigh(block / np.outer(scale[live], scale[live]))
    keep = np.argsort(-variances)[: min(found, rank or found, np.sum(variances > 0))]
    basis = np.zeros((len(cov), len(keep)))
    basis[live] = fix_signs(axes[:, keep]) / scale[live, None]
    return Space(basis, basis / np.sqrt(variances[keep]))


class Whitening(NamedTuple):
    """Coordinates that no loud trial dominates."""

    whitener: np.ndarray  # (n_channels, rank)
    loudness: np.ndarray  # (n_trials,)


def robust_whitener(covs: Covariances, whitener: np.ndarray) -> Whitening:
    """Move a whitener towards that of Tyler's covariance."""
    for _ in range(_TYLER_STEPS):
        loudness = np.maximum(covs.powers(whitener.T).mean(axis=1), 1e-9)
        mean = covs.weighted_mean(1 / loudness)
        variances, axes = np.linalg.eigh(whitener.T @ mean @ whitener)
        whitener = whitener @ (axes / np.sqrt(variances)) @ axes.T
    return Whitening(whitener, loudness)


def _numerical_rank(correlations: np.ndarray) -> int:
    values = np.linalg.eigvalsh(correlations)[::-1]
    values = values[values > _RANK_TOLERANCE * values[0]]
    cliffs = (values[1:] < _GAP_CEILING) & (values[:-1] > _GAP_RATIO * values[1:])
    return int(np.flatnonzero(cliffs)[-1] + 1) if cliffs.any() else len(values)


def fix_signs(axes: np.ndarray) -> np.ndarray:
    """Make each column's largest entry positive, so that channel order does not matter."""
    if not axes.size:
        return axes
    return axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])


def complement(vectors: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis, in columns, of all that is orthogonal to the rows."""
    if not len(vectors):
        return np.eye(vectors.shape[1])
    return scipy.linalg.qr(vectors.T)[0][:, len(vectors) :]


# --- Stacks of symmetric matrices, of which only one triangle is kept.


class _Triangle(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    counts: np.ndarray  # how often each entry stands in the whole matrix
    flat: np.ndarray  # where each entry stands in the flattened matrix
    entries: np.ndarray  # (size, size): where each entry of the whole matrix is kept


@lru_cache(maxsize=4)
def _triangle(size: int) -> _Triangle:
    rows, columns = np.triu_indices(size)
    entries = np.empty((size, size), np.intp)
    entries[rows, columns] = entries[columns, rows] = np.arange(len(rows))
    counts = np.where(rows == columns, 1, 2).astype(np.float32)
    return _Triangle(rows, columns, counts, rows * size + columns, entries)


@dataclass(frozen=True)
class Packed:
    """One symmetric matrix M per trial. Vectors are given in rows."""

    values: np.ndarray  # (n_distinct_trials, size * (size + 1) / 2)
    size: int
    rows: np.ndarray | None = None  # of each trial in ``values``, if some trials repeat

    @classmethod
    def empty(cls, n_trials: int, size: int, dtype: type) -> "Packed":
        """Return room for the matrices."""
        return cls(np.empty((n_trials, size * (size + 1) // 2), dtype), size)

    @classmethod
    def of(cls, factors: np.ndarray) -> "Packed":
        """Return the matrices F' F."""
        packed = cls.empty(len(factors), factors.shape[2], float)
        for index, factor in enumerate(factors):
            packed.store(index, factor.T @ factor)
        return packed

    def __getitem__(self, index: np.ndarray) -> "Packed":
        """Return a resample, in which each distinct trial is kept once."""
        distinct, rows = np.unique(index, return_inverse=True)
        return Packed(self.values[distinct], self.size, rows)

    def __len__(self) -> int:
        return len(self.values if self.rows is None else self.rows)

    def store(self, index: int, matrix: np.ndarray) -> None:
        """Keep a matrix, of which only the upper triangle is read."""
        self.values[index] = matrix.take(_triangle(self.size).flat)

    def matrix(self, index: int) -> np.ndarray:
        """Return one whole matrix."""
        return self.values[index].take(_triangle(self.size).entries)

    def sums(self, weights: np.ndarray) -> np.ndarray:
        """Return the weighted sum of the matrices, or one for each row of weights."""
        if self.rows is not None:
            merged = [np.bincount(self.rows, each) for each in np.atleast_2d(weights)]
            weights = np.reshape(merged, (*weights.shape[:-1], -1))
        summed = weights.astype(self.values.dtype) @ self.values
        return summed.take(_triangle(self.size).entries, axis=-1)

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean matrix, in double precision."""
        return self.sums(np.ones(len(self))).astype(float) / len(self)

    def quadratic(self, vectors: np.ndarray) -> np.ndarray:
        """Return x' M x, as (n_trials,) for one vector or as (n_vectors, n_trials)."""
        triangle, vectors = _triangle(self.size), vectors.astype(self.values.dtype)
        outer = vectors.take(triangle.rows, axis=-1) * vectors.take(triangle.columns, axis=-1)
        outer *= triangle.counts
        forms = self.values @ outer.T
        return (forms if self.rows is None else forms[self.rows]).T


def upper_inverse(matrix: np.ndarray) -> np.ndarray:
    """Return the inverse of a positive definite matrix, in the upper triangle alone."""
    cholesky, invert = scipy.linalg.get_lapack_funcs(("potrf", "potri"), (matrix,))
    return invert(cholesky(matrix.T)[0], overwrite_c=True)[0]


def solve_definite(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solve one positive definite system for each row, in the precision of the matrices."""
    solve = scipy.linalg.get_lapack_funcs("posv", (matrices,))
    solutions = np.empty(vectors.shape)
    for row, (matrix, vector) in enumerate(zip(matrices, vectors)):
        _, solution, failed = solve(matrix.T, vector, lower=True)
        solutions[row] = np.linalg.lstsq(matrix, vector)[0] if failed else solution
    return solutions
