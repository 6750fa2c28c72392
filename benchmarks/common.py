"""What the benchmarks share: their subjects, backgrounds and rates."""

from functools import cache
from typing import Any

import mne
import pandas as pd
import scipy.stats

import mne_merlin as mm

TUNING_SUBJECTS = (1, 4, 7, 14, 15, 42)
FRESH_SUBJECTS = (16, 17, 18, 19, 20, 21)
SUBJECTS = tuple(sorted(TUNING_SUBJECTS + FRESH_SUBJECTS))
# The second laboratory's recordings at rest.
TUNING_AT_REST, FRESH_AT_REST = tuple(range(9)), tuple(range(9, 18))
FIRST_SEED = 1000  # seeds below this one are for tuning
VERDICT_ONLY: dict[str, Any] = {"n_bootstrap": 0, "n_folds": 0}  # refits change no verdict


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


def outcome(evidence: Any) -> dict[str, Any]:
    """Return what is kept of a verdict. Its second link shows a change that the word would hide."""
    link = evidence.numbers.get("cause_effect_given_stim", {}).get("estimate")
    return {"verdict": evidence.verdict, "supported": evidence.supported, "link": link}


def rates(rows: pd.DataFrame, label: str, values: str = "supported") -> pd.DataFrame:
    """Return the rate in each ``row`` and ``column``."""
    table = rows.pivot_table(values, "row", "column", aggfunc=rate, sort=False)
    return table.rename_axis(label)
