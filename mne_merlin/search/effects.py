"""Find effects in all trials, and again in folds and resamples. Only here is torch imported."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..inputs.options import Options
from ..signals.covariances import data_space, fix_signs
from ..signals.trials import Trials
from ..sources.settings import Settings
from ..stats.links import Links
from ..utils.linear import unit, waveform_correlations
from ..utils.parallel import run_tasks, single_threaded
from .solution import Solution

if TYPE_CHECKING:
    from .robust import RobustSearch


_MAX_CHUNK = 16  # refits sent to a worker at once: the trials travel once, and the bar still moves


@contextmanager
def _differentiable() -> Iterator[None]:
    """Allow gradients, whatever mode the caller has put torch in."""
    import torch

    with single_threaded(), torch.inference_mode(False), torch.enable_grad():
        yield


def paper_effect(trials: Trials, settings: Settings, rng: np.random.Generator) -> Solution:
    """Run the published algorithm, which needs no table of sources."""
    from .paper import search_bandpower

    with _differentiable():
        cov = trials.covs.mean
        channels = np.arange(len(cov)) if settings.search is None else settings.search
        space = data_space(cov, trials.channel_types, channels, settings.options.rank)
        return standardised(search_bandpower(trials, space, settings, rng), cov)


class Search:
    """The search of one table of sources. Each solution's point is a filter over all channels."""

    def __init__(self, links: Links, n_effects: int) -> None:
        self.links, self.n_effects = links, n_effects
        self._found: list[Solution] | None = None
        self._trials, self._settings = links.sources.trials, links.sources.settings

    @cached_property
    def _robust(self) -> "RobustSearch":
        from .robust import RobustSearch

        return RobustSearch(self.links)

    def run(self, rng: np.random.Generator, most_steps: int | None = None) -> list[Solution]:
        """Search all trials. The robust method abandons a climb that takes over ``most_steps``."""
        if self._trials.band.paper:
            return [paper_effect(self._trials, self._settings, rng)]
        with _differentiable():
            if self._found is None:
                found = self._robust.run(self.n_effects, most_steps)
                self._found = [standardised(each, self._trials.covs.mean) for each in found]
            return self._found

    def refit(
        self,
        solutions: list[Solution],
        training: list[np.ndarray],
        resamples: list[np.ndarray],
        rng: np.random.Generator,
        n_jobs: int | None,
        held: int | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Search each fold's training trials and each resample, or only follow the row ``held``.

        Return each solution's filters in the folds, and its patterns in the resamples. All
        randomness is drawn first, so the workers have no say in it.
        """
        samples = [*training, *resamples]
        if samples and not self._trials.band.paper:
            with single_threaded():
                _ = self._robust  # so that no worker has to make it
        tasks = list(zip(samples, rng.integers(2**63, size=len(samples)).tolist()))
        found = run_tasks(Search._on_some, (self, held), tasks, n_jobs, "MERLiN refits", _MAX_CHUNK)
        final = np.array([solution.point for solution in solutions])
        filters = self._tracked(training, [each[0] for each in found[: len(training)]], final)
        patterns = [self._in_order(final, each[1]) for each in found[len(training) :]]
        by_sample = (np.reshape(each, (-1, *final.shape)) for each in (filters, patterns))
        return next(by_sample).swapaxes(0, 1), next(by_sample).swapaxes(0, 1)

    def _on_some(
        self, held: int | None, task: tuple[np.ndarray, int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the filters and their patterns in some trials, each in rows."""
        (index, seed), trials, settings = task, self._trials, self._settings
        with _differentiable():
            white = None
            if not trials.band.paper:
                found, white = self._robust.refit(index, self.n_effects, held)
            elif held is None:
                found = [paper_effect(trials[index], settings, np.random.default_rng(seed))]
            else:
                sources = self.links.sources
                found = [Solution.at(sources.filters[held], sources.beside(held))]
            if white is not None and settings.search is None and settings.options.rank is None:
                cov = self._robust.colouring.T @ white.covs.mean @ self._robust.colouring  # quicker
            else:
                counts = np.bincount(index, minlength=len(trials))
                cov = trials.covs.weighted_mean(counts * len(trials) / len(index))
            found = [replace(each, point=unit(each.point)) for each in found]
            patterns = np.array([each.patterns(cov)[0] for each in found])
            return np.array([each.point for each in found]), fix_signs(patterns.T).T

    def _in_order(self, final: np.ndarray, patterns: np.ndarray) -> np.ndarray:
        """Put a resample's patterns in the order of the final filters."""
        whitener = self.links.sources.separation.space.whitener
        return patterns[_match(self._trials.covs.mean, final, patterns @ whitener @ whitener.T)]

    def _tracked(
        self, training: list[np.ndarray], filters: list[np.ndarray], final: np.ndarray
    ) -> list[np.ndarray]:
        """Put each fold's effects in the order of the final ones.

        Each fold is matched with the next only, so no test fold has a say in which filter meets it.
        """
        tracks = [final]
        for train, earlier in zip(training[::-1], filters[::-1]):
            tracks.insert(0, earlier[_match(self._trials.covs[train].mean, tracks[0], earlier)])
        return tracks[:-1]


def _match(cov: np.ndarray, filters: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return for each filter the index of its counterpart among the others."""
    return linear_sum_assignment(waveform_correlations(cov, filters, others) ** 2, maximize=True)[1]


def find_scalar_effect(
    data: np.ndarray,
    stim: np.ndarray,
    cause: np.ndarray,
    covariates: np.ndarray,
    avoid: np.ndarray | None,
    options: Options,
    rng: np.random.Generator,
) -> Solution:
    """Run the basic algorithm."""
    from .candidate import Design
    from .paper import search_scalars

    with _differentiable():
        design = Design(stim, cause, covariates)
        found = search_scalars(data, design, avoid, options, rng)
        effect = data @ found.point
        return _signed(found, (effect - effect.mean()) @ data)


def standardised(solution: Solution, cov: np.ndarray) -> Solution:
    """Give the filter unit norm, and the sign that makes its pattern's largest entry positive."""
    return _signed(solution, solution.patterns(cov)[0])


def _signed(solution: Solution, pattern: np.ndarray) -> Solution:
    sign = np.copysign(1, pattern[np.abs(pattern).argmax()])
    return replace(solution, point=sign * unit(solution.point))
