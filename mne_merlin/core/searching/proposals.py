"""Choose the source that the objective likes best, in whitened coordinates."""

from typing import NamedTuple

import numpy as np

from ..separating.single import WhiteSources
from .white_objective import WhiteObjective


class Proposal(NamedTuple):
    """A proposed source."""

    filter: np.ndarray
    pattern: np.ndarray
    avoid: np.ndarray  # rows to which its filter stays orthogonal


def best_new(
    objective: WhiteObjective, sources: WhiteSources, known: np.ndarray
) -> Proposal | None:
    """Return the best of these sources that is none of the known ones, if there is one."""
    new = sources.are_new(known)
    return _best(objective, sources, new, known) if new.any() else None


def best_beyond(
    objective: WhiteObjective, sources: WhiteSources, known: np.ndarray, too_near: np.ndarray
) -> Proposal | None:
    """Return the best of these sources that is new and not too near the cause, if there is one."""
    new = sources.are_new(known)
    if not (new & ~too_near).any():
        return None
    kept_out = np.vstack([known, sources.patterns[new & too_near]])[: len(new) - 1]
    return _best(objective, sources, new & ~too_near, kept_out)


def _best(
    objective: WhiteObjective, sources: WhiteSources, allowed: np.ndarray, others: np.ndarray
) -> Proposal:
    rows = np.flatnonzero(allowed)
    index = rows[objective.best(sources.filters[rows]) if len(rows) > 1 else 0]
    w = sources.filters[index]
    # The filter's gain on the other sources is held, so the objective cannot mix them in.
    return Proposal(w, sources.patterns[index], others - np.outer(others @ w, w))
