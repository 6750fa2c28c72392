"""Aim a beamformer at the source that is there, which no head model describes exactly.

LCMV takes whatever differs from its lead field for interference. So with a wrong head, it cancels
the very source that it points at, the more so the stronger that is.
"""

import mne
import numpy as np

from ..core.measuring.covariances import Covariances
from ..core.measuring.space import data_space
from ..core.separating.joint import blind_filters
from ..core.stats import unit
from . import leadfield

_MIN_TRIALS = 10  # with fewer, changes of power cannot separate sources
_LOADING = 1.0  # of the mean variance: damps loud interference, but forgives a wrong head
_MIN_FIT = 0.7  # of the pattern's sum of squares; a wrong head leaves 0.8, and bystanders 0.5
_REACH = 0.02  # m, from the source's own best dipole to the place that was asked for


def separated_filter(
    covs: Covariances, info: mne.Info, forward: mne.Forward, row: int
) -> np.ndarray | None:
    """Return the filter of the separated source at this row's place, or None if none lies there."""
    if len(covs) < _MIN_TRIALS:
        return None
    cov, types = covs.mean, np.array(info.get_channel_types())
    space = data_space(cov, types, np.arange(len(cov)), None)
    filters = blind_filters(covs, space)
    patterns = filters @ cov

    variances = np.sum(cov @ space.basis * space.basis, axis=0)
    damping = space.basis / np.sqrt(variances + _LOADING * variances.mean())
    fields = leadfield.gain(forward, info)[row] @ damping
    _, strengths, directions = np.linalg.svd(fields, full_matrices=False)
    audible = directions[strengths > 1e-3 * strengths[0]]
    fits = np.sum((unit(patterns @ damping) @ audible.T) ** 2, axis=1)
    best = fits.argmax()
    place = leadfield.dipole_grid(forward, info).fit(patterns[[best]]).positions[0]
    if fits[best] < _MIN_FIT or np.linalg.norm(place - forward["source_rr"][row]) > _REACH:
        return None
    return filters[best]
