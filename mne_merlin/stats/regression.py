"""The regression of one source on the cause and the stimulus."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..core.linear import f_test, residuals, span, zscore
from .share import Ratio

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


def stimulus_terms(stim: np.ndarray, curved: bool) -> np.ndarray:
    """Return the stimulus's columns. Through a curved link, a dose can act by its square too."""
    if curved and stim.shape[1] == 1 and len(np.unique(stim.round(9))) > 2:
        return np.hstack([stim, stim**2 - np.mean(stim**2)])
    return stim


@dataclass(frozen=True)
class Paths:
    """How much a unit of ``dose`` moves the effect: through the cause, and in all.

    The first rests on what varies within each stimulus condition, and the second on what varies
    between them, so their errors are independent.
    """

    curve: Curve  # the part of the effect that the cause predicts
    dose: np.ndarray  # per trial: the contrast of the stimulus that raises that part
    mediated: float
    mediated_variance: float
    total: float
    total_variance: float
    dof: int
    p_other_contrasts: float  # against direct paths from contrasts that do not move the cause

    def ratio(self, factor: float) -> Ratio:
        """Return the plain mediated share. ``factor`` corrects for choosing the source."""
        variances = self.mediated_variance, self.total_variance
        return Ratio(self.mediated, self.total, *variances, 0.0, self.dof, factor)


def regress(
    effect: np.ndarray,
    cause: np.ndarray,
    basis: Curve,
    terms: np.ndarray,
    nuisance: np.ndarray,
    shared: np.ndarray,
) -> Paths:
    """Return the paths, given the nuisance and the shared fluctuation."""
    columns = basis(cause)
    to_coefficients = _least_squares(columns, terms, nuisance, shared)
    coefficients = to_coefficients @ effect
    predicted = columns @ coefficients

    # A curve's course between conditions is barely known from within them, so all trials say
    # which contrast moves it. For a line, this is the contrast that moves the cause.
    overall = predicted
    if columns.shape[1] > 1:
        overall = columns @ (_least_squares(columns, nuisance) @ effect)
    slopes = _least_squares(terms, nuisance) @ overall
    direction = slopes / np.linalg.norm(slopes) if slopes.any() else np.eye(len(slopes))[0]
    dose, others = terms @ direction, terms @ scipy.linalg.null_space(direction[None])
    to_slope = _least_squares(dose[:, None], nuisance, others)[0]

    to_mediated = to_slope @ columns @ to_coefficients
    model = span(columns, terms, nuisance, shared)
    # The shared factors are orthogonal to the stimulus, so they still count as noise in the total.
    left = residuals(effect - predicted, terms, nuisance)
    dof_total = len(effect) - span(columns, terms, nuisance).shape[1]
    return Paths(
        curve=lambda values: basis(values) @ coefficients,
        dose=dose,
        mediated=float(to_mediated @ effect),
        mediated_variance=_variance(to_mediated, effect, model),
        total=float(to_slope @ effect),
        total_variance=float(to_slope @ to_slope * (left @ left) / dof_total),
        dof=len(effect) - model.shape[1],
        p_other_contrasts=float(f_test(effect, others, overall, dose, nuisance).p),
    )


def _least_squares(columns: np.ndarray, *given: np.ndarray) -> np.ndarray:
    """Return the matrix that takes values to the coefficients of the columns."""
    left = residuals(columns, *given)
    left[:, np.linalg.norm(left, axis=0) < 1e-9] = 0
    return np.linalg.pinv(left, rcond=1e-9)


def _variance(weights: np.ndarray, values: np.ndarray, model: np.ndarray) -> float:
    """Return the variance of ``weights @ values``: the usual one, or the sandwich if it is larger.

    The sandwich (HC2) grows when a few extreme trials, such as artefacts, carry the estimate.
    """
    left = values - model @ (model.T @ values)
    usual = weights @ weights * (left @ left) / (len(left) - model.shape[1])
    leverage = np.sum(model**2, axis=1)
    sandwich = np.sum((weights * left) ** 2 / np.maximum(1 - leverage, 1e-6))
    return float(max(usual, sandwich))
