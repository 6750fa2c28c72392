"""The regression of one source on the cause and the stimulus."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..core.linear import f_test, zscore
from .paths import Path, PathModel, least_squares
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
    """How much a unit of ``dose`` moves the effect: through the cause, and otherwise."""

    curve: Curve  # the part of the effect that the cause predicts
    dose: np.ndarray  # per trial: the contrast of the stimulus that raises that part
    mediated: Path
    unmediated: Path
    p_other_contrasts: float  # against direct paths from contrasts that do not move the cause

    @property
    def dof(self) -> int:
        return self.mediated.dof

    def ratio(self, factor: float, held_out: bool) -> Ratio:
        """Return the plain mediated share. The arguments say how the source was chosen."""
        mediated, rest = self.mediated, self.unmediated
        sizes = float(mediated.estimate), float(mediated.estimate + rest.estimate)
        variances = float(mediated.variance), float(rest.variance)
        return Ratio(*sizes, *variances, 0.0, self.dof, factor, held_out)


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
    model = PathModel(columns, dose, np.hstack([nuisance, others]), shared)
    return Paths(
        curve=lambda values: basis(values) @ coefficients,
        dose=dose,
        mediated=model.mediated(effect),
        unmediated=model.unmediated(effect),
        p_other_contrasts=float(f_test(effect, others, overall, dose, nuisance).p),
    )
