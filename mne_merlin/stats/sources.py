"""The recording's sources, separated blind, and which of them the cause and a fit are."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import limits
from ..core.geometry.neighbourhood import Tissue
from ..core.linear import explained, passed
from ..core.measuring.skew import Skew
from ..core.measuring.space import type_variances
from ..core.measuring.trials import Trials, floored_levels
from ..core.searching.search import Search


class Cause(NamedTuple):
    """The cause, as it is tested."""

    level: np.ndarray  # (n_trials,)
    halves: np.ndarray  # (n_trials, 2)
    pattern: np.ndarray | None
    separated: bool  # whether a separated source stands in for the output of v
    filter: np.ndarray | None = None  # of its waveform, if it has one


class Nearness(NamedTuple):
    """How a source lies to the cause."""

    least: float  # m; NaN if no distance is enforced
    own_tissue: bool
    at_site: bool  # it lies where the cause was asked for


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
    coupled: np.ndarray  # (n_sources,): whether each was separated as one of a coherent pair
    skew: Skew

    def match(self, w: np.ndarray, cov: np.ndarray) -> tuple[int, float]:
        """Return the source most like a filter's output, and their waveforms' correlation."""
        likeness = passed(cov, self.patterns, w)
        return int(likeness.argmax()), min(1.0, float(likeness.max()))

    def beside(self, index: int) -> np.ndarray | None:
        """Return the filters of the sources that share this one's waveform, the cause's first."""
        if not self.coupled[index] or self.own_tissue[index]:
            return None
        rows = np.flatnonzero(self.coupled & (np.arange(len(self.filters)) != index))
        return self.filters[rows[np.argsort(~self.own_tissue[rows], kind="stable")]]

    def bystanders(self, effect: int) -> np.ndarray:
        """Return which sources are neither the cause's own tissue nor the one of this index."""
        return ~self.own_tissue & (np.arange(len(self.filters)) != effect)

    def nearness(self, patterns: np.ndarray) -> Nearness:
        """Return how near the cause the nearest of these patterns of one source lies."""
        if self.tissue is None:
            return Nearness(np.nan, False, False)
        distances = self.tissue.distances(patterns)
        holds, at_site = self.tissue.holds(patterns, distances), self.tissue.at_site(patterns)
        return Nearness(float(distances.min()), bool(holds.any()), bool(at_site.any()))


def separate(search: Search, most_steps: int | None = None) -> Sources:
    """Separate the searched channels into as many sources as their rank."""
    trials, settings, cov = search.trials, search.settings, search.trials.covs.mean
    coupling, filters = search.coupling, search.blind_filters(most_steps)
    patterns, coupled = filters @ cov, np.zeros(len(filters), bool)
    if coupling is not None:
        rows = coupling.replaced
        leaked = filters @ coupling.patterns.T @ coupling.filters  # of the pair, into the others
        others = ~np.isin(np.arange(len(filters)), rows)
        filters[others] = trials.covs.standardised((filters - leaked)[others])
        patterns = filters @ cov
        filters[rows], patterns[rows], coupled[rows] = coupling.filters, coupling.patterns, True
    levels = floored_levels(trials.covs.powers(filters))
    cause, own_tissue = _find_cause(search, filters, patterns, levels)
    tissue, distances = None, np.full(len(filters), np.nan)
    if cause.pattern is not None and settings.neighbourhood is not None:
        tissue = settings.neighbourhood.around(cause.pattern, search.skew)
        distances = tissue.distances(patterns)
        own_tissue |= tissue.holds(patterns, distances)
    powers = np.sum(patterns**2 / type_variances(np.diag(cov), trials.channel_types), axis=1)
    return Sources(
        filters,
        patterns,
        levels,
        cause,
        own_tissue,
        tissue,
        distances,
        powers,
        coupled,
        search.skew,
    )


def _find_cause(
    search: Search, filters: np.ndarray, patterns: np.ndarray, levels: np.ndarray
) -> tuple[Cause, np.ndarray]:
    """Return the cause as it is tested, and which of the separated sources are parts of it."""
    trials, settings, coupling = search.trials, search.settings, search.coupling
    pattern = settings.pattern_of_cause(trials)
    cause = Cause(trials.cause, trials.cause_halves, pattern, False, trials.v)
    if pattern is None:
        return cause, np.zeros(len(filters), bool)
    likeness = np.abs(filters @ pattern) / (np.linalg.norm(pattern @ search.space.whitener) or 1.0)
    if coupling is not None:  # v mixes the pair
        likeness[coupling.replaced] = np.eye(len(coupling.replaced))[0]
        cause = cause._replace(filter=coupling.filters[0])
    best = likeness.argmax()
    refinable = trials.shares_band and settings.cause_pattern is None and settings.search is None
    if refinable and likeness[best] > limits.SAME_WAVEFORM:
        cause = cause._replace(pattern=patterns[best])
        diluted = likeness[best] < limits.PURE_WAVEFORM and _is_diluted(trials, levels[:, best])
        if (coupling is not None or diluted) and not settings.exact_cause:
            w = filters[best]
            cause = Cause(levels[:, best], trials.halves(w), patterns[best], True, w)
    return cause, likeness > limits.RELATED_WAVEFORM


def _is_diluted(trials: Trials, source: np.ndarray) -> bool:
    """Return whether the output of v responds clearly less than this source does.

    Where it does not, the filter is as pure as the separation, which has errors of its own.
    """
    both = np.column_stack([trials.cause, source])
    of_filter, of_source = np.std(explained(both, trials.stim, trials.covariates), axis=0)
    return trials.band.n_bins > 1 and of_filter < limits.PURE_WAVEFORM * of_source
