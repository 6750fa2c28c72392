"""Choose the source that the objective likes best, in whitened coordinates."""

from typing import NamedTuple

import numpy as np

from ... import limits
from ..separating.single import WhiteSources
from .white_objective import WhiteObjective


class Proposal(NamedTuple):
    """A proposed source."""

    filter: np.ndarray
    pattern: np.ndarray
    avoid: np.ndarray  # rows to which its filter stays orthogonal


class Listed(NamedTuple):
    """The sources that all trials separate, among which a resample chooses."""

    sources: WhiteSources
    levels: np.ndarray  # (n_trials, n_sources)
    too_near: np.ndarray

    def following(
        self, targets: list[tuple[np.ndarray, int]], index: np.ndarray, known: np.ndarray
    ) -> WhiteSources:
        """Return, for each (target, count), the new sources that follow it best in these trials."""
        rows = np.flatnonzero(_are_new(self.sources.patterns, known) & ~self.too_near)
        levels = self.levels[np.ix_(index, rows)]
        levels = (levels - levels.mean(axis=0)) / np.maximum(levels.std(axis=0), 1e-12)
        best = [rows[np.argsort(-np.abs(target @ levels))[:count]] for target, count in targets]
        chosen = np.unique(np.concatenate(best))
        return WhiteSources(self.sources.filters[chosen], self.sources.patterns[chosen])


def best_new(
    objective: WhiteObjective, sources: WhiteSources, known: np.ndarray
) -> Proposal | None:
    """Return the best of these sources that is none of the known ones, if there is one."""
    new = _are_new(sources.patterns, known)
    return _best(objective, sources, new, known) if new.any() else None


def best_beyond(
    objective: WhiteObjective, sources: WhiteSources, known: np.ndarray, too_near: np.ndarray
) -> Proposal | None:
    """Return the best of these sources that is new and not too near the cause, if there is one."""
    new = _are_new(sources.patterns, known)
    if not (new & ~too_near).any():
        return None
    kept_out = np.vstack([known, sources.patterns[new & too_near]])[: len(new) - 1]
    return _best(objective, sources, new & ~too_near, kept_out)


def _are_new(patterns: np.ndarray, known: np.ndarray) -> np.ndarray:
    return np.abs(patterns @ known.T).max(axis=1, initial=0) < limits.SAME_WAVEFORM


def _best(
    objective: WhiteObjective, sources: WhiteSources, allowed: np.ndarray, others: np.ndarray
) -> Proposal:
    rows = np.flatnonzero(allowed)
    index = rows[objective.best(sources.filters[rows]) if len(rows) > 1 else 0]
    w = sources.filters[index]
    # The filter's gain on the other sources is held, so the objective cannot mix them in.
    return Proposal(w, sources.patterns[index], others - np.outer(others @ w, w))
