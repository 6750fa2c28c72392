"""The separated sources, as a refit sees them."""

from typing import NamedTuple

import numpy as np

from ..separating.single import WhiteSources


class Listed(NamedTuple):
    """The sources that all trials separate, among which a resample chooses."""

    sources: WhiteSources
    levels: np.ndarray  # (n_trials, n_sources)
    too_near: np.ndarray

    def following(
        self, targets: list[tuple[np.ndarray, int]], index: np.ndarray, known: np.ndarray
    ) -> WhiteSources:
        """Return, for each (target, count), the new sources that follow it best in these trials.

        One that does so under half as well as the leader is not worth the objective's time.
        """
        rows = np.flatnonzero(self.sources.are_new(known) & ~self.too_near)
        levels = self.levels[np.ix_(index, rows)]
        levels = (levels - levels.mean(axis=0)) / np.maximum(levels.std(axis=0), 1e-12)
        wanted = np.zeros(len(rows), bool)
        for target, count in targets:
            strengths = np.abs(target @ levels)
            leaders = np.argsort(-strengths)[:count]
            wanted[leaders] |= strengths[leaders] >= strengths.max(initial=0) / 2
        chosen = rows[wanted]
        return WhiteSources(self.sources.filters[chosen], self.sources.patterns[chosen])
