"""The recording's sources, separated blind, and which of them the cause and a fit are."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.neighbourhood import Tissue
from ..core.settings import Settings
from ..core.space import search_space
from ..core.trials import Trials
from ..core.unmixing import blind_filters

SAME_SOURCE = 0.7  # waveform correlation: from here on, a source is half of a signal's power
_PURE = 0.9  # a filter whose output is this like a source has nothing to gain from separation
_OWN_TISSUE = 0.3  # waveform correlation with the cause that marks a source as a part of it


class Cause(NamedTuple):
    """The cause, as it is tested."""

    level: np.ndarray  # (n_trials,)
    halves: np.ndarray  # (n_trials, 2)
    pattern: np.ndarray | None
    separated: bool  # whether a separated source stands in for the output of v


@dataclass(frozen=True)
class Sources:
    """Every source that can be tested. Neither the stimulus nor any link has shaped them."""

    filters: np.ndarray  # (n_sources, n_channels), each passing unit variance
    patterns: np.ndarray  # (n_sources, n_channels)
    levels: np.ndarray  # (n_trials, n_sources): log-bandpower
    cause: Cause
    own_tissue: np.ndarray  # (n_sources,): whether each is the cause, or lies beside it
    tissue: Tissue | None  # None if no distance is enforced

    def match(self, w: np.ndarray, cov: np.ndarray) -> tuple[int, float]:
        """Return the source most like a filter's output, and their waveforms' correlation."""
        likeness = np.abs(self.patterns @ w) / np.sqrt(w @ cov @ w)
        return int(likeness.argmax()), float(likeness.max())


def separate(trials: Trials, settings: Settings) -> Sources:
    """Separate the searched channels into as many sources as their rank."""
    cov = trials.covs.mean(axis=0)
    space = search_space(cov, trials.channel_types, settings)
    filters = blind_filters(trials.covs, space)
    powers = np.array([np.sum(filters @ each * filters, axis=1) for each in trials.covs])
    levels = 0.5 * np.log(np.maximum(powers, 1e-12))
    patterns = filters @ cov

    cause = Cause(trials.cause, trials.cause_halves, _given_pattern(trials, settings), False)
    own_tissue = np.zeros(len(filters), bool)
    if cause.pattern is not None:
        size = np.linalg.norm(cause.pattern @ space.whitener) or 1.0
        likeness = np.abs(filters @ cause.pattern) / size
        own_tissue = likeness > _OWN_TISSUE
        best = likeness.argmax()
        refinable = settings.cause_pattern is None and settings.search is None
        if trials.shares_band and refinable and likeness[best] > SAME_SOURCE:
            cause = cause._replace(pattern=patterns[best])
            if likeness[best] < _PURE and trials.band.n_bins > 1:
                cause = Cause(levels[:, best], _halves(trials, filters[best]), patterns[best], True)
    tissue = None
    if settings.neighbourhood is not None and cause.pattern is not None:
        tissue = settings.neighbourhood.around(cause.pattern, cov)
        own_tissue |= tissue.holds(patterns)
    return Sources(filters, patterns, levels, cause, own_tissue, tissue)


def _given_pattern(trials: Trials, settings: Settings) -> np.ndarray | None:
    if settings.cause_pattern is not None or trials.v is None:
        return settings.cause_pattern
    return trials.cause_covs.mean(axis=0)


def _halves(trials: Trials, w: np.ndarray) -> np.ndarray:
    """Return a filter's log-bandpower in each half of each trial."""
    early = trials.early_covs @ w @ w
    late = trials.covs @ w @ w - early
    return 0.5 * np.log(np.maximum(np.column_stack([early, late]), 1e-12))
