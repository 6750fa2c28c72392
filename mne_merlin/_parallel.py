"""Run independent tasks through joblib, with a progress bar."""

import logging
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, TypeVar

import joblib
from mne.utils import logger
from tqdm import tqdm

_Outcome = TypeVar("_Outcome")
_PATIENCE = 2.0  # seconds before a progress bar appears


def count_workers(n_jobs: int | None) -> int:
    """Return how many tasks joblib would run at once."""
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral)):
        raise TypeError(f"n_jobs must be a whole number or None, got {n_jobs!r}.")
    if n_jobs == 0:
        raise ValueError("n_jobs is 0. Use 1 for one worker, or -1 for one per core.")
    return max(1, joblib.effective_n_jobs(joblib.Parallel(n_jobs).n_jobs))


def _run_chunk(function: Callable[..., _Outcome], shared: tuple, chunk: Sequence) -> list[_Outcome]:
    return [function(*shared, task) for task in chunk]


def run_tasks(
    function: Callable[..., _Outcome],
    shared: tuple[Any, ...],
    tasks: Sequence[Any],
    n_jobs: int | None,
    description: str,
    max_chunk: int = 1,
) -> list[_Outcome]:
    """Return ``function(*shared, task)`` for each task, in order.

    ``shared`` travels to a worker once per chunk of at most ``max_chunk`` tasks.
    """
    workers = count_workers(n_jobs)
    size = 1 if workers == 1 else min(max_chunk, 1 + len(tasks) // (8 * workers))
    chunks = [tasks[first : first + size] for first in range(0, len(tasks), size)]
    try:
        parallel = joblib.Parallel(n_jobs, batch_size=1, return_as="generator")
    except ValueError:  # a backend that can only hand back everything at once
        parallel = joblib.Parallel(n_jobs, batch_size=1)
    outcomes: list[_Outcome] = []
    silent = logger.getEffectiveLevel() > logging.INFO
    with tqdm(total=len(tasks), desc=description, delay=_PATIENCE, disable=silent) as bar:
        for done in parallel(joblib.delayed(_run_chunk)(function, shared, c) for c in chunks):
            outcomes += done
            bar.update(len(done))
    return outcomes
