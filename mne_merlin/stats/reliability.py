"""How much of the cause's variance is noise, which attenuates the mediated share.

The difference between a trial's halves shows how much the cause varies within trials. Some of that
is the sampling noise of any power estimate. The rest is the rhythm's own bursts, which may just as
well drive the effect, so nothing shows them to be noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.stats

from ..core.linear import residuals, span
from ..core.measuring.spectra import Band
from ..core.searching.cause_choice import Cause
from .quantity import Quantity

# A stationary signal with a flat spectrum has a variance of 1 / (4 bins) in log amplitude. A peak
# within the band, and the taper, add to that.
_SAMPLING_NOISE = 2 / 4
_LEAST = 0.1  # keeps a correction finite


class Reliability(NamedTuple):
    """The share of the cause's variance, given all else, that is not noise."""

    estimate: float
    variance: float

    def quantity(self, alpha: float) -> Quantity:
        """Return it with its interval."""
        reach = scipy.stats.norm.isf(alpha) * np.sqrt(self.variance)
        values = self.estimate + np.array([0, -reach, reach])
        return Quantity(*np.clip(values, _LEAST, 1).tolist())


EXACT = Reliability(1.0, 0.0)


class Reliabilities(NamedTuple):
    """The cause's reliability, by what is counted as noise."""

    measurement: Reliability  # only what sampling can explain
    split_half: Reliability  # all that differs between a trial's halves


def reliabilities(
    cause: Cause,
    band: Band,
    curve: Callable[[np.ndarray], np.ndarray],
    terms: np.ndarray,
    *given: np.ndarray,
) -> Reliabilities:
    """Return both. A cause computed elsewhere has no halves, and is exact."""
    if cause.filter is None:
        return Reliabilities(EXACT, EXACT)
    # Half the difference between the halves is as large as the noise in the whole trial's value.
    noise = np.diff(band.halves(cause.spectra), axis=1)[:, 0] / 2
    noise = residuals(noise, terms)  # a trend within trials, such as an onset response, is no noise
    sampled = min(1.0, _SAMPLING_NOISE / band.n_bins / max(float(np.mean(noise**2)), 1e-300))
    noise = (curve(cause.level + noise) - curve(cause.level - noise)) / 2
    left = residuals(curve(cause.level), terms, *given)
    if not left.any() or noise @ noise <= 1e-12 * (left @ left):
        return Reliabilities(EXACT, EXACT)
    n_trials = len(left)
    dof = n_trials - span(terms, *given).shape[1]
    noisy = np.mean(noise**2) / (left @ left / dof)
    # By the delta method, from the trials themselves, since bursts have heavy tails.
    spread = np.var(noise**2 / np.mean(noise**2) - left**2 / np.mean(left**2))

    def without(share: float) -> Reliability:
        return Reliability(max(_LEAST, 1 - share), share**2 * spread / n_trials)

    return Reliabilities(without(sampled * noisy), without(noisy))
