"""The separation in which the cause is looked for."""

from dataclasses import dataclass

import numpy as np

from ..measuring.covariances import Covariances
from ..measuring.measure import Summary
from ..measuring.space import data_space, robust_whitener
from ..measuring.spectra import Band
from .joint import JointSeparation

_ENOUGH = 64  # channels times parts of the band
_PART_BINS = 5  # at least, in a part of a band; with fewer, its covariance is mostly noise


def count_parts(n_channels: int, band: Band) -> int:
    """Return how many parts a band is cut into, so that the sources' spectra tell them apart too.

    Few channels otherwise leave rhythms mixed, which misplaces them.
    """
    return max(1, min(_ENOUGH // n_channels, band.n_bins // _PART_BINS))


@dataclass(frozen=True)
class Blind:
    """A band's trials, and its sources."""

    covs: Covariances
    filters: np.ndarray  # in rows, each passing unit variance
    shared: JointSeparation | None  # the separation, if it is the one that a search would make

    @classmethod
    def of(cls, summary: Summary, channel_types: np.ndarray) -> "Blind":
        """Separate the trials."""
        covs, n_channels = summary.covs, len(channel_types)
        n_parts = count_parts(n_channels, summary.band)
        separated = summary.in_parts(n_parts) if n_parts > 1 else covs
        space = data_space(covs.mean, channel_types, np.arange(n_channels), None)
        whitening = robust_whitener(separated, space.whitener)
        separation = JointSeparation(separated, whitening)
        filters = covs.standardised(separation.filters() @ whitening.whitener.T)
        return cls(covs, filters, separation if separated is covs else None)
