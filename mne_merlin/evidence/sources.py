"""The recording's sources, separated blind, and which of them the cause and a fit are."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.neighbourhood import Tissue
from ..core.search import Search
from ..core.space import type_variances
from ..core.stats import residuals
from ..core.trials import Trials
from ..criteria import SAME_SOURCE

_PURE = 0.9  # a filter whose output is this like a source has nothing to gain from separation
_DILUTED = 0.9  # of a source's response to the stimulus: with less, v passes much background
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
    distances: np.ndarray  # (n_sources,): from the cause, in metres; NaN with no tissue
    powers: np.ndarray  # (n_sources,): summed over the channels, whose types count alike

    def match(self, w: np.ndarray, cov: np.ndarray) -> tuple[int, float]:
        """Return the source most like a filter's output, and their waveforms' correlation."""
        likeness = np.abs(self.patterns @ w) / np.sqrt(w @ cov @ w)
        return int(likeness.argmax()), float(likeness.max())

    def bystanders(self, effect: int) -> np.ndarray:
        """Return which sources are neither the cause's own tissue nor the one of this index."""
        return ~self.own_tissue & (np.arange(len(self.filters)) != effect)

    def nearness(self, patterns: np.ndarray) -> tuple[float, bool]:
        """Return the least distance from the cause, and whether any pattern is its own tissue."""
        if self.tissue is None:
            return np.nan, False
        distances = self.tissue.distances(patterns)
        return float(distances.min()), bool(self.tissue.holds(patterns, distances).any())


def separate(search: Search, most_steps: int | None = None) -> Sources:
    """Separate the searched channels into as many sources as their rank."""
    trials, settings, cov = search.trials, search.settings, search.trials.covs.mean
    filters = search.blind_filters(most_steps)
    patterns, levels = filters @ cov, _log_amplitude(trials.covs.powers(filters))
    cause = Cause(trials.cause, trials.cause_halves, settings.pattern_of_cause(trials), False)
    powers = np.sum(patterns**2 / type_variances(np.diag(cov), trials.channel_types), axis=1)
    unplaced = None, np.full(len(filters), np.nan), powers
    if cause.pattern is None:
        return Sources(filters, patterns, levels, cause, np.zeros(len(filters), bool), *unplaced)

    size = np.linalg.norm(cause.pattern @ search.space.whitener) or 1.0
    likeness = np.abs(filters @ cause.pattern) / size
    own_tissue, best = likeness > _OWN_TISSUE, likeness.argmax()
    refinable = trials.shares_band and settings.cause_pattern is None and settings.search is None
    pattern = cause.pattern
    if refinable and likeness[best] > SAME_SOURCE:
        pattern = patterns[best]
        cause = cause._replace(pattern=pattern)
        if likeness[best] < _PURE and _is_diluted(trials, levels[:, best]):
            cause = Cause(levels[:, best], halves(trials, filters[best]), pattern, True)
    if settings.neighbourhood is None:
        return Sources(filters, patterns, levels, cause, own_tissue, *unplaced)
    tissue = settings.neighbourhood.around(pattern, cov)
    distances = tissue.distances(patterns)
    own_tissue |= tissue.holds(patterns, distances)
    return Sources(filters, patterns, levels, cause, own_tissue, tissue, distances, powers)


def _is_diluted(trials: Trials, source: np.ndarray) -> bool:
    """Return whether the output of v responds clearly less than this source does.

    Where it does not, the filter is as pure as the separation, which has errors of its own.
    """
    both = residuals(np.column_stack([trials.cause, source]), trials.covariates)
    of_filter, of_source = np.std(both - residuals(both, trials.stim, trials.covariates), axis=0)
    return trials.band.n_bins > 1 and of_filter < _DILUTED * of_source


def halves(trials: Trials, w: np.ndarray) -> np.ndarray:
    """Return the log-bandpower of a filter, or of several, with each trial's halves last."""
    early = trials.early_covs.powers(w)
    late = trials.covs.powers(w) - early
    return _log_amplitude(np.stack([early, late], axis=-1))


def _log_amplitude(powers: np.ndarray) -> np.ndarray:
    """The powers have a mean near 1, and the floor keeps a silent trial from counting for more."""
    return 0.5 * np.log(np.maximum(powers, 1e-12))
