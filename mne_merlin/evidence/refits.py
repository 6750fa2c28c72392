"""Search again on each fold's training trials and on each bootstrap sample."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._parallel import run_tasks
from ..core.search import find_effects
from ..core.settings import Settings, Solution
from ..core.trials import Trials
from .leakage import waveform_correlations

_Task = tuple[np.ndarray | slice, int]


@dataclass(frozen=True)
class Refits:
    """One effect, as all trials and as subsets of them find it."""

    solution: Solution
    fold_filters: list[np.ndarray]
    bootstrap_patterns: np.ndarray


def refit(session, plan, n_effects, n_bootstrap, streams, n_jobs):
    """Run every search. All randomness is drawn first, so the workers have no say in it."""
    rng, resampling = streams
    trials, settings = session.trials, session.settings
    training = [train for train, _ in plan.splits]
    resamples = [plan.resample(resampling) for _ in range(n_bootstrap)]
    samples: list[np.ndarray | slice] = [*training, slice(None), *resamples]
    tasks = list(zip(samples, rng.integers(2**63, size=len(samples)).tolist()))
    fits = run_tasks(_search, (trials, settings, n_effects), tasks, n_jobs, "MERLiN refits", 16)
    filters = [np.array([solution.point for solution in found]) for found, _ in fits]
    whole, cov = len(training), trials.covs.mean(axis=0)
    tracks = _track(trials, training, filters[: whole + 1])
    resampled = [
        patterns[_match(cov, filters[whole], others)]
        for (_, patterns), others in zip(fits[whole + 1 :], filters[whole + 1 :])
    ]
    return [
        Refits(
            solution,
            [each[index] for each in tracks],
            np.reshape([each[index] for each in resampled], (-1, len(cov))),
        )
        for index, solution in enumerate(fits[whole][0])
    ]


def _search(
    trials: Trials, settings: Settings, n_effects: int, task: _Task
) -> tuple[list[Solution], np.ndarray]:
    """Search some of the trials, and return the solutions and their patterns."""
    sample = trials[task[0]]
    solutions = find_effects(sample, settings, n_effects, np.random.default_rng(task[1]))
    return solutions, np.array([s.point for s in solutions]) @ sample.covs.mean(axis=0)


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
        tracks.insert(0, earlier[_match(trials.covs[train].mean(axis=0), tracks[0], earlier)])
    return tracks[:-1]
