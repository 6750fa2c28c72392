"""One row of the evidence's table."""

from typing import NamedTuple

import numpy as np
import scipy.special

from ..core.linear import pooled_interval


class Quantity(NamedTuple):
    """An estimate, its interval and the p-value of its test, each NaN where there is none."""

    estimate: float = np.nan
    low: float = np.nan
    high: float = np.nan
    p: float = np.nan

    @classmethod
    def t_tested(cls, estimate: float, error: float, dof: int) -> "Quantity":
        """Return an estimate with its 95% interval, and a test that it is over 0."""
        reach = scipy.special.stdtrit(dof, 0.975) * error
        p = scipy.special.stdtr(dof, -estimate / max(error, 1e-150))
        return cls(*map(float, (estimate, estimate - reach, estimate + reach, p)))

    @classmethod
    def two_sided(cls, estimate: float, error: float, dof: int, alpha: float) -> "Quantity":
        """Return an estimate with its interval at this level, and a test that it is not 0."""
        reach = float(scipy.special.stdtrit(dof, 1 - alpha / 2) * error)
        p = 2 * cls.t_tested(abs(estimate), error, dof).p
        return cls(estimate, estimate - reach, estimate + reach, p)

    @classmethod
    def of_correlation(cls, r: float, dof: float) -> "Quantity":
        """Return a correlation with a test that it is not 0, and the 95% interval that agrees."""
        reach = np.arcsinh(scipy.special.stdtrit(dof, 0.975) / np.sqrt(dof))  # as Fisher's z
        ends = np.tanh(np.arctanh(np.clip(r, -0.999999, 0.999999)) + np.array([-reach, reach]))
        p = scipy.special.betainc(dof / 2, 0.5, 1 - r**2)
        return cls(float(r), min(float(ends[0]), r), max(float(ends[1]), r), float(p))

    def shifted(self, by: float) -> "Quantity":
        """Return the estimate and the interval, moved by this much."""
        return Quantity(self.estimate + by, self.low + by, self.high + by)


def mean_correlation(correlations: list[float], dofs: list[int]) -> Quantity:
    """Return the mean of correlations, with its interval."""
    return Quantity(*pooled_interval(correlations, dofs))
