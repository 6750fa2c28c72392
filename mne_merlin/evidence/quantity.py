"""One row of the evidence's table."""

from typing import NamedTuple

import numpy as np


class Quantity(NamedTuple):
    """An estimate, its interval and the p-value of its test, each NaN where there is none."""

    estimate: float = np.nan
    low: float = np.nan
    high: float = np.nan
    p: float = np.nan


def pooled(correlations: list[float], dofs: list[int]) -> Quantity:
    """Average correlations as Fisher's z, with a 95% interval."""
    weights = np.maximum(np.array(dofs) - 1, 1)
    centre = np.average(np.arctanh(np.clip(correlations, -0.999999, 0.999999)), weights=weights)
    return Quantity(*np.tanh(centre + np.array([0, -1.96, 1.96]) / np.sqrt(weights.sum())).tolist())
