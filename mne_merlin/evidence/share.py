"""The mediated share: how much of the stimulus's effect passes through the cause.

Noise in the cause shrinks the share. The difference between a trial's halves shows how much the
cause varies within trials, but not whether that variation is noise or, as a rhythm's bursts may,
drives the effect. So the share is read both ways, and the stimulus tells which reading fits: only
under the right one does a chain have a share of 1.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.stats

from ..core.stats import residuals, span
from ..criteria import SHARE_BOUNDS
from .quantity import Quantity
from .regression import Curve, Paths
from .sources import Cause

# A share shown to lie outside these is a direct path. The upper one is the looser, because
# what the shared factors miss of the shared fluctuation adds to the share.
_NEGLIGIBLE = (0.8, 1.5)
# The lower bound is tested at alpha / 2: it alone stands between a hidden relay and a false claim.
_CAUTION = 2
_MIN_RELIABILITY = 0.1  # keeps the correction finite
SHARES = np.linspace(-2, 5, 701)  # on which the tests are inverted, for the interval


class Reliability(NamedTuple):
    """The share of the cause's variance, given all else, that does not vary within trials."""

    estimate: float
    variance: float

    def quantity(self, alpha: float) -> Quantity:
        """Return it with its interval."""
        reach = scipy.stats.norm.isf(alpha) * np.sqrt(self.variance)
        values = self.estimate + np.array([0, -reach, reach])
        return Quantity(*np.clip(values, _MIN_RELIABILITY, 1).tolist())


EXACT = Reliability(1.0, 0.0)


def reliability(cause: Cause, curve: Curve, terms: np.ndarray, *given: np.ndarray) -> Reliability:
    """Return the split-half reliability. A cause computed elsewhere has no halves, and is exact."""
    # Half the difference between the halves is as large as the noise in the whole trial's value.
    noise = np.diff(cause.halves, axis=1)[:, 0] / 2
    noise = residuals(noise, terms)  # a trend within trials, such as an onset response, is no noise
    noise = (curve(cause.level + noise) - curve(cause.level - noise)) / 2
    left = residuals(curve(cause.level), terms, *given)
    if not left.any() or noise @ noise <= 1e-12 * (left @ left):
        return EXACT
    n_trials = len(left)
    dof = n_trials - span(terms, *given).shape[1]
    noisy = np.mean(noise**2) / (left @ left / dof)
    # By the delta method, from the trials themselves, since bursts have heavy tails.
    spread = np.var(noise**2 / np.mean(noise**2) - left**2 / np.mean(left**2))
    return Reliability(max(_MIN_RELIABILITY, 1 - noisy), noisy**2 * spread / n_trials)


@dataclass(frozen=True)
class _Reading:
    """The share, if the cause has this reliability. ``factor`` corrects for choosing the source."""

    paths: Paths
    reliability: Reliability
    factor: float

    def _score(self, share: np.ndarray | float) -> np.ndarray:
        """Return the t-statistic for a share above this one."""
        paths, (r, r_variance) = self.paths, self.reliability
        mediated = paths.mediated / r
        mediated_variance = (paths.mediated_variance + mediated**2 * r_variance) / r**2
        variance = mediated_variance + share**2 * paths.total_variance
        return (mediated - share * paths.total) / np.sqrt(np.maximum(variance, 1e-300))

    def _p_above(self, share: np.ndarray | float) -> np.ndarray:
        return _CAUTION * self.factor * scipy.stats.t.sf(self._score(share), self.paths.dof)

    def _p_below(self, share: np.ndarray | float) -> np.ndarray:
        return self.factor * scipy.stats.t.cdf(self._score(share), self.paths.dof)

    def p_outside(self, low: float, high: float) -> float:
        """Test for a share outside these bounds, on the side where it lies."""
        return float(scipy.stats.t.sf(max(-self._score(low), self._score(high)), self.paths.dof))

    def bounded(self, alpha: float) -> Quantity:
        """Run the two one-sided tests, and invert them for an interval."""
        p = max(self._p_above(SHARE_BOUNDS[0]), self._p_below(SHARE_BOUNDS[1]))
        possible = (self._p_above(SHARES) > alpha) & (self._p_below(SHARES) > alpha)
        estimate = self.paths.mediated / self.reliability.estimate / (self.paths.total or np.nan)
        return Quantity(float(estimate), *possible_shares(possible), min(1.0, float(p)))


def possible_shares(possible: np.ndarray) -> tuple[float, float]:
    """Return the least and the greatest of `SHARES` that no test rejects. Its ends are open."""
    ends = np.r_[-np.inf, SHARES[1:-1], np.inf]
    low, high = ends[np.flatnonzero(possible)[[0, -1]]] if possible.any() else ends[[0, -1]]
    return float(low), float(high)


class Screening(NamedTuple):
    """Whether the cause screens the stimulus off."""

    share: Quantity
    plain_share: Quantity  # with no correction for noise
    p_direct: float  # against a share of 1 under either reading
    direct_path: bool  # neither reading fits a chain
    noise_allowed_for: bool


def screening(paths: Paths, reliable: Reliability, factor: float, alpha: float) -> Screening:
    """Bound the share, under the reading of the cause's fast variation that fits a chain."""
    exact, noisy = (_Reading(paths, each, factor) for each in (EXACT, reliable))
    exact_fits, noisy_fits = (each.p_outside(*_NEGLIGIBLE) >= alpha for each in (exact, noisy))
    plain, corrected = exact.bounded(alpha), noisy.bounded(alpha)

    def misfit(fits: bool, share: Quantity) -> tuple[bool, bool, float]:
        return not fits, share.p > alpha, abs(share.estimate - 1)

    allowed_for = misfit(noisy_fits, corrected) < misfit(exact_fits, plain)
    return Screening(
        share=corrected if allowed_for else plain,
        plain_share=plain,
        p_direct=min(1.0, 2 * max(each.p_outside(1, 1) for each in (exact, noisy))),
        direct_path=not (exact_fits or noisy_fits) or paths.p_other_contrasts < alpha / 2,
        noise_allowed_for=bool(allowed_for),
    )
