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
        p = scipy.special.stdtr(dof, -estimate / error)
        return cls(*map(float, (estimate, estimate - reach, estimate + reach, p)))


def mean_correlation(correlations: list[float], dofs: list[int]) -> Quantity:
    """Return the mean of correlations, with its interval."""
    return Quantity(*pooled_interval(correlations, dofs))
