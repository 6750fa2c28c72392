"""The mediated share: how much of the stimulus's effect passes through the cause.

This is the one test of it, for a session and for a group alike.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.special

from .. import limits
from .quantity import Quantity
from .reliability import Reliabilities, Reliability

# A source that passed the second link by luck has too high a share. The lower bound alone stands
# between a relay and a false claim, so where the tested trials chose the source, it gets alpha / 2.
_CAUTION = 2
_SHARES = np.linspace(-2, 5, 701)  # on which the tests are inverted, for the interval


@dataclass(frozen=True)
class Ratio:
    """The mediated effect over the total one, tested by Fieller's method."""

    mediated: float
    total: float
    mediated_variance: float
    total_variance: float
    covariance: float
    dof: int
    factor: float = 1.0  # by which p-values are multiplied, for the choice of the source
    held_out: bool = False  # whether other data chose it

    @property
    def _caution(self) -> int:
        return 1 if self.held_out else _CAUTION

    def corrected(self, reliability: Reliability, least: float) -> "Ratio":
        """Undo the attenuation by a cause of this reliability."""
        r = max(reliability.estimate, least)
        mediated = self.mediated / r
        variance = (self.mediated_variance + mediated**2 * reliability.variance) / r**2
        return replace(
            self, mediated=mediated, mediated_variance=variance, covariance=self.covariance / r
        )

    def _score(self, share: np.ndarray | float) -> np.ndarray:
        """Return the t-statistic for a share above this one."""
        variance = self.mediated_variance + share**2 * self.total_variance
        variance = variance - 2 * share * self.covariance
        return (self.mediated - share * self.total) / np.sqrt(np.maximum(variance, 1e-300))

    def _p_above(self, share: np.ndarray | float) -> np.ndarray:
        return self._caution * self.factor * scipy.special.stdtr(self.dof, -self._score(share))

    def _p_below(self, share: np.ndarray | float) -> np.ndarray:
        return self.factor * scipy.special.stdtr(self.dof, self._score(share))

    @property
    def p_direct(self) -> float:
        """Against a share of 1."""
        return float(2 * scipy.special.stdtr(self.dof, -abs(self._score(1))))

    def bounded(self, alpha: float) -> Quantity:
        """Run the two one-sided tests, and invert them for an interval."""
        p = max(self._p_above(limits.SHARE_BOUNDS[0]), self._p_below(limits.SHARE_BOUNDS[1]))
        estimate = float(self.mediated / (self.total or np.nan))
        level = alpha / self.factor
        lowest, highest = scipy.special.stdtrit(self.dof, [level, 1 - level / self._caution])
        scores = self._score(_SHARES)
        possible = (lowest < scores) & (scores < highest)
        return Quantity(estimate, *_interval(possible, estimate), min(1.0, float(p)))


def _interval(possible: np.ndarray, estimate: float) -> tuple[float, float]:
    """Return the least and the greatest of the shares that no test rejects. Its ends are open.

    With a total effect near 0, these lie on both sides of a gap. If that holds every share that a
    chain may have, only the estimate's side is returned.
    """
    possible = possible.copy()
    if np.isnan(estimate):
        return -np.inf, np.inf
    possible[np.searchsorted(_SHARES[:-1], estimate)] = True
    if not possible[
        (limits.SHARE_BOUNDS[0] <= _SHARES) & (limits.SHARE_BOUNDS[1] >= _SHARES)
    ].any():
        possible &= (_SHARES > 1) == (estimate > 1)
    first, last = np.flatnonzero(possible)[[0, -1]]
    low = min(_SHARES[first], estimate) if first else -np.inf
    high = max(_SHARES[last], estimate) if last < len(_SHARES) - 1 else np.inf
    return float(low), float(high)


def lies_outside(share: Quantity, bounds: tuple[float, float]) -> bool:
    """Return whether a share's interval lies wholly outside these bounds."""
    return share.high < bounds[0] or share.low > bounds[1]


class Screening(NamedTuple):
    """Whether the cause screens the stimulus off."""

    share: Quantity  # the one that is judged: the plain one, or else the corrected one
    plain: Quantity  # with no correction for noise
    corrected: bool  # whether the judged share is corrected
    direct_path: bool  # it is shown to lie outside `limits.NEGLIGIBLE_PATH`
    with_bursts: Quantity | None  # the share if bursts were noise, where only that fits a chain
    p_direct: float  # against a share of 1, with or without the correction
    at_both_scales: bool = True  # False if a direct path is shown only between trials, or within

    def rows(self) -> dict[str, Quantity]:
        """Return its rows of the table."""
        return {"mediated_share": self.share, "plain_share": self.plain}


def screening(
    ratio: Ratio, reliable: Reliabilities, alpha: float, bursts_are_noise: bool
) -> Screening:
    """Bound the share. The plain one stands unless only the corrected one fits a chain.

    Both are tried, since the effect may follow even the sampling noise of a cause's power.
    """
    bursts = ratio.corrected(reliable.split_half, limits.LEAST_RELIABILITY**2)
    noisy = ratio.corrected(reliable.measurement, limits.LEAST_RELIABILITY)
    ratios = [ratio, noisy, bursts]
    shares = [each.bounded(alpha) for each in ratios]

    def misfit(index: int) -> tuple[bool, bool]:
        return lies_outside(shares[index], limits.NEGLIGIBLE_PATH), shares[index].p > alpha

    def rank(index: int) -> tuple[bool, bool, float]:
        return *misfit(index), np.nan_to_num(abs(shares[index].estimate - 1))

    allowed = range(3 if bursts_are_noise else 2)
    best = 0 if not any(misfit(0)) else min(allowed, key=rank)
    return Screening(
        share=shares[best],
        plain=shares[0],
        corrected=best > 0,
        direct_path=misfit(best)[0],
        with_bursts=shares[2] if misfit(2) < misfit(best) else None,
        p_direct=max(ratios[index].p_direct for index in allowed),
    )
