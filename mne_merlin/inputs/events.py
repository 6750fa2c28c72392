"""The experiment's events, of which the trials may be only some."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .columns import Rows


class Events(NamedTuple):
    """The original events, in their recorded order."""

    stim: np.ndarray  # (n_events, n_contrasts), coded as the trials' is; NaN where it is unknown
    trials: np.ndarray  # the event of each trial
    ignored: np.ndarray  # (n_events,): whether each was never an epoch, or was left out by indexing

    @classmethod
    def of_trials(cls, stim: np.ndarray, trials: np.ndarray | None = None) -> "Events":
        """Return events of which nothing is known but the trials."""
        trials = np.arange(len(stim)) if trials is None else trials
        values = np.full((trials.max() + 1, stim.shape[1]), np.nan)
        values[trials] = stim
        return cls(values, trials, np.zeros(len(values), bool))

    @property
    def known(self) -> np.ndarray:
        """Whether each event's stimulus is."""
        return np.isfinite(self.stim[:, 0])


def original_events(rows: Rows, epochs: Any, given: Any, stim: np.ndarray) -> Events:
    """Add to the trials' ``stim`` the values that were ``given`` for dropped events."""
    trials = np.asarray(epochs.selection)
    n_events = max(len(epochs.drop_log), trials.max() + 1)
    values, ignored = np.full((n_events, stim.shape[1]), np.nan), np.zeros(n_events, bool)
    ignored[: len(epochs.drop_log)] = ["IGNORED" in log for log in epochs.drop_log]
    if (whole := rows.with_dropped("stim", given)) is not None:
        events, column = whole
        values[events] = _coded_alike(column, column.iloc[rows.subsets[len(column)]], stim)
    values[trials] = stim
    return Events(values, trials, ignored)


def _coded_alike(column: pd.Series, kept: pd.Series, stim: np.ndarray) -> np.ndarray:
    """Code all values as the kept ones were. A label that no trial has is unknown."""
    numbers = pd.to_numeric(kept.astype(object), errors="coerce").to_numpy(float)
    if stim.shape[1] == 1 and kept.dtype != "category" and np.isfinite(numbers).all():
        every = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
        coded = (every - numbers.mean()) / numbers.std(ddof=1)
        return np.where(np.isfinite(coded), coded, np.nan)[:, None]
    codes = dict(zip(kept, stim))
    return np.array([codes.get(label, np.full(stim.shape[1], np.nan)) for label in column])
