"""The one separation of a band, in which the cause is looked for and the effect is tested."""

from functools import cached_property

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


def _in_parts_of_the_band(covs: Covariances, coefs: np.ndarray) -> Covariances:
    """Take each part of the band for a further trial. ``coefs`` are as in a `Summary`."""
    n_trials, n_channels, n_coefs = coefs.shape
    if (count := _count_parts(coefs)) == 1:
        return covs
    by_bin = coefs.reshape(n_trials, n_channels, 2, -1)
    parts = np.split(by_bin[..., : n_coefs // 2 // count * count], count, axis=3)
    pieces = (trial.reshape(n_channels, -1).astype(float) for part in parts for trial in part)
    return Covariances(np.array([factor(each) for each in pieces]))


class Separation:
    """The sources of one band. They are separated when they are first needed, and only once.

    The filters use only the channels ``search``, and only their ``rank`` strongest directions.
    """

    def __init__(
        self,
        summary: Summary,
        channel_types: np.ndarray,
        search: np.ndarray | None = None,
        rank: int | None = None,
    ) -> None:
        self.covs, self._coefs = summary.covs, summary.coefs
        channels = np.arange(len(channel_types)) if search is None else search
        self.space = data_space(self.covs.mean, channel_types, channels, rank)

    def check_rank(self, n_effects: int) -> None:
        """Raise unless there is room for the cause and this many effects."""
        if self.space.rank <= n_effects:
            raise ValueError(
                f"The searched channels of epochs have rank {self.space.rank} in this band, too "
                f"low for a cause and {n_effects} effect(s). Use more channels, or raise rank."
            )

    @cached_property
    def whitening(self) -> Whitening:
        """Coordinates in which no loud trial dominates."""
        return robust_whitener(self.covs, self.space.whitener)

    @cached_property
    def _joint(self) -> JointSeparation:
        return JointSeparation(_in_parts_of_the_band(self.covs, self._coefs), self.whitening)

    def filters(self, most_steps: int | None = None) -> np.ndarray:
        """Return a filter for each source, in rows. Each passes unit variance."""
        white = self._joint.filters(most_steps)
        filters = self.covs.standardised(white @ self.whitening.whitener.T)
        if _count_parts(self._coefs) > 1 or not self._coefs.size:
            return filters
        return self.covs.standardised(turn_alike(filters, self.covs, self._coefs))
