"""The basic algorithm, for one value per sample and feature."""

from collections.abc import Callable

import numpy as np
from torch import Tensor

from ...search.solution import Solution
from ..linear import residuals, unit
from ..measuring.space import complement, data_space, fix_signs
from .candidate import Candidate, Design, tensor
from .objectives import scorer
from .settings import Settings
from .solver import SMOOTHING, multistart, restate

_Map = Callable[[Tensor], Tensor]


def candidate(data: Tensor, w: Tensor, design: Design, smoothing: float = 0.0) -> Candidate:
    """Return the candidate of the unit filter ``w``."""
    return Candidate(design.adjust(data @ w), w, design, None, smoothing)


def search(
    data: np.ndarray,
    design: Design,
    avoid: np.ndarray | None,
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    """Return the best unit filter orthogonal to ``avoid``."""
    data = data - data.mean(axis=0)
    wide = data.shape[1] >= len(data)
    to_filter, to_point = _reflection(avoid) if wide else _data_basis(data, avoid)
    samples, options = tensor(data), settings.options
    score = scorer(options)

    def objective(point: Tensor) -> Tensor:
        return score(candidate(samples, to_filter(point), design, SMOOTHING))

    cause, stim = design.cause.numpy(), design.stim.numpy()
    # Random mixtures of the samples, and the features' covariances with the cause.
    random = rng.standard_normal((options["n_starts"], len(data)))
    loadings = [cause, residuals(cause, stim), *random]
    starts = [to_point(tensor(loading @ data)).numpy() for loading in loadings]
    starts = [start for start in starts if start.any()]
    found = multistart(objective, starts, options["max_iter"], options["tol"])
    w = to_filter(tensor(found.point))
    return restate(found, w.numpy(), score(candidate(samples, w, design)))


def _data_basis(data: np.ndarray, avoid: np.ndarray | None) -> tuple[_Map, _Map]:
    """Search the data's span only, since the objective grows without bound where nothing varies."""
    n_features = data.shape[1]
    space = data_space(data.T @ data, np.zeros(n_features), np.arange(n_features), None)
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
