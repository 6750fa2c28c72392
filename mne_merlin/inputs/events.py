"""The experiment's events, of which the trials may be only some, and what their codes reveal."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy  # which loads its slow subpackages only once they are used

from .. import limits
from ..utils.linear import f_test
from .columns import MIN_TRIALS, Rows

# Tags and columns that hold a response's accuracy, which is a consequence and no condition.
ACCURACY = frozenset(
    ["acc", "accuracy", "correct", "is_correct", "incorrect", "error", "wrong", "hit", "miss"]
)


class Events(NamedTuple):
    """The original events, in their recorded order."""

    stim: np.ndarray  # (n_events, n_contrasts), coded as the trials' is; NaN where it is unknown
    trials: np.ndarray  # the event of each trial
    ignored: np.ndarray  # (n_events,): whether each was never an epoch, or was left out by indexing
    # Indicators, for each trial, of further conditions in the event codes that cross the stimulus.
    crossed: np.ndarray | None = None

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

    @property
    def counted(self) -> np.ndarray:
        """The events that are known to be trials of the experiment. The others may be markers."""
        return np.flatnonzero(self.known | ~self.ignored)


def original_events(rows: Rows, given: Any, stim: np.ndarray) -> Events:
    """Add to the trials' ``stim`` what was ``given`` for dropped events, and what the codes say."""
    assert rows.selection is not None and rows.ignored is not None
    values = np.full((len(rows.ignored), stim.shape[1]), np.nan)
    if (whole := rows.with_dropped("stim", given)) is not None:
        events, column = whole
        kept = column.iloc[pd.Index(events).get_indexer(rows.selection)]
        values[events] = _coded_alike(column, kept, stim)
        values[rows.ignored & ~_is_a_condition(values, stim)] = np.nan
    values[rows.selection] = stim
    if (names := rows.event_names) is None:
        return Events(values, rows.selection, rows.ignored)
    conditions = np.unique(stim.round(9), axis=0, return_inverse=True)[1].ravel()
    codes = pd.factorize(np.array(names))[0]
    if len(set(zip(codes, conditions))) == codes.max() + 1 == conditions.max() + 1:
        return Events(values, rows.selection, rows.ignored)  # the codes say just what stim does
    _refuse_slipped(codes, conditions)
    return Events(values, rows.selection, rows.ignored, _crossed(names, conditions, stim))


def _coded_alike(column: pd.Series, kept: pd.Series, stim: np.ndarray) -> np.ndarray:
    """Code all values as the kept ones were. A label that no trial has is unknown."""
    numbers = pd.to_numeric(kept.astype(object), errors="coerce").to_numpy(float)
    if stim.shape[1] == 1 and kept.dtype != "category" and np.isfinite(numbers).all():
        every = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
        coded = (every - numbers.mean()) / numbers.std(ddof=1)
        return np.where(np.isfinite(coded), coded, np.nan)[:, None]
    codes = dict(zip(kept, stim))
    return np.array([codes.get(label, np.full(stim.shape[1], np.nan)) for label in column])


def _is_a_condition(values: np.ndarray, stim: np.ndarray) -> np.ndarray:
    """Return which values the trials have too. A button's code is a number, but no dose."""
    doses = np.unique(stim[:, 0].round(9))
    if len(doses) > len(stim) / 2:  # they hardly repeat
        return (doses[0] <= values[:, 0]) & (values[:, 0] <= doses[-1])
    nearest = doses[np.searchsorted(doses, values[:, 0] - 1e-6).clip(max=len(doses) - 1)]
    return np.abs(nearest - values[:, 0]) < 1e-6


# --- What the trials' own codes say besides the stimulus.


def tags_of(name: str) -> frozenset[str]:
    """Return the parts of an event's name."""
    return frozenset(name.casefold().split("/"))


def _crossed(names: list[str], conditions: np.ndarray, stim: np.ndarray) -> np.ndarray | None:
    """Return indicators of what the codes tell apart within conditions, if it is a second factor.

    A factor is independent of the stimulus. Codes that are not may be its consequences, and
    adjusting for a consequence can create a link.
    """
    cells = pd.DataFrame({"name": names, "condition": conditions})
    cells["name"] = [" ".join(sorted(tags_of(name) - ACCURACY)) for name in names]
    if not 1 < cells.name.nunique() <= len(names) // MIN_TRIALS:
        return None
    tags = (
        cells.assign(tag=cells.name.str.split()).explode("tag").groupby("tag").condition.nunique()
    )
    in_all = set(tags.index[tags == tags.max()]) if tags.max() > 1 else set()
    levels = pd.Series([" ".join(t for t in name.split() if t in in_all) for name in cells.name])
    if cells.groupby([conditions, levels]).name.nunique().max() > 1:  # no tags tell them apart
        levels = cells.groupby("condition").name.rank(method="dense")
    codes = pd.factorize(levels)[0]
    indicators = np.eye(codes.max() + 1)[codes]
    p = f_test(stim, indicators, np.ones(len(stim))).p.min() * stim.shape[1]
    return indicators if codes.max() and p >= limits.DESIGN_LEVEL else None


def _refuse_slipped(codes: np.ndarray, conditions: np.ndarray) -> None:
    """Raise if labels and codes determine each other in one part of the session, and not after."""
    for first, second in (codes, conditions), (conditions, codes):
        for order in slice(None), slice(None, None, -1):
            if (n_agreeing := _agree_until(first[order], second[order])) is not None:
                epoch = n_agreeing if order.step is None else len(codes) - n_agreeing
                raise ValueError(
                    f"stim agrees with the epochs' event codes {'from' if order.step else 'up to'} "
                    f"about epoch {epoch}, but not {'before' if order.step else 'after'}. A log "
                    "slips like this when a trigger is lost, and mislabelled trials can pass for a "
                    "chain. Align the log with the events. If stim is right and the codes are "
                    "wrong, give all epochs one code, with mne.epochs.combine_event_ids."
                )


def _agree_until(keys: np.ndarray, values: np.ndarray) -> int | None:
    """Return the first trial whose key has another value than before, if that is oddly late."""
    table = pd.DataFrame({"key": keys, "value": values})
    repeated = table.key.duplicated().to_numpy()
    differs = (table.value != table.groupby("key").value.transform("first")).to_numpy()
    if not differs.any():
        return None
    first = int(differs.argmax())
    before, after = table[:first], table[first:]
    if before.value.nunique() < 2 or after.groupby("key").value.nunique().max() < 2:
        return None  # nothing agreed, or there is just another mapping
    share = differs[first:].mean()
    if np.diff(differs[first:]).sum() < share * (1 - share) * len(after) / 2:
        return None  # the mapping changes from block to block, where a slip disagrees at random
    chance = scipy.stats.hypergeom.pmf(0, repeated.sum(), differs.sum(), repeated[:first].sum())
    return first if chance < limits.RARE_LEVEL / 4 else None
