"""The regression of one source on the cause and the stimulus."""

from collections.abc import Callable
from dataclasses import dataclass, replace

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


@dataclass(frozen=True)
class Paths:
    """How much a unit of ``dose`` moves the effect: through the cause, and otherwise."""

    curve: Curve  # the part of the effect that the cause predicts
    dose: np.ndarray  # per trial: the contrast of the stimulus that raises that part
    first: float  # the cause's response to it
    mediated: Path
    unmediated: Path
    p_other_contrasts: float  # against direct paths from contrasts that do not move the cause

    @property
    def dof(self) -> int:
        return self.mediated.dof

    def pooled_with(self, within: Path) -> "Paths":
        """Return the paths of a straight link whose slope within trials is known too."""
        mediated = self.mediated.pooled_with(within.times(self.first))
        rest = self.mediated.estimate + self.unmediated.estimate - mediated.estimate
        return replace(self, mediated=mediated, unmediated=self.unmediated._replace(estimate=rest))

    def ratio(self, factor: float, held_out: bool) -> Ratio:
        """Return the plain mediated share. The arguments say how the source was chosen."""
        mediated, rest = self.mediated, self.unmediated
        sign = np.copysign(1, mediated.estimate)  # pooling may have turned it
        sizes = float(sign * mediated.estimate), float(sign * (mediated.estimate + rest.estimate))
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
        first=float(model.response(cause).estimate),
        mediated=model.mediated(effect),
        unmediated=model.unmediated(effect),
        p_other_contrasts=float(f_test(effect, others, overall, dose, nuisance).p),
    )
