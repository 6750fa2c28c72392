"""One row of the evidence's table."""

from typing import NamedTuple

import numpy as np

from ..core.stats import pooled_interval


class Quantity(NamedTuple):
    """An estimate, its interval and the p-value of its test, each NaN where there is none."""

    estimate: float = np.nan
    low: float = np.nan
    high: float = np.nan
    p: float = np.nan


def pooled(correlations: list[float], dofs: list[int]) -> Quantity:
    """Return the mean of correlations, with its interval."""
    return Quantity(*pooled_interval(correlations, dofs))
