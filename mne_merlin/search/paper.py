"""The published algorithms: the exact objectives, over filters orthogonal to v."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from torch import Tensor

from ..inputs.options import Options
from ..signals.covariances import Packed, Space, complement, data_space, fix_signs
from ..signals.trials import Trials
from ..sources.settings import Settings
from ..utils.linear import residuals, unit
from .candidate import BinModel, Candidate, CovarianceModel, Design, tensor
from .objectives import scorer
from .solution import Solution
from .solver import (
    SMOOTHING,
    Function,
    finish,
    inverse_curvature,
    maximise,
    multistart,
    restate,
    summits,
)

# --- The published bp and bp+ algorithms: the exact objective, over filters orthogonal to v.

_MANY_BINS = 500  # from here on, the log of the mean power is close to the mean log power
_EXACT_STEPS = 20


def search_bandpower(
    trials: Trials, space: Space, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Return the best filter that random restarts find."""
    options = settings.options
    basis = _white_basis(trials, space, settings.cause_pattern)
    design = Design(trials.stim, trials.cause, trials.covariates)
    exact, score, to_filter = BinModel(trials, design), scorer(options), tensor(basis)

    def objective(point: Tensor) -> Tensor:
        return score(exact(to_filter @ point, SMOOTHING))

    starts = list(rng.standard_normal((options.n_starts, basis.shape[1])))
    limits = options.max_iter, options.tol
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
    """Climb a cheap stand-in. It may rank near-equal optima wrongly, so the objective chooses.

    The objective has a pole wherever the filter nulls one of so many bins. A few steps on it gain
    what the stand-in has missed, and further ones only chase those poles.
    """
    tops = summits(stand_in, starts, max_iter, tol)
    top = finish(
        stand_in, max(tops, key=lambda s: objective(tensor(s.point)).item()), max_iter, tol
    )
    curvature = inverse_curvature(stand_in, top.point)
    exact = maximise(objective, top.point, min(_EXACT_STEPS, max_iter), tol, curvature)
    return replace(top, point=exact.point, value=exact.value)


# --- The basic algorithm, for one value per sample and feature.

_Map = Callable[[Tensor], Tensor]


def scalar_candidate(data: Tensor, w: Tensor, design: Design, smoothing: float = 0.0) -> Candidate:
    """Return the candidate of the unit filter ``w``."""
    return Candidate(design.adjust(data @ w), w, design, None, smoothing)


def search_scalars(
    data: np.ndarray,
    design: Design,
    avoid: np.ndarray | None,
    options: Options,
    rng: np.random.Generator,
) -> Solution:
    """Return the best unit filter orthogonal to ``avoid``."""
    data = data - data.mean(axis=0)
    wide = data.shape[1] >= len(data)
    to_filter, to_point = _reflection(avoid) if wide else _data_basis(data, avoid)
    samples, score = tensor(data), scorer(options)

    def objective(point: Tensor) -> Tensor:
        return score(scalar_candidate(samples, to_filter(point), design, SMOOTHING))

    cause, stim = design.cause.numpy(), design.stim.numpy()
    # Random mixtures of the samples, and the features' covariances with the cause.
    random = rng.standard_normal((options.n_starts, len(data)))
    loadings = [cause, residuals(cause, stim), *random]
    starts = [to_point(tensor(loading @ data)).numpy() for loading in loadings]
    starts = [start for start in starts if start.any()]
    found = multistart(objective, starts, options.max_iter, options.tol)
    w = to_filter(tensor(found.point))
    return restate(found, w.numpy(), score(scalar_candidate(samples, w, design)))


def _data_basis(data: np.ndarray, avoid: np.ndarray | None) -> tuple[_Map, _Map]:
    """Search the data's span only, since the objective grows without bound where nothing varies."""
    space = data_space(data.T @ data)
    if space.rank < 2:
        raise ValueError(f"data has rank {space.rank}, which leaves no room for a second source.")
    basis = unit(space.basis.T).T
    if avoid is not None:
        basis = fix_signs(basis @ complement((avoid @ basis)[None]))
    matrix = tensor(basis)
    return (lambda point: matrix @ point), (lambda w: w @ matrix)


def _reflection(avoid: np.ndarray | None) -> tuple[_Map, _Map]:
    """Reach the complement through a Householder reflection, with no square matrix in memory."""
    if avoid is None:
        return (lambda point: point), (lambda w: w)
    normal = unit(avoid)
    normal[0] += np.copysign(1, normal[0])
    mirror = tensor(unit(normal))

    def to_filter(point: Tensor) -> Tensor:
        w = -2 * (mirror[1:] @ point) * mirror
        w[1:] += point
        return w

    return to_filter, lambda w: (w - 2 * (mirror @ w) * mirror)[1:]
