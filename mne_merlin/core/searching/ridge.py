"""The basic algorithm's default τ."""

import numpy as np

from ..linear import residuals, span

_FEW_FEATURES = 20  # up to here, the paper's own objective does not overfit much


def default_tau(data: np.ndarray, *given: np.ndarray) -> float:
    """Return what to add to the residual variance, so that the search does not fit noise.

    Among d noise features in m samples, the quietest direction has only (1 - sqrt(d / m))² of its
    true variance (Marchenko and Pastur), and the objective rewards that. τ is twice this shortfall.
    It fades when the quietest direction stands apart from the next, as a real one does.
    """
    ceiling = float(data.var(axis=0).sum())
    n_features, dof = data.shape[1], len(data) - span(*given).shape[1]
    if n_features > dof:
        return ceiling
    if n_features <= _FEW_FEATURES:
        return 0.0
    left = residuals(data, *given)
    variances = np.linalg.eigvalsh(left.T @ left / (len(data) - 1))
    variances = variances[variances > 1e-12 * variances[-1]]
    if len(variances) < 2:
        return 0.0
    kept = max((1 - np.sqrt(len(variances) / dof)) ** 2, 1e-12)
    return min(ceiling, float(2 * (1 / kept - 1) * variances[0] ** 2 / variances[1]))
