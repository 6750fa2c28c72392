"""The fluctuation that many sources share, such as arousal or muscle tone."""

import numpy as np

from .. import limits
from ..core.linear import residuals


def shared_factors(levels: np.ndarray, terms: np.ndarray, nuisance: np.ndarray) -> np.ndarray:
    """Return the principal components of bystanders' levels, as (n_trials, n_factors).

    Every bystander counts, whether or not the stimulus moves it. The components are orthogonal to
    the stimulus, so allowing for them can never change its total effect on anything.
    """
    return principal_factors(residuals(levels, terms, nuisance), nuisance.shape[1])


def principal_factors(left: np.ndarray, n_nuisance: int) -> np.ndarray:
    """Return them as orthonormal columns, from what the stimulus and the nuisance leave."""
    spreads = left.std(axis=0)
    left = left[:, spreads > 1e-9] / spreads[spreads > 1e-9]
    dof = len(left) - n_nuisance + 1
    count = min(dof // limits.TRIALS_PER_FACTOR, left.shape[1] // limits.SOURCES_PER_FACTOR)
    if count < 1:
        return left[:, :0]
    return np.linalg.svd(left, full_matrices=False)[0][:, :count]
