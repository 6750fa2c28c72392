"""Choose the source that the objective likes best, in whitened coordinates."""

from typing import NamedTuple

import numpy as np

from .bandpower import CovarianceModel
from .candidate import tensor
from .neighbourhood import Neighbourhood
from .separation import Sources, WhiteTrials
from .trials import Trials

_SOURCE_STEPS = 6
_SAME_SOURCE = 0.5  # waveform correlation above which a proposal is a known source again


class Choice(NamedTuple):
    """A proposed source."""

    filter: np.ndarray
    pattern: np.ndarray
    avoid: np.ndarray  # rows to which its filter stays orthogonal


def from_starts(
    white: WhiteTrials, model: CovarianceModel, starts: np.ndarray, known: np.ndarray
) -> Choice:
    """Move each start to the nearest single source, and return the best new one."""
    if model.options["separation"]:
        sources = white.separate(starts, _SOURCE_STEPS)
        new = _are_new(sources.patterns, known)
        if new.any():
            return _best(model, sources, new, known)
    start = starts[_scores(model, starts).argmax()]
    return Choice(start, start, known)


class Surroundings:
    """The cause's own tissue, and the sources beyond it."""

    def __init__(
        self, trials: Trials, white: WhiteTrials, cause: np.ndarray, near: Neighbourhood | None
    ) -> None:
        self._tissue = None
        if near is not None and len(cause):
            self._to_channels = white.colouring(trials.covs)
            self._tissue = near.around(cause[0] @ self._to_channels, trials.covs.mean(axis=0))

    def hold(self, patterns: np.ndarray) -> np.ndarray:
        """Return which patterns come from the cause's own tissue."""
        if self._tissue is None:
            return np.zeros(len(patterns), bool)
        return self._tissue.holds(patterns @ self._to_channels)

    def best_beyond(
        self, model: CovarianceModel, sources: Sources, known: np.ndarray
    ) -> Choice | None:
        """Return the best of these sources that is new and outside the tissue, if there is one."""
        new, inside = _are_new(sources.patterns, known), self.hold(sources.patterns)
        if not (new & ~inside).any():
            return None
        kept_out = np.vstack([known, sources.patterns[new & inside]])[: len(new) - 1]
        return _best(model, sources, new & ~inside, kept_out)


def _scores(model: CovarianceModel, filters: np.ndarray) -> np.ndarray:
    """Return the objective of each row."""
    values = [model.score(model(tensor(x))[0]).item() for x in filters]
    return np.nan_to_num(values, nan=-np.inf)


def _are_new(patterns: np.ndarray, known: np.ndarray) -> np.ndarray:
    return np.abs(patterns @ known.T).max(axis=1, initial=0) < _SAME_SOURCE


def _best(
    model: CovarianceModel, sources: Sources, allowed: np.ndarray, others: np.ndarray
) -> Choice:
    index = np.flatnonzero(allowed)[_scores(model, sources.filters[allowed]).argmax()]
    w = sources.filters[index]
    # The filter's gain on the other sources is held, so the objective cannot mix them in.
    return Choice(w, sources.patterns[index], others - np.outer(others @ w, w))
