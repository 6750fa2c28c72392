"""How much of the stimulus's effect passes through the cause, if nothing confounds the link.

The sensitivity to a confounder follows Imai, Keele and Yamamoto (2010), Statistical Science 25(1).
"""

from typing import NamedTuple

import numpy as np

from .paths import Path, PathModel
from .quantity import Quantity

RHOS = np.round(np.linspace(-0.95, 0.95, 39), 2)  # correlations between the two errors
_SHIFTS = RHOS / np.sqrt(1 - RHOS**2)  # of the link, in units of `PathModel.spread`
_AROUND = np.linspace(0, 2 * np.pi, 721)


class Sizes(NamedTuple):
    """The effects of one unit of the stimulus, in the outcome's units."""

    indirect: Quantity
    direct: Quantity
    total: Quantity
    rho: float
    curve: list[Quantity]  # the indirect effect at each of `RHOS`

    @classmethod
    def of_trials(
        cls,
        model: PathModel,
        cause: np.ndarray,
        outcome: np.ndarray,
        alpha: float,
        within: Path | None = None,
    ) -> "Sizes":
        """Estimate them in one session. A slope ``within`` trials is pooled with that between."""
        response, total = model.response(cause), model.response(outcome)
        slope = model.link(outcome) if within is None else model.link(outcome).pooled_with(within)
        first, link = response.tested(alpha), slope.tested(alpha)
        mediated, rest = slope.times(response.estimate), model.unmediated(outcome)
        direct = Path(
            total.estimate - mediated.estimate, rest.variance + mediated.variance, slope.dof
        )
        spread = float(model.spread(outcome))
        return cls(
            indirect=product(first, link),
            direct=direct.tested(alpha),
            total=total.tested(alpha),
            rho=_rho(link.estimate, spread),
            curve=[product(first, link.shifted(-spread * shift)) for shift in _SHIFTS],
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
            return Quantity(estimate, low, high, change.p)

        indirect = percent(self.indirect)
        return self._replace(
            indirect=indirect,
            direct=percent(self.direct, 1 + indirect.estimate / 100),
            total=percent(self.total),
            curve=[percent(each) for each in self.curve],
        )

    def needing(self, p: float, alpha: float) -> "Sizes":
        """Let the indirect effect rest on another test too. If that fails, it may be 0."""
        estimate, low, high, own = self.indirect
        if p > alpha:
            low, high = min(low, 0.0), max(high, 0.0)
        return self._replace(indirect=Quantity(estimate, low, high, max(own, p)))


def across(values: np.ndarray, weight: np.ndarray) -> Path:
    """Return the weighted mean over participants, who lie on the first axis.

    Its variance is the sandwich estimate (HC2), which equal weights make that of a t-test. Unequal
    ones leave fewer degrees of freedom, as Kish's effective number of participants gives them.
    """
    shares = weight / weight.sum()
    mean = np.tensordot(shares, values, 1)
    variance = np.tensordot(shares**2 / (1 - shares), (values - mean) ** 2, 1)
    return Path(mean, variance, max(1, round(1 / np.sum(shares**2)) - 1))


def product(first: Quantity, second: Quantity) -> Quantity:
    """Return that of two independent slopes, with the profile likelihood's interval.

    It leaves out 0 just when both slopes' intervals do, which is the test of joint significance.
    """
    firsts = first.estimate + (first.high - first.estimate) * np.cos(_AROUND)
    seconds = second.estimate + (second.high - second.estimate) * np.sin(_AROUND)
    low, high = float((firsts * seconds).min()), float((firsts * seconds).max())
    return Quantity(first.estimate * second.estimate, low, high, max(first.p, second.p))


def _rho(effect: float, bias: float) -> float:
    """Return the errors' correlation at which ``effect`` less the confounder's part is 0."""
    return float(effect * np.copysign(1, bias) / (np.hypot(effect, bias) or 1.0))
