"""Threads and workers."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import joblib
from mne.utils import logger
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

# --- Thread limits that are always undone.
# The search multiplies many small matrices, which one BLAS thread does fastest. One thread also
# rounds the same way in every process, so results do not depend on the number of workers.

_lock = threading.Lock()
_blas_limit = ExitStack()
_holders = 0


@cache
def _pools(with_torch: bool) -> ThreadpoolController:
    """Find the loaded thread pools. Importing torch adds one, hence the cache key."""
    return ThreadpoolController()


def thread_budget() -> int:
    """Return how many threads BLAS may use now, which joblib lowers in its workers."""
    pools = _pools("torch" in sys.modules).select(user_api="blas").info()
    return min((pool["num_threads"] for pool in pools), default=1)


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit BLAS and OpenMP to one thread for a block, safely from any number of threads."""
    global _holders
    torch = sys.modules.get("torch")
    if torch is not None:
        torch.get_num_threads()  # torch sizes its pool on first use, and must not see the limit
    pools = _pools(torch is not None)
    with _lock:
        if _holders == 0:  # the BLAS limit is per process, the OpenMP limit per thread
            _blas_limit.enter_context(pools.select(user_api="blas").limit(limits=1))
        _holders += 1
    try:
        with pools.select(user_api="openmp").limit(limits=1):
            yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _blas_limit.close()


# --- Run independent tasks through joblib, with a progress bar.

_Outcome = TypeVar("_Outcome")
_WORTH_WORKERS = 6.0  # seconds of work, of which two workers save what they take to start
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

    ``shared`` travels to a worker once per chunk of at most ``max_chunk`` tasks. Workers take
    seconds to start, so the first task runs here, and so do the rest if it was quick.
    """
    workers, start = count_workers(n_jobs), time.perf_counter()
    with _progress(len(tasks), description) as bar:
        outcomes, rest = _run_chunk(function, shared, tasks[:1]), tasks[1:]
        bar.update(len(outcomes))
        if (time.perf_counter() - start) * len(rest) < _WORTH_WORKERS:
            workers, n_jobs = 1, 1
        size = 1 if workers == 1 else min(max_chunk, 1 + len(rest) // (8 * workers))
        chunks = [rest[first : first + size] for first in range(0, len(rest), size)]
        parallel = joblib.Parallel(n_jobs, batch_size=1, return_as="generator")
        for done in parallel(joblib.delayed(_run_chunk)(function, shared, c) for c in chunks):
            outcomes += done
            bar.update(len(done))
    return outcomes


def _progress(total: int, description: str) -> tqdm:
    silent = logger.getEffectiveLevel() > logging.INFO
    return tqdm(total=total, desc=description, delay=_PATIENCE, disable=silent)


def run_surviving(
    function: Callable[..., _Outcome],
    shared: tuple[Any, ...],
    tasks: Sequence[Any],
    n_jobs: int | None,
    description: str,
) -> list[_Outcome | None]:
    """Return what `run_tasks` does, but None for a task that kills its worker.

    A death ends all workers and does not say whose it was, and so does a task that cannot be sent.
    So the tasks that may have been running are then tried one at a time. Those that cannot be sent
    run in this process.
    """
    workers = count_workers(n_jobs)
    outcomes: dict[int, _Outcome | None] = {}

    def run(indices: list[int], count: int | None, **options: Any) -> None:
        calls = (joblib.delayed(_numbered)(i, function, shared, tasks[i]) for i in indices)
        parallel = joblib.Parallel(count, batch_size=1, return_as="generator_unordered", **options)
        for index, outcome in parallel(calls):
            outcomes[index] = outcome
            bar.update()

    def run_alone(index: int) -> None:
        try:
            run([index], n_jobs)
        except Exception as error:
            if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
                outcomes[index] = None
            else:  # an error of the function's own is raised here again
                run([index], 1, backend="sequential")

    with _progress(len(tasks), description) as bar:
        while left := [index for index in range(len(tasks)) if index not in outcomes]:
            with suppress(Exception):
                run(left, n_jobs)
            for index in [index for index in left if index not in outcomes][:workers]:
                run_alone(index)
    return [outcomes[index] for index in range(len(tasks))]


def _numbered(index: int, function: Callable[..., Any], shared: tuple, task: Any) -> tuple:
    return index, function(*shared, task)
