"""The entry to the searches. This is where torch is first imported."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..geometry.neighbourhood import Neighbourhood
from ..linear import unit
from ..measuring.skew import Skew
from ..measuring.space import Whitening, data_space, fix_signs, robust_whitener
from ..measuring.trials import Trials
from ..separating.blind import begin_separation
from ..separating.coupling import Coupling, find_coupling, may_be_coupled
from ..separating.joint import JointSeparation
from ..separating.single import WhiteSources
from ..threads import single_threaded
from .listed import Listed
from .settings import Settings, Solution
from .white_session import WhiteSession


@contextmanager
def _differentiable() -> Iterator[None]:
    """Allow gradients, whatever mode the caller has put torch in."""
    import torch

    with single_threaded(), torch.inference_mode(False), torch.enable_grad():
        yield


class Search:
    """The search of one session, whose work on single trials serves its resamples too.

    Each solution's point is a filter over all channels.
    """

    def __init__(
        self,
        trials: Trials,
        settings: Settings,
        n_effects: int,
        joint: JointSeparation | None = None,
    ) -> None:
        self.trials, self.settings, self.n_effects = trials, settings, n_effects
        self.skew = Skew(trials)
        if joint is not None:
            self._joint, self._whitening = joint, joint.whitening
        with single_threaded():
            cov, rank = trials.covs.mean, settings.options["rank"]
            channels = np.arange(len(cov)) if settings.search is None else settings.search
            self.space = data_space(cov, trials.channel_types, channels, rank)
            if self.space.rank <= n_effects:
                raise ValueError(
                    f"The searched channels of epochs have rank {self.space.rank} in this band, "
                    f"too low for a cause and {n_effects} effect(s). Use more channels, or raise "
                    "rank."
                )

    @cached_property
    def _session(self) -> WhiteSession | None:
        """What the robust method needs. The tests of a target or a behaviour do without it."""
        if self.trials.band.paper:
            return None
        session = WhiteSession.of(self.skew, self._whitening, self.settings)
        if self.coupling is None:
            return session
        return session.with_coupling(self.coupling, self.trials, self.settings)

    def in_head(self, neighbourhood: Neighbourhood | None) -> "Search":
        """Return the same search in another head, with the blind separation shared."""
        settings = replace(self.settings, neighbourhood=neighbourhood)
        return Search(self.trials, settings, self.n_effects, self._joint)

    def run(self, rng: np.random.Generator, most_steps: int | None = None) -> list[Solution]:
        """Search all trials. The robust method abandons a climb that takes over ``most_steps``."""
        from . import paper_search

        with _differentiable():
            if self._session is None:
                found = [paper_search.search(self.trials, self.space, self.settings, rng)]
            else:
                found = self._run_robust(self._session, most_steps)
            return [_standardise(each, each.patterns(self.trials.covs.mean)[0]) for each in found]

    def _run_robust(self, session: WhiteSession, most_steps: int | None) -> list[Solution]:
        from .robust_search import RobustSearch

        cut = most_steps is not None and most_steps < self.settings.options["max_iter"]
        settings = self.settings.with_options(max_iter=most_steps) if cut else self.settings
        search = RobustSearch(session, settings, lambda: self._all_sources)
        found = [search.next_effect() for _ in range(self.n_effects)]
        return [replace(each, abandoned=cut and not each.converged) for each in found]

    def run_on_some(
        self, index: np.ndarray, rng: np.random.Generator, held: Solution | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Search a fold or a resample, or only follow the source ``held``.

        Return the filters and their patterns in these trials, each in rows.
        """
        from .robust_search import RobustSearch

        with _differentiable():
            session = None if self._session is None else self._session[index]
            usable = session is not None and session.white.spans_its_space()
            if held is not None:
                found = [session.follow(held) if session and usable else held]
            elif session is not None and usable:
                search = RobustSearch(session, self.settings, lambda: self._all_sources)
                found = [search.next_in_haste(self._listed, index) for _ in range(self.n_effects)]
            else:
                found = Search(self.trials[index], self.settings, self.n_effects).run(rng)
            patterns = [self._pattern(each, index, session) for each in found]
            filters = unit(np.array([each.point for each in found]))
            return filters, fix_signs(np.array(patterns).T).T

    def prepare_refits(self) -> None:
        """Work out what all refits share, so that no worker has to."""
        with single_threaded():
            if self._session is not None:
                _ = self._listed

    @cached_property
    def _listed(self) -> Listed:
        assert self._session is not None
        sources, levels = self._all_sources, self.trials.covs.levels(self.blind_filters())
        return Listed(sources, levels, self._session.too_near(sources.patterns))

    def as_solution(self, w: np.ndarray, beside: np.ndarray | None = None) -> Solution:
        """Return a filter that no search has found."""
        solution = Solution(w, np.nan, True, 0, np.nan, beside=beside)
        return _standardise(solution, solution.patterns(self.trials.covs.mean)[0])

    def _pattern(
        self, solution: Solution, index: np.ndarray, session: WhiteSession | None
    ) -> np.ndarray:
        """Return the pattern in some trials, by the quickest way that gives it."""
        covs, solution = self.trials.covs, replace(solution, point=unit(solution.point))
        spans_the_data = self.settings.search is None and self.settings.options["rank"] is None
        if session is not None and spans_the_data:
            return solution.patterns(session.cov)[0]
        counts = np.bincount(index, minlength=len(covs))
        return solution.patterns(covs.weighted_mean(counts * len(covs) / len(index)))[0]

    @cached_property
    def coupling(self) -> Coupling | None:
        """The sources that share the cause's waveform. A quick look mostly spares a separation."""
        if self.space.rank < 2 or not may_be_coupled(self.trials, *self._whitening):
            return None
        return find_coupling(self.skew, self.blind_filters(), self.settings.neighbourhood)

    @cached_property
    def _whitening(self) -> Whitening:
        return robust_whitener(self.trials.covs, self.space.whitener)

    @cached_property
    def _joint(self) -> JointSeparation:
        return begin_separation(self.trials.covs, self.trials.coefs, self._whitening)

    @cached_property
    def _all_sources(self) -> WhiteSources:
        filters = self._joint.filters()
        return WhiteSources(unit(filters), unit(np.linalg.inv(filters).T))

    def blind_filters(self, most_steps: int | None = None) -> np.ndarray:
        """Return filters over the channels that separate all sources, and pass unit variance."""
        filters = self._joint.filters(most_steps) @ self._whitening.whitener.T
        return self.trials.covs.standardised(filters)


def find_scalar_effect(
    data: np.ndarray,
    stim: np.ndarray,
    cause: np.ndarray,
    covariates: np.ndarray,
    avoid: np.ndarray | None,
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    """Run the basic algorithm."""
    from . import scalar_search
    from .candidate import Design

    with _differentiable():
        design = Design(stim, cause, covariates)
        found = scalar_search.search(data, design, avoid, settings, rng)
        effect = data @ found.point
        return _standardise(found, (effect - effect.mean()) @ data)


def _standardise(solution: Solution, pattern: np.ndarray) -> Solution:
    """Give the filter unit norm, and the sign that makes its pattern's largest entry positive."""
    sign = np.copysign(1, pattern[np.abs(pattern).argmax()])
    return replace(solution, point=sign * unit(solution.point))
