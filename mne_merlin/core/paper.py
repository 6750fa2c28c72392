"""The published bp and bp+ algorithms: the exact objective, over filters orthogonal to v."""

import numpy as np
from torch import Tensor

from .bandpower import BinModel, CovarianceModel
from .candidate import Design, tensor
from .objectives import score
from .settings import Settings, Solution
from .solver import SMOOTHING, inverse_curvature, maximise, multistart, restate, summits
from .space import Space, complement, fix_signs
from .stats import unit
from .trials import Trials

_MANY_BINS = 500  # from here on, the log of the mean power is close to the mean log power


def search(trials: Trials, space: Space, settings: Settings, rng: np.random.Generator) -> Solution:
    """Return the best filter that random restarts find."""
    avoid = trials.v if settings.cause_pattern is None else settings.cause_pattern
    basis = space.basis
    if avoid is not None and (row := avoid @ basis).any():
        basis = basis @ complement(row[None])
    # The objective ignores the filter's scale, so any basis will do, and a white one is fastest.
    variances, axes = np.linalg.eigh(basis.T @ trials.covs.mean(axis=0) @ basis)
    basis = fix_signs(basis @ axes) / np.sqrt(variances)
    design = Design(trials.stim, trials.cause, trials.covariates, settings)
    exact, to_filter = BinModel(trials, design), tensor(basis)

    def objective(point: Tensor) -> Tensor:
        return score(exact(to_filter @ point, SMOOTHING))

    starts = list(rng.standard_normal((settings.n_starts, basis.shape[1])))
    if trials.band.n_bins < _MANY_BINS:
        found = multistart(objective, starts, settings.max_iter, settings.tol)
    else:
        quick = CovarianceModel(trials, basis.T @ trials.covs @ basis, basis, design)

        def stand_in(point: Tensor) -> Tensor:
            return score(quick(point, SMOOTHING)[0])

        # Optima come in near-equal pairs, which the stand-in may rank wrongly.
        tops = summits(stand_in, starts, settings.max_iter, settings.tol, apart=0.03)
        start = max((top.point for top in tops), key=lambda point: objective(tensor(point)).item())
        curvature = inverse_curvature(stand_in, start)
        found = maximise(objective, start, settings.max_iter, settings.tol, curvature)
    w = unit(basis @ found.point)
    return restate(found, w, score(exact(tensor(w))))
