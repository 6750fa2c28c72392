"""The space that the data span, and bases of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .covariances import Covariances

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
    cov: np.ndarray, channel_types: np.ndarray, search: np.ndarray, rank: int | None
) -> Space:
    """Find the span of the channels ``search``; ``rank`` caps it at the strongest directions."""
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
