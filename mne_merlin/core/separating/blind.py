"""The one separation of a band, in which the cause is looked for and the effect is tested."""

from dataclasses import dataclass

import numpy as np

from ..measuring.covariances import Covariances, factor
from ..measuring.measure import Summary
from ..measuring.space import Whitening, data_space, robust_whitener
from .alike import turn_alike
from .joint import JointSeparation

_ENOUGH = 60  # channels times parts of the band; at 32 channels, parts gain nothing
_PART_BINS = 5  # at least, in a part of a band; with fewer, its covariance is mostly noise


def _count_parts(coefs: np.ndarray) -> int:
    """Return how many parts a band is cut into, so that the sources' spectra tell them apart too.

    Few channels otherwise leave rhythms mixed, which misplaces them.
    """
    _, n_channels, n_coefs = coefs.shape
    return max(1, min(_ENOUGH // n_channels, n_coefs // 2 // _PART_BINS))


def begin_separation(covs: Covariances, coefs: np.ndarray, whitening: Whitening) -> JointSeparation:
    """Take each part of the band for a further trial. ``coefs`` are as in a `Summary`."""
    n_trials, n_channels, n_coefs = coefs.shape
    if (count := _count_parts(coefs)) == 1:
        return JointSeparation(covs, whitening)
    by_bin = coefs.reshape(n_trials, n_channels, 2, -1)
    parts = np.split(by_bin[..., : n_coefs // 2 // count * count], count, axis=3)
    pieces = (trial.reshape(n_channels, -1).astype(float) for part in parts for trial in part)
    return JointSeparation(Covariances(np.array([factor(each) for each in pieces])), whitening)


@dataclass(frozen=True)
class Blind:
    """A band's trials, and its sources."""

    covs: Covariances
    filters: np.ndarray  # in rows, each passing unit variance
    separation: JointSeparation

    @classmethod
    def of(cls, summary: Summary, channel_types: np.ndarray) -> "Blind":
        """Separate the trials."""
        covs = summary.covs
        space = data_space(covs.mean, channel_types, np.arange(len(channel_types)), None)
        whitening = robust_whitener(covs, space.whitener)
        separation = begin_separation(covs, summary.coefs, whitening)
        filters = covs.standardised(separation.filters() @ whitening.whitener.T)
        if _count_parts(summary.coefs) == 1:
            filters = covs.standardised(turn_alike(filters, summary))
        return cls(covs, filters, separation)
