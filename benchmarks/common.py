"""What the benchmarks share: options, workers, backgrounds and the writing of results."""

import argparse
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import matplotlib
import mne
import pandas as pd
import scipy.stats
from joblib import effective_n_jobs
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import mne_merlin as mm

matplotlib.use("agg")

TUNING_SUBJECTS = (1, 4, 7, 14, 15, 42)
FRESH_SUBJECTS = (16, 17, 18, 19, 20, 21)
SUBJECTS = tuple(sorted(TUNING_SUBJECTS + FRESH_SUBJECTS))
# The second laboratory's recordings at rest.
TUNING_AT_REST, FRESH_AT_REST = tuple(range(9)), tuple(range(9, 18))
FIRST_SEED = 1000  # seeds below this one are for tuning
VERDICT_ONLY: dict[str, Any] = {"n_bootstrap": 0, "n_folds": 2}  # refits change no verdict


def arguments(
    description: str | None, n_seeds: int, first_seed: int = FIRST_SEED
) -> argparse.Namespace:
    """Parse the options that every benchmark has."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seeds", type=int, default=n_seeds, help="data sets per row")
    parser.add_argument("--first-seed", type=int, default=first_seed)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "results")
    args = parser.parse_args()
    args.seeds = range(args.first_seed, args.first_seed + args.seeds)
    args.out.mkdir(parents=True, exist_ok=True)
    hush()
    return args


def hush() -> None:
    """Silence logs and warnings: the scenarios are meant to be hard."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")


def _start_worker() -> None:
    hush()
    threadpool_limits(1)


def collect(function: Callable[..., list[dict]], tasks: Iterable[tuple], jobs: int) -> pd.DataFrame:
    """Return the rows that ``function(*task)`` gives for all tasks."""
    tasks = list(tasks)
    # joblib would take the cached recordings for a memory leak, and keep replacing its workers.
    with ProcessPoolExecutor(effective_n_jobs(jobs), get_context("spawn"), _start_worker) as pool:
        outcomes = tqdm(pool.map(function, *zip(*tasks)), total=len(tasks), disable=None)
        return pd.DataFrame([row for rows in outcomes for row in rows])


@cache
def background(subject: int, duration: float = 4.0) -> mne.Epochs:
    """Return a subject's six runs, cut into consecutive trials."""
    return mne.make_fixed_length_epochs(mm.datasets.load_motor(subject), duration, preload=True)


@cache
def at_rest(subject: int, duration: float) -> mne.Epochs:
    """Return a recording of the second laboratory, cut into consecutive trials."""
    return mne.make_fixed_length_epochs(mm.datasets.load_rest(subject), duration, preload=True)


def at_rest_for(seed: int, duration: float) -> mne.Epochs:
    """Take the second laboratory's subjects in turn, as `subject_for` does."""
    subjects = TUNING_AT_REST if seed < FIRST_SEED else FRESH_AT_REST
    return at_rest(subjects[seed % len(subjects)], duration)


def subject_for(seed: int) -> int:
    """Take the subjects in turn: the tuning ones for a tuning seed, and else the fresh ones."""
    subjects = TUNING_SUBJECTS if seed < FIRST_SEED else FRESH_SUBJECTS
    return subjects[seed % len(subjects)]


def background_for(seed: int, duration: float = 4.0) -> mne.Epochs:
    """Return the trials of this seed's subject."""
    return background(subject_for(seed), duration)


@cache
def head(model: str = "sphere") -> mne.Forward:
    """Return the template head for the motor data's electrodes."""
    return mm.template_forward(background(SUBJECTS[0]).info, model=model)


def interval(outcomes: Any) -> tuple[float, float]:
    """Return Wilson's 95% interval for a rate, in percent."""
    low, high = scipy.stats.binomtest(int(sum(outcomes)), len(outcomes)).proportion_ci(
        method="wilson"
    )
    return 100 * low, 100 * high


def rate(outcomes: Any) -> str:
    """Return a rate and its interval as text."""
    return "{:g}% ({:.0f}–{:.0f})".format(
        round(100 * sum(outcomes) / len(outcomes), 1), *interval(outcomes)
    )


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Print a table, and write it as Markdown."""
    table = table.reset_index().fillna("").astype(str)
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    text = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    print(text)
    path.write_text(text, "utf-8")


def write_figure(fig: Figure, path: Path) -> None:
    """Write a figure for the docs."""
    for ax in fig.axes:
        ax.spines[["top", "right"]].set_visible(False)
    fig.savefig(path, dpi=110)
