"""The paths of stimulus → cause → outcome and their sizes, as every analysis estimates them."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from ..utils.linear import pooled_interval, span, thin_svd

# --- One row of the evidence's table.


class Quantity(NamedTuple):
    """An estimate and its interval, each NaN where there is none.

    ``p`` is that of the test which a verdict uses, and may be corrected or one-sided.
    ``p_uncorrected`` is two-sided, against 0, and always agrees with the interval.
    """

    estimate: float = np.nan
    low: float = np.nan
    high: float = np.nan
    p: float = np.nan
    p_uncorrected: float = np.nan

    @classmethod
    def t_tested(cls, estimate: float, error: float, dof: int) -> "Quantity":
        """Return an estimate with its 95% interval, and a test that it is over 0."""
        above = scipy.special.stdtr(dof, -estimate / max(error, 1e-150))
        return cls.two_sided(estimate, error, dof, 0.05)._replace(p=float(above))

    @classmethod
    def two_sided(cls, estimate: float, error: float, dof: int, alpha: float) -> "Quantity":
        """Return an estimate with its interval at this level, and a test that it is not 0."""
        reach = scipy.special.stdtrit(dof, 1 - alpha / 2) * error
        p = 2 * scipy.special.stdtr(dof, -abs(estimate) / max(error, 1e-150))
        return cls(*map(float, (estimate, estimate - reach, estimate + reach, p, p)))

    @classmethod
    def of_correlation(cls, r: float, dof: float) -> "Quantity":
        """Return a correlation with a test that it is not 0, and the 95% interval that agrees."""
        reach = np.arcsinh(scipy.special.stdtrit(dof, 0.975) / np.sqrt(dof))  # as Fisher's z
        ends = np.tanh(np.arctanh(np.clip(r, -0.999999, 0.999999)) + np.array([-reach, reach]))
        p = float(scipy.special.betainc(dof / 2, 0.5, 1 - r**2))
        return cls(float(r), min(float(ends[0]), r), max(float(ends[1]), r), p, p)

    @classmethod
    def of_interval(
        cls, estimate: float, low: float, high: float, alpha: float = 0.05
    ) -> "Quantity":
        """Add to an interval the p-value that it implies, by the normal approximation."""
        margin = estimate - low if estimate > 0 else high - estimate  # on the side of 0
        z = scipy.special.ndtri(alpha / 2) * abs(estimate) / np.maximum(margin, 1e-150)
        return cls(*map(float, (estimate, low, high, np.nan, 2 * scipy.special.ndtr(z))))

    def with_error_of(self, slope: "Path") -> "Quantity":
        """Give a correlation the p-value of the slope that it stands for, and that interval."""
        r = np.clip(self.estimate, -0.999999, 0.999999)
        if not r * slope.t:
            return self
        error = abs(r / slope.t) / np.sqrt(1 - r**2)
        reach = np.arcsinh(scipy.special.stdtrit(slope.dof, 0.975) * error)
        low, high = np.tanh(np.arctanh(r) + np.array([-reach, reach])).tolist()
        low, high = min(low, self.estimate), max(high, self.estimate)
        return self._replace(low=low, high=high, p_uncorrected=float(slope.p))

    @property
    def is_shown(self) -> bool:
        """Whether the interval leaves out 0."""
        return self.low > 0 or self.high < 0

    @property
    def largest(self) -> float:
        """The largest size, of either sign, that the interval allows."""
        return max(-self.low, self.high)

    def untested(self) -> "Quantity":
        """Return it as a row that no verdict tests."""
        return self._replace(p=np.nan)

    def shifted(self, by: float) -> "Quantity":
        """Return the estimate and the interval, moved by this much."""
        return Quantity(self.estimate + by, self.low + by, self.high + by)

    def scaled(self, factor: float) -> "Quantity":
        """Return it in other units, or with the other sign."""
        low, high = sorted([factor * self.low, factor * self.high])
        return self._replace(estimate=factor * self.estimate, low=low, high=high)


def mean_correlation(correlations: list[float], dofs: list[int]) -> Quantity:
    """Return the mean of correlations, with its interval."""
    mean, low, high = pooled_interval(correlations, dofs)
    return Quantity.of_interval(mean, low, high)


# --- The paths of stimulus → cause → outcome. Sessions, studies and behaviour share this estimator.


class Path(NamedTuple):
    """A slope of one outcome, or of one in each column."""

    estimate: np.ndarray
    variance: np.ndarray
    dof: int

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(self.variance)

    @property
    def t(self) -> np.ndarray:
        return self.estimate / np.maximum(self.error, 1e-150)

    @property
    def p(self) -> np.ndarray:
        """Two-sided, against a slope of 0."""
        return 2 * scipy.special.stdtr(self.dof, -np.abs(self.t))

    def at(self, column: int | np.ndarray) -> "Path":
        """Return that of some of the outcomes."""
        return Path(self.estimate[column], self.variance[column], self.dof)

    def times(self, factor: float | np.ndarray) -> "Path":
        """Return it in other units."""
        return Path(self.estimate * factor, self.variance * np.square(factor), self.dof)

    def minus(self, other: "Path") -> "Path":
        """Return the difference from an independent estimate, with Welch's degrees of freedom."""
        variance = self.variance + other.variance
        shares = [np.mean(each.variance / np.maximum(variance, 1e-300)) for each in (self, other)]
        dof = 1 / max(shares[0] ** 2 / self.dof + shares[1] ** 2 / other.dof, 1e-9)
        return Path(self.estimate - other.estimate, variance, max(1, round(float(dof))))

    def pooled_with(self, other: "Path") -> "Path":
        """Return the inverse-variance mean of two independent estimates of one slope."""
        weight = other.variance / np.maximum(self.variance + other.variance, 1e-300)
        estimate = weight * self.estimate + (1 - weight) * other.estimate
        return Path(estimate, weight * self.variance, min(self.dof, other.dof))

    def tested(self, alpha: float = 0.05) -> Quantity:
        """Return one outcome's slope with its interval, and a two-sided test."""
        return Quantity.two_sided(float(self.estimate), float(self.error), self.dof, alpha)

    def positive(self) -> Quantity:
        """Return it with its 95% interval, and a test that it is over 0."""
        return Quantity.t_tested(float(self.estimate), float(self.error), self.dof)


class PathModel:
    """The regressions of any outcome, for one cause and one design.

    The link rests on what varies within each condition, and a response on what varies between them,
    so their errors are independent. ``cause`` holds one column, or those of a curve. The ``shared``
    factors are orthogonal to the stimulus, so they still count as noise in a response. With the
    trials' recorded ``order``, it allows for errors that last over many of them. ``n_absorbed``
    counts the degrees of freedom that the nuisance takes beyond its columns.
    """

    def __init__(
        self,
        cause: np.ndarray,
        dose: np.ndarray,
        nuisance: np.ndarray,
        shared: np.ndarray,
        order: np.ndarray | None,
        n_absorbed: int = 0,
    ) -> None:
        self._n_absorbed = n_absorbed
        self._cause, self._order = cause.reshape(len(cause), -1), order
        self._dose, self._nuisance = dose, nuisance
        self._to_link, self._within = _regression(self._cause, dose, nuisance, shared)

    @cached_property
    def _on_dose(self) -> tuple[np.ndarray, np.ndarray]:
        weights, model = _regression(self._dose[:, None], self._nuisance)
        return weights[0], model

    def response(self, outcome: np.ndarray) -> Path:
        """Return how much a unit of the dose moves it, in all."""
        weights, model = self._on_dose
        return self._path(weights, outcome, model)

    def link(self, outcome: np.ndarray) -> Path:
        """Return its slope on a cause of one column."""
        return self._path(self._to_link[0], outcome, self._within)

    def mediated(self, outcome: np.ndarray) -> Path:
        """Return how much a unit of the dose moves it through the cause, as that was observed."""
        return self._path(self._on_dose[0] @ self._cause @ self._to_link, outcome, self._within)

    def unmediated(self, outcome: np.ndarray) -> Path:
        """Return the rest of the response. Its variance leaves out that of the link."""
        return self.response(outcome - self._cause @ (self._to_link @ outcome))

    def spread(self, outcome: np.ndarray) -> np.ndarray:
        """Return the ratio of the outcome's errors to the cause's, in standard deviations."""
        left = outcome - self._within @ (self._within.T @ outcome)
        return np.linalg.norm(left, axis=0) * np.linalg.norm(self._to_link[0])

    def _path(self, weights: np.ndarray, outcome: np.ndarray, model: np.ndarray) -> Path:
        left = (outcome - model @ (model.T @ outcome)).reshape(len(outcome), -1)
        dof = len(outcome) - model.shape[1]
        variance = slope_variance(weights[:, None], left, [model[:, None]], dof, self._order)
        free = dof - self._n_absorbed
        return Path(
            weights @ outcome, variance.reshape(outcome.shape[1:]) * (dof / max(free, 1)), free
        )


def slope_variance(
    weights: np.ndarray,
    left: np.ndarray,
    model: list[np.ndarray],
    dof: int | np.ndarray,
    order: np.ndarray | None,
) -> np.ndarray:
    """Return the largest of the usual variance and of two sandwich estimates, for every slope.

    That over trials (HC2) grows when a few extreme ones, such as artefacts, carry the estimate.
    That over cosines grows when a few slow changes do, and counts their own leverage twice.

    The slopes' ``weights`` and the residuals ``left`` are (n_trials, n_outcomes). The parts of the
    ``model`` have orthonormal columns on a third axis. One outcome may stand for all.
    """

    def sandwich(turn: Callable[[np.ndarray], np.ndarray], caution: int) -> np.ndarray:
        squares = turn(weights) ** 2
        free = np.maximum(1 - sum(np.sum(turn(part) ** 2, axis=2) for part in model), 1e-6)
        own = squares / np.maximum(squares.sum(axis=0), 1e-300)
        return np.sum(squares / free * (1 + caution * own / free) * turn(left) ** 2, axis=0)

    usual = np.sum(weights**2, axis=0) * np.sum(left**2, axis=0) / np.maximum(dof, 1)
    variance = np.maximum(usual, sandwich(np.asarray, 0))
    if order is None:
        return variance
    return np.maximum(
        variance, sandwich(lambda x: scipy.fft.dct(x[order], axis=0, norm="ortho"), 1)
    )


def least_squares(columns: np.ndarray, *given: np.ndarray) -> np.ndarray:
    """Return the matrix that takes values to the coefficients of the columns."""
    return _regression(columns, *given)[0]


def _regression(columns: np.ndarray, *given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `least_squares`, and an orthonormal basis of the whole model."""
    basis = span(*given)
    left = columns - basis @ (basis.T @ columns)
    left[:, np.linalg.norm(left, axis=0) < 1e-9 * np.linalg.norm(columns, axis=0)] = 0
    axes, sizes, turns = thin_svd(left)
    kept = sizes > 1e-9 * sizes.max(initial=0)
    return (turns[kept].T / sizes[kept]) @ axes[:, kept].T, np.hstack([basis, axes[:, kept]])


# --- How much of the stimulus's effect passes through the cause, if nothing confounds the link.
# The sensitivity to a confounder follows Imai, Keele and Yamamoto (2010), Statistical Science
# 25(1).

RHOS = np.round(np.linspace(-0.95, 0.95, 39), 2)  # correlations between the two errors
_SHIFTS = RHOS / np.sqrt(1 - RHOS**2)  # of the link, in units of `PathModel.spread`
_AROUND = np.linspace(0, 2 * np.pi, 721)


class Slopes(NamedTuple):
    """The paths of one session, as `PathModel` gives them."""

    first: Path  # the cause's response
    link: Path
    total: Path
    unmediated: Path
    spread: float

    @property
    def direct(self) -> Path:
        """The total effect, less the product of the two slopes."""
        mediated = self.link.times(self.first.estimate)
        variance = self.unmediated.variance + mediated.variance
        return Path(self.total.estimate - mediated.estimate, variance, mediated.dof)


class Sizes(NamedTuple):
    """The effects of one unit of the stimulus, in the outcome's units."""

    indirect: Quantity
    direct: Quantity
    total: Quantity
    rho: float
    curve: list[Quantity]  # the indirect effect at each of `RHOS`

    @classmethod
    def of_slopes(cls, slopes: Slopes, alpha: float) -> "Sizes":
        """Estimate them in one session."""
        first, link, total = slopes.first.tested(alpha), slopes.link.tested(alpha), slopes.total
        return cls(
            indirect=product(first, link),
            direct=slopes.direct.tested(alpha),
            total=total.tested(alpha),
            rho=_rho(link.estimate, slopes.spread),
            curve=[product(first, link.shifted(-slopes.spread * shift)) for shift in _SHIFTS],
        )

    @classmethod
    def of_participants(
        cls,
        indirect: np.ndarray,
        total: np.ndarray,
        bias: np.ndarray,
        weight: np.ndarray,
        alpha: float,
    ) -> "Sizes":
        """Average them. ``bias`` is each one's response of the cause times `PathModel.spread`."""

        def mean(values: np.ndarray) -> Quantity:
            return across(values, weight).tested(alpha)

        return cls(
            indirect=mean(indirect),
            direct=mean(total - indirect),
            total=mean(total),
            rho=_rho(weight @ indirect, weight @ bias),
            curve=[mean(indirect - shift * bias) for shift in _SHIFTS],
        )

    def as_percentages(self) -> "Sizes":
        """Turn changes of log amplitude into percentages of the amplitude at the lower stimulus.

        The direct effect acts on top of the indirect one, so the two still add up to the total.
        """

        def percent(change: Quantity, of: float = 1.0) -> Quantity:
            ends = np.minimum(change[:3], np.log(np.finfo(np.float32).max))
            estimate, low, high = (100 * of * np.expm1(ends)).tolist()
            return change._replace(estimate=estimate, low=low, high=high)

        indirect = percent(self.indirect)
        return self._replace(
            indirect=indirect,
            direct=percent(self.direct, 1 + indirect.estimate / 100),
            total=percent(self.total),
            curve=[percent(each) for each in self.curve],
        )

    def corrected(self, count: int) -> "Sizes":
        """Multiply the p-values by this number of candidates."""
        p_values = (min(1.0, count * each.p) for each in self[:3])
        sizes = (each._replace(p=p, p_uncorrected=p) for each, p in zip(self[:3], p_values))
        return Sizes(next(sizes), next(sizes), next(sizes), self.rho, self.curve)

    def needing(self, p: float, alpha: float) -> "Sizes":
        """Let the indirect effect rest on another test too. If that fails, it may be 0."""
        estimate, low, high, own, _ = self.indirect
        if p > alpha:
            low, high = min(low, 0.0), max(high, 0.0)
        return self._replace(indirect=Quantity(estimate, low, high, max(own, p), max(own, p)))


def across(values: np.ndarray, weight: np.ndarray) -> Path:
    """Return the weighted mean over participants, who lie on the first axis.

    Its variance is the sandwich estimate (HC2), which equal weights make that of a t-test. Unequal
    ones leave fewer degrees of freedom, as Kish's effective number of participants gives them.
    """
    shares = weight / weight.sum()
    variance = np.sum(influences(values, weight) ** 2, axis=0)
    return Path(np.tensordot(shares, values, 1), variance, max(1, round(1 / (shares @ shares)) - 1))


def influences(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return each participant's part in the error of that mean. Their products give covariances."""
    shares = weight / weight.sum()
    deviations = values - np.tensordot(shares, values, 1)
    return (deviations.T * shares / np.sqrt(1 - shares)).T


def product(first: Quantity, second: Quantity) -> Quantity:
    """Return that of two independent slopes, with the profile likelihood's interval.

    It leaves out 0 just when both slopes' intervals do, which is the test of joint significance.
    """
    firsts = first.estimate + (first.high - first.estimate) * np.cos(_AROUND)
    seconds = second.estimate + (second.high - second.estimate) * np.sin(_AROUND)
    low, high = float((firsts * seconds).min()), float((firsts * seconds).max())
    p = max(first.p, second.p)
    return Quantity(first.estimate * second.estimate, low, high, p, p)


def _rho(effect: float, bias: float) -> float:
    """Return the errors' correlation at which ``effect`` less the confounder's part is 0."""
    return float(effect * np.copysign(1, bias) / (np.hypot(effect, bias) or 1.0))
