"""Find the source that was asked for by its place.

A beamformer takes whatever differs from its lead field for interference. No head model is exact, so
it cancels the very source that it points at, the more so the stronger that is. A blind separation
needs no head model, which then only has to say roughly where each source lies.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import limits
from ..geometry.site import Site
from ..linear import explained, f_test, waveform_correlations
from ..separating.blind import Blind
from .responding import Responding, Responses


def strongest_at(site: Site, blind: Blind) -> np.ndarray | None:
    """Return the filter of a site's main source, if it has one. The stimulus has no say."""
    patterns = blind.filters @ blind.covs.mean
    there = site.makes(patterns, limits.BLIND_REACH)
    powers = np.sum((patterns @ site.grid.mixer.T) ** 2, axis=1)
    scores = powers * np.exp(-0.5 * (site.distances(patterns) / limits.MARGIN) ** 2)
    return blind.filters[np.where(there, scores, -1).argmax()] if there.any() else None


@dataclass(frozen=True)
class CauseChoice:
    """What a site holds, beside the filter that was given for it."""

    source: Responding | None  # the cause, or None if the given filter stands
    likeness: float  # the correlation of their waveforms
    misses: bool  # that filter passes under half of a source which clearly responds more
    rivals: np.ndarray  # (n_trials, n_candidates): the log-bandpower of all that could be chosen
    elsewhere: bool  # the given filter stands, but what responds in it lies outside the site
    is_source: bool  # the given filter passes one separated source, and little else
    responds_around: bool  # something responds at the site, or not far outside it

    @property
    def replaces(self) -> bool:
        """Whether the cause is another than what the given filter passes."""
        return self.source is not None


class Candidates:
    """The given filters, of which the first is the cause unless another is shown to be, and then
    the separated sources. Each is aimed at what responds in it, and placed by that.
    """

    def __init__(
        self,
        site: Site,
        given: np.ndarray,
        separated: Blind,
        stim: np.ndarray,
        nuisance: np.ndarray,
        brief: bool = False,
    ) -> None:
        """A ``brief`` look ends at once if the first filter passes a source that responds."""
        covs, blind = separated.covs, separated.filters
        self._site, self._covs, self._n_given = site, covs, len(given)
        self._blind, self._design = blind, (stim, nuisance)
        # A poor dipole fit may have misplaced a source by as much again.
        self._around = site.holds(site.positions(blind @ covs.mean), 2 * limits.REACH)
        likeness = np.abs(waveform_correlations(covs.mean, given[:1], blind))[0]
        self._purity = likeness.max()
        if (
            brief
            and self._purity >= limits.PURE_WAVEFORM
            and f_test(covs.levels(given[0]), stim, nuisance).p < limits.RARE_LEVEL
        ):
            self._around = likeness == self._purity
        self._filters = np.vstack([given, blind[self._around]])
        responses = Responses(covs, blind, stim, nuisance)
        self._aimed = [responses.aim(w) for w in self._filters]
        self._patterns = np.array([each.filter for each in self._aimed]) @ covs.mean
        self._tests = f_test(np.column_stack([each.level for each in self._aimed]), stim, nuisance)

    @cached_property
    def _at_site(self) -> np.ndarray:
        """A given filter was made for the site, so a poor dipole fit does not count against it.

        But its pattern lies there by construction, so it goes with whatever makes it respond.
        """
        found, given = self._site.makes(self._patterns, limits.REACH), slice(self._n_given)
        of_blind = np.zeros(len(self._blind), bool)
        of_blind[self._around] = found[self._n_given :]
        found[given] = self._site.holds(self._site.positions(self._patterns[given]), limits.REACH)
        found[given] &= ~self._respond_through(self._blind[~of_blind])
        return found

    def _respond_through(self, sources: np.ndarray) -> np.ndarray:
        """Return which given filters owe most of their response to these separated sources.

        Each source's response reaches a filter in proportion to its share of the filter's power.
        """
        if not len(sources):
            return np.zeros(self._n_given, bool)
        levels = self._covs.levels(sources)
        responding = f_test(levels, *self._design).p <= limits.USUAL_LEVEL
        shares = (self._patterns[: self._n_given] @ sources.T) ** 2 * responding
        given = np.column_stack([each.level for each in self._aimed[: self._n_given]])
        leaked, own = (explained(each, *self._design) for each in (levels @ shares.T, given))
        return np.sum(leaked * own, axis=0) > limits.MAJORITY * np.sum(own**2, axis=0)

    def _likeness(self, row: int) -> float:
        pair = self._filters[:1], self._aimed[row].filter[None]
        return abs(waveform_correlations(self._covs.mean, *pair).item())

    def choose(self, own_filter: bool) -> CauseChoice:
        """Take what responds most. ``own_filter`` says that the first filter is the user's."""
        responds = self._tests.p * max(1, self._at_site.sum()) <= limits.USUAL_LEVEL
        row = self._best(responds, own_filter)
        likeness = 1.0 if row is None else self._likeness(row)
        replaces = row is not None and not (own_filter and self._passes(likeness))
        rivals = self._site.makes(self._filters @ self._covs.mean, limits.REACH)
        rivals[: self._n_given] = True
        corrected = self._tests.p * len(self._filters)
        return CauseChoice(
            source=self._aimed[row] if row is not None and replaces else None,
            likeness=likeness,
            misses=bool(
                row and likeness < limits.SAME_WAVEFORM and corrected[row] < limits.RARE_LEVEL
            ),
            rivals=self._covs.levels(self._filters[rivals]),
            elsewhere=bool(row is None and responds[0] and not self._at_site[0]),
            is_source=bool(self._purity >= limits.PURE_WAVEFORM),
            responds_around=bool(corrected.min() <= limits.USUAL_LEVEL),
        )

    def _best(self, responds: np.ndarray, own_filter: bool) -> int | None:
        if responds[0] and self._at_site[0] and self._passes(self._likeness(0)):
            return 0
        eligible = self._at_site & (responds | (not own_filter))
        eligible[: self._n_given] &= ~self._pass_any(self._at_site & responds)
        strengths = np.where(eligible, self._tests.statistic, -1)
        return int(strengths.argmax()) if eligible.any() else None

    def _pass_any(self, rows: np.ndarray) -> np.ndarray:
        """Return which given filters pass much of a separated source among these rows.

        They must give way to it: a mixture of two sources that respond would respond most of all,
        and the second would then seem to follow the cause.
        """
        sources = self._filters[self._n_given :][rows[self._n_given :]]
        return np.any(
            np.abs(self._patterns[: self._n_given] @ sources.T) > limits.RELATED_WAVEFORM, axis=1
        )

    def _passes(self, likeness: float) -> bool:
        """Return whether the first filter passes one source, which is this like it."""
        return bool(min(likeness, self._purity) >= limits.PURE_WAVEFORM)
