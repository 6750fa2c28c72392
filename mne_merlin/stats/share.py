"""The mediated share: how much of the stimulus's effect passes through the cause."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from .. import limits
from ..signals.spectra import Band
from ..sources.cause import Cause
from ..utils.linear import f_test, residuals, span, zscore
from .paths import Path, PathModel, Quantity, least_squares

# --- How much of the cause's variance is noise, which attenuates the mediated share.
# The difference between a trial's halves shows how much the cause varies within trials. Some of
# that is the sampling noise of any power estimate. The rest is the rhythm's own bursts, which may
# just as well drive the effect, so nothing shows them to be noise.

# A stationary signal with a flat spectrum has a variance of 1 / (4 bins) in log amplitude. A peak
# within the band, and the taper, add to that.
_SAMPLING_NOISE = 2 / 4


class Reliability(NamedTuple):
    """The share of the cause's variance, given all else, that is not noise."""

    estimate: float
    variance: float

    @classmethod
    def of(cls, noise: np.ndarray, left: np.ndarray, dof: int, part: float = 1.0) -> "Reliability":
        """Compare this part of the noise with what the design leaves of the cause."""
        if not left.any() or noise @ noise <= 1e-12 * (left @ left):
            return EXACT
        share = part * np.mean(noise**2) / (left @ left / dof)
        # By the delta method, from the trials themselves, since bursts have heavy tails.
        spread = np.var(noise**2 / np.mean(noise**2) - left**2 / np.mean(left**2))
        return cls(max(limits.RELIABILITY_FLOOR, 1 - share), share**2 * spread / len(left))

    def quantity(self) -> Quantity:
        """Return it with its 95% interval. At its floor it is an upper bound, down to 0."""
        reach = scipy.special.ndtri(0.975) * np.sqrt(self.variance)
        low = self.estimate - reach if self.estimate > limits.RELIABILITY_FLOOR + 1e-9 else 0
        return Quantity(*np.clip([self.estimate, low, self.estimate + reach], 0, 1).tolist())


EXACT = Reliability(1.0, 0.0)


class Reliabilities(NamedTuple):
    """The cause's reliability, by what is counted as noise."""

    measurement: Reliability  # only what sampling can explain
    split_half: Reliability  # all that differs between a trial's halves


def split_half_noise(cause: Cause, band: Band, terms: np.ndarray) -> np.ndarray:
    """Return half the difference between each trial's halves, which is as large as its noise.

    A trend within trials, such as an onset response, is no noise.
    """
    return residuals(np.diff(band.halves(cause.spectra), axis=1)[:, 0] / 2, terms)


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
    noise = split_half_noise(cause, band, terms)
    sampled = min(1.0, _SAMPLING_NOISE / band.n_bins / max(float(np.mean(noise**2)), 1e-300))
    noise = (curve(cause.level + noise) - curve(cause.level - noise)) / 2
    left = residuals(curve(cause.level), terms, *given)
    dof = len(left) - span(terms, *given).shape[1]
    return Reliabilities(
        Reliability.of(noise, left, dof, sampled), Reliability.of(noise, left, dof)
    )


# --- The mediated share: how much of the stimulus's effect passes through the cause.
# This is the one test of it, for a session and for a group alike.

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
    # Whether the cause is shown to lead. That speaks against a mediator and a confounder, so the
    # lower bound needs no caution, and the upper one need only not be crossed.
    leads: bool = False

    @property
    def _caution(self) -> int:
        return 1 if self.held_out or self.leads else limits.CAUTION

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

    def ordinary(self) -> Quantity:
        """Return the share with Fieller's 95% interval. It is unbounded if the total may be 0."""
        estimate, t = self.mediated / (self.total or np.nan), scipy.special.stdtrit(self.dof, 0.975)
        of_total = self.total / np.sqrt(max(self.total_variance, 1e-300))
        p = float(2 * scipy.special.stdtr(self.dof, -min(abs(self._score(0)), abs(of_total))))
        if not abs(of_total) > t:
            return Quantity(float(estimate), -np.inf, np.inf, np.nan, p)
        a = self.total**2 - t**2 * self.total_variance
        b = self.mediated * self.total - t**2 * self.covariance
        reach = np.sqrt(max(0.0, b**2 - a * (self.mediated**2 - t**2 * self.mediated_variance)))
        return Quantity(float(estimate), float((b - reach) / a), float((b + reach) / a), np.nan, p)

    def bounded(self, alpha: float) -> Quantity:
        """Run the two one-sided tests, and invert them for an interval."""
        (low, high), estimate = limits.SHARE_BOUNDS, float(self.mediated / (self.total or np.nan))
        p = self._p_above(low)
        if not (self.leads and 0 < estimate < high):
            p = np.maximum(p, self._p_below(high))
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
    """Whether the cause mediates the stimulus's effect."""

    share: Quantity  # the one that is judged: the plain one, or else the corrected one
    plain: Quantity  # with no correction for noise
    corrected: bool  # whether the judged share is corrected
    direct_path: bool  # it is shown to lie outside `limits.NEGLIGIBLE_PATH`
    with_bursts: Quantity | None  # the share if bursts were noise, where only that fits a chain
    p_direct: float  # against a share of 1, with or without the correction
    ordinary: tuple[Quantity, Quantity]  # those two shares with 95% intervals, as they are reported

    def rows(self) -> dict[str, Quantity]:
        """Return its rows of the table."""
        share, plain = self.ordinary
        return {
            "mediated_share": share._replace(p=self.share.p),
            "plain_share": plain._replace(p=self.plain.p),
        }


def screen_off(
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
        ordinary=(ratios[best].ordinary(), ratio.ordinary()),
    )


# --- The regression of one source on the cause and the stimulus.

Curve = Callable[[np.ndarray], np.ndarray]
_KNOTS = (1 / 3, 2 / 3)  # quantiles of the cause: room for a U, a threshold or a plateau


def link_basis(cause: np.ndarray, curved: bool) -> Curve:
    """Return the map from values of the cause to the columns of a line, or a quadratic spline."""
    mean, sd = cause.mean(), cause.std() or 1.0
    knots = np.quantile(zscore(cause), _KNOTS)

    def basis(values: np.ndarray) -> np.ndarray:
        z = (values[:, None] - mean) / sd
        return np.hstack([z, z**2, np.maximum(z - knots, 0) ** 2]) if curved else z

    return basis


@dataclass(frozen=True)
class Paths:
    """How much a unit of ``dose`` moves the effect: through the cause, and otherwise."""

    curve: Curve  # the part of the effect that the cause predicts
    dose: np.ndarray  # per trial: the contrast of the stimulus that raises that part
    first: float  # the cause's response to it
    mediated: Path
    unmediated: Path
    p_other_contrasts: float  # against direct paths from contrasts that do not move the cause

    @property
    def dof(self) -> int:
        return self.mediated.dof

    def pooled_with(self, within: Path) -> "Paths":
        """Return the paths of a straight link whose slope within trials is known too."""
        mediated = self.mediated.pooled_with(within.times(self.first))
        rest = self.mediated.estimate + self.unmediated.estimate - mediated.estimate
        return replace(self, mediated=mediated, unmediated=self.unmediated._replace(estimate=rest))

    def ratio(self, factor: float = 1.0, held_out: bool = False, leads: bool = False) -> Ratio:
        """Return the plain mediated share. `Ratio` describes the arguments."""
        mediated, rest = self.mediated, self.unmediated
        sign = np.copysign(1, mediated.estimate)  # pooling may have turned it
        sizes = float(sign * mediated.estimate), float(sign * (mediated.estimate + rest.estimate))
        variances = float(mediated.variance), float(rest.variance)
        return Ratio(*sizes, *variances, 0.0, self.dof, factor, held_out, leads)


def regress(
    effect: np.ndarray,
    cause: np.ndarray,
    basis: Curve,
    terms: np.ndarray,
    nuisance: np.ndarray,
    shared: np.ndarray,
    order: np.ndarray | None,
) -> Paths:
    """Return the paths, given the nuisance and the shared fluctuation."""
    columns = basis(cause)
    coefficients = least_squares(columns, terms, nuisance, shared) @ effect
    predicted = columns @ coefficients

    # A curve's course between conditions is barely known from within them, so all trials say
    # which contrast moves it. For a line, this is the contrast that moves the cause.
    overall = predicted
    if columns.shape[1] > 1:
        overall = columns @ (least_squares(columns, nuisance) @ effect)
    slopes = least_squares(terms, nuisance) @ overall
    direction = slopes / np.linalg.norm(slopes) if slopes.any() else np.eye(len(slopes))[0]
    dose, others = terms @ direction, terms @ scipy.linalg.null_space(direction[None])
    model = PathModel(columns, dose, np.hstack([nuisance, others]), shared, order)
    return Paths(
        curve=lambda values: basis(values) @ coefficients,
        dose=dose,
        first=float(model.response(cause).estimate),
        mediated=model.mediated(effect),
        unmediated=model.unmediated(effect),
        p_other_contrasts=float(f_test(effect, others, overall, dose, nuisance).p),
    )


# --- What else would give the data of a supported chain.
# A relay H, with S → H → cause and H → effect, gives a plain mediated share equal to the part of
# the cause's variance, given S, that H explains. A confounder gives a partial correlation equal to
# the product of its correlations with the cause and the effect.

RELAY, CONFOUNDER = "relay_faithfulness", "confounder_strength"


def alternatives(link: Quantity, plain_share: Quantity) -> dict[str, Quantity]:
    """Return how strong each alternative must be: at the estimates, and at their weak ends."""
    weakest = max(0.0, link.low, -link.high)
    strengths = np.array([abs(link.estimate), weakest])
    # A relay cannot explain less of the cause than the effect does.
    relay = np.clip(np.nan_to_num([plain_share.estimate, plain_share.low]), strengths**2, 1)
    return {RELAY: Quantity(*relay.tolist()), CONFOUNDER: Quantity(*np.sqrt(strengths).tolist())}


def overturning_sentence(table: Mapping[str, Quantity]) -> str:
    """Say what would overturn the chain."""
    return (
        "An unmeasured mediator, which the stimulus moves and which drives both sources, would "
        f"give the same data if it explained at least {table[RELAY].low:.0%} of the cause's "
        "variance within conditions. So would a confounder that correlates at least "
        f"{table[CONFOUNDER].low:.2f} with both sources, together with a direct effect of the "
        "stimulus that happens to match it in sign and size."
    )
