"""The separation in which the cause is looked for."""

from dataclasses import dataclass

import numpy as np

from ..measuring.covariances import Covariances
from ..measuring.space import data_space, robust_whitener
from ..measuring.spectra import Band
from .joint import JointSeparation

_ENOUGH = 128  # channels times parts of the band
_MOST_PARTS = 3


def bands_to_separate(band: Band, n_channels: int) -> list[Band]:
    """Return the band, and then any parts of it.

    Few channels leave rhythms mixed, which misplaces them. Their spectra then tell them apart too.
    """
    parts = band.parts(int(np.clip(_ENOUGH // n_channels, 1, _MOST_PARTS)))
    return [band, *parts] if len(parts) > 1 else [band]


@dataclass(frozen=True)
class Blind:
    """A band's trials, and its sources."""

    covs: Covariances
    filters: np.ndarray  # in rows, each passing unit variance
    shared: JointSeparation | None  # the separation, if it is the one that a search would make

    @classmethod
    def of(cls, measured: list[Covariances], channel_types: np.ndarray) -> "Blind":
        """Separate the trials' covariances in `bands_to_separate`."""
        covs, *parts = measured
        separated = Covariances.joined(parts) if parts else covs
        space = data_space(covs.mean, channel_types, np.arange(len(channel_types)), None)
        whitener = robust_whitener(separated, space.whitener)[0]
        separation = JointSeparation(separated, whitener)
        filters = covs.standardised(separation.filters() @ whitener.T)
        return cls(covs, filters, None if parts else separation)
