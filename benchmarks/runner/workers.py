"""The processes in which data sets run."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context

import matplotlib
import mne
from joblib import effective_n_jobs
from threadpoolctl import threadpool_limits
from tqdm import tqdm

_Function = Callable[..., list[dict]]


def hush() -> None:
    """Silence logs and warnings: the scenarios are meant to be hard."""
    matplotlib.use("agg")
    mne.set_log_level("error")
    warnings.simplefilter("ignore")


def _start_worker() -> None:
    hush()
    threadpool_limits(1)


def _timed(function: _Function, task: tuple) -> tuple[tuple, float, list[dict]]:
    start = time.perf_counter()
    rows = function(*task)
    return task, time.perf_counter() - start, rows


class Workers:
    """A pool that lasts, so that each process reads a recording once. One job needs no pool."""

    def __init__(self, jobs: int) -> None:
        # joblib would take the cached recordings for a memory leak, and keep replacing its workers.
        count, spawn = effective_n_jobs(jobs), get_context("spawn")
        self._pool = ProcessPoolExecutor(count, spawn, _start_worker) if count > 1 else None

    def run(
        self, function: _Function, tasks: Sequence[tuple], alone: bool = False
    ) -> Iterator[tuple[tuple, float, list[dict]]]:
        """Yield each task with its seconds and its rows, as they finish."""
        if self._pool is None or alone:
            done = (_timed(function, task) for task in tasks)
        else:
            futures = [self._pool.submit(_timed, function, task) for task in tasks]
            done = (future.result() for future in as_completed(futures))
        yield from tqdm(done, function.__name__, len(tasks), leave=False, disable=None)

    def close(self) -> None:
        """End the processes, without the tasks that have not begun."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
