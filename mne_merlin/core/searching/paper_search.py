"""The published bp and bp+ algorithms: the exact objective, over filters orthogonal to v."""

import numpy as np
from torch import Tensor

from ...search.solution import Solution
from ..linear import unit
from ..measuring.packed import Packed
from ..measuring.space import Space, complement, fix_signs
from ..measuring.trials import Trials
from .bandpower import BinModel, CovarianceModel
from .candidate import Design, tensor
from .objectives import scorer
from .settings import Settings
from .solver import SMOOTHING, Function, inverse_curvature, maximise, multistart, restate, summits

_MANY_BINS = 500  # from here on, the log of the mean power is close to the mean log power


def search(trials: Trials, space: Space, settings: Settings, rng: np.random.Generator) -> Solution:
    """Return the best filter that random restarts find."""
    options = settings.options
    basis = _white_basis(trials, space, settings.cause_pattern)
    design = Design(trials.stim, trials.cause, trials.covariates)
    exact, score, to_filter = BinModel(trials, design), scorer(options), tensor(basis)

    def objective(point: Tensor) -> Tensor:
        return score(exact(to_filter @ point, SMOOTHING))

    starts = list(rng.standard_normal((options["n_starts"], basis.shape[1])))
    limits = options["max_iter"], options["tol"]
    if trials.band.n_bins < _MANY_BINS:
        found = multistart(objective, starts, *limits)
    else:
        quick = _stand_in_model(trials, basis, design)

        def stand_in(point: Tensor) -> Tensor:
            return score(quick(point, SMOOTHING)[0])

        found = _climb_by_stand_in(objective, stand_in, starts, *limits)
    w = unit(basis @ found.point)
    return restate(found, w, score(exact(tensor(w))))


def _white_basis(trials: Trials, space: Space, cause_pattern: np.ndarray | None) -> np.ndarray:
    """Span the allowed filters. The objective ignores their scale, and a white basis is fastest."""
    avoid = trials.v if cause_pattern is None else cause_pattern
    basis = space.basis
    if avoid is not None and (row := avoid @ basis).any():
        basis = basis @ complement(row[None])
    variances, axes = np.linalg.eigh(basis.T @ trials.covs.mean @ basis)
    return fix_signs(basis @ axes) / np.sqrt(variances)


def _stand_in_model(trials: Trials, basis: np.ndarray, design: Design) -> CovarianceModel:
    lagged = trials.unit_lagged()
    if lagged is not None:
        lagged = trials.band.n_bins * lagged.mean(axis=0)  # for the paper's sum over the bins
    return CovarianceModel(Packed.of(trials.covs.outputs(basis.T)), basis, lagged, design)


def _climb_by_stand_in(
    objective: Function, stand_in: Function, starts: list[np.ndarray], max_iter: int, tol: float
) -> Solution:
    """Climb a cheap stand-in. It may rank near-equal optima wrongly, so the objective chooses."""
    tops = [top.point for top in summits(stand_in, starts, max_iter, tol)]
    start = max(tops, key=lambda point: objective(tensor(point)).item())
    return maximise(objective, start, max_iter, tol, inverse_curvature(stand_in, start))
