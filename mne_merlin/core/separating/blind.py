"""The one separation of a band, in which the cause is looked for and the effect is tested."""

from dataclasses import dataclass

import numpy as np

from ..measuring.covariances import Covariances
from ..measuring.space import data_space, robust_whitener
from .joint import JointSeparation


@dataclass(frozen=True)
class Blind:
    """A band's trials, and its sources."""

    covs: Covariances
    filters: np.ndarray  # in rows, each passing unit variance
    separation: JointSeparation

    @classmethod
    def of(cls, covs: Covariances, channel_types: np.ndarray) -> "Blind":
        """Separate the trials."""
        space = data_space(covs.mean, channel_types, np.arange(len(channel_types)), None)
        whitening = robust_whitener(covs, space.whitener)
        separation = JointSeparation(covs, whitening)
        return cls(covs, covs.standardised(separation.filters() @ whitening.whitener.T), separation)
