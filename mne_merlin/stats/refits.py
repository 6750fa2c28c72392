"""Search again on each fold's training trials and on each bootstrap sample."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._parallel import run_tasks
from ..core.linear import waveform_correlations
from ..core.measuring.trials import Trials
from ..core.searching.search import Search
from ..core.searching.settings import Solution

_MAX_CHUNK = 16  # refits sent to a worker at once: the trials travel once, and the bar still moves


@dataclass(frozen=True)
class Refits:
    """One effect, as all trials and as subsets of them find it."""

    solution: Solution
    fold_filters: list[np.ndarray]
    bootstrap_patterns: np.ndarray

    @classmethod
    def none(cls, solution: Solution) -> "Refits":
        """Return an effect that was not refitted."""
        return cls(solution, [], np.empty((0, len(solution.point))))


class _Task(NamedTuple):
    trials: np.ndarray
    is_fold: bool
    seed: int


def refit(
    search: Search,
    solutions: list[Solution],
    training: list[np.ndarray],
    resamples: list[np.ndarray],
    rng: np.random.Generator,
    n_jobs: int | None,
    held: Solution | None = None,
) -> list[Refits]:
    """Run every further search. All randomness is drawn first, so the workers have no say in it.

    A source that is ``held`` is only followed, and no other is searched for.
    """
    if (training or resamples) and held is None:
        search.prepare_refits()
    samples = [*training, *resamples]
    seeds = rng.integers(2**63, size=len(samples)).tolist()
    tasks = [_Task(each, at < len(training), seeds[at]) for at, each in enumerate(samples)]
    found = run_tasks(_search, (search, held), tasks, n_jobs, "MERLiN refits", _MAX_CHUNK)

    final = np.array([solution.point for solution in solutions])
    tracks = _track(search.trials, training, [*found[: len(training)], final])
    patterns = [_in_order(search, final, each) for each in found[len(training) :]]
    by_effect = np.reshape(patterns, (len(resamples), *final.shape)).swapaxes(0, 1)
    return [
        Refits(solution, [each[index] for each in tracks], by_effect[index].copy())
        for index, solution in enumerate(solutions)
    ]


def _search(search: Search, held: Solution | None, task: _Task) -> np.ndarray:
    """Return a fold's filters, or a resample's patterns."""
    filters, patterns = search.run_on_some(task.trials, np.random.default_rng(task.seed), held)
    return filters if task.is_fold else patterns


def _in_order(search: Search, final: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """Put a resample's patterns in the order of the final filters."""
    whitener = search.space.whitener
    their_filters = patterns @ whitener @ whitener.T
    return patterns[_match(search.trials.covs.mean, final, their_filters)]


def _match(cov: np.ndarray, filters: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return for each filter the index of its counterpart among the others."""
    return linear_sum_assignment(waveform_correlations(cov, filters, others) ** 2, maximize=True)[1]


def _track(
    trials: Trials, trained_on: list[np.ndarray], filters: list[np.ndarray]
) -> list[np.ndarray]:
    """Put each fold's effects in the order of the final ones.

    Each fold is matched with the next only, so no test fold has a say in which filter meets it.
    """
    tracks = [filters[-1]]
    for train, earlier in zip(trained_on[::-1], filters[-2::-1]):
        tracks.insert(0, earlier[_match(trials.covs[train].mean, tracks[0], earlier)])
    return tracks[:-1]
