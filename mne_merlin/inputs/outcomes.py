"""A behaviour in each trial, as people log it: a reaction time, a rating, or right and wrong."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..utils.linear import f_test
from .columns import Rows, as_number, check_enough, check_spelling, in_order, read_numbers
from .events import ACCURACY, Events, tags_of


class Outcome(NamedTuple):
    """One number per trial, or NaN where there was no response."""

    values: np.ndarray
    name: str
    warnings: list[str]


def outcome_of(rows: Rows, given: Any, events: Events) -> Outcome:
    """Return the outcome of each trial, from values or from a metadata column."""
    name = given if isinstance(given, str) else getattr(given, "name", None)
    name = name if isinstance(name, str) else "outcome"
    values, name = as_numbers("outcome", rows.with_gaps("outcome", given), name)
    values[list(rows.incomplete)] = np.nan
    known, stim = ~np.isnan(values), events.stim[events.trials]
    check_enough(int(known.sum()))
    if not np.ptp(stim[known], axis=0).all():
        raise ValueError("outcome is missing in all trials but those of one condition.")
    return Outcome(values, name, _uneven_gaps(known, stim) + _selected(rows, events))


def as_numbers(role: str, column: pd.Series, name: str) -> tuple[np.ndarray, str]:
    """Return a tidy column's values, with NaN for a gap, and a name that says what they count."""
    known, values = column.notna().to_numpy(), np.full(len(column), np.nan)
    if known.any():
        values[known], name = _as_numbers(role, column[known].infer_objects(), name)
    if np.isinf(values).any():
        raise ValueError(
            f"{role} is infinite in epoch {np.isinf(values).argmax()}. Use NaN for no response."
        )
    return values, name


def _as_numbers(role: str, column: pd.Series, name: str) -> tuple[np.ndarray, str]:
    if column.dtype == "category" and column.cat.ordered:
        scale = [as_number(each) for each in column.cat.categories]
        if None in scale or not pd.Index(scale).is_monotonic_increasing:
            return column.cat.codes.to_numpy(float), f"{name} (steps)"
    plain = column.astype(object).infer_objects() if column.dtype == "category" else column
    numbers = read_numbers(role, plain)[0]
    if numbers.dtype.kind in "biuf":
        return numbers.to_numpy(float), f"{name} (s)" if column.dtype.kind == "m" else name
    words = [each for each in plain.unique() if as_number(each) is None]
    if plain.nunique() - len(words) > 1:
        raise ValueError(
            f"{role} holds numbers, and also {words[:5]} in {plain.isin(words).sum()} trial(s). "
            f"Use NaN for no response, as pandas.to_numeric({role}, errors='coerce') does."
        )
    if not all(isinstance(each, str) for each in column):
        raise TypeError(f"{role} must hold numbers, booleans or two labels, got {column.dtype}.")
    check_spelling(role, column)
    codes, found = in_order(column)
    if len(found) <= 2:
        return 1.0 * (codes == len(found) - 1), f"{name} (share of {found[-1]!r})"
    raise ValueError(
        f"{role} has {len(found)} labels, such as {list(found[:4])}, which have no order. Give "
        "numbers, two labels or an ordered pandas.Categorical, with NaN for no response."
    )


def _depends_on_condition(kept: np.ndarray, stim: np.ndarray) -> bool:
    p = f_test(1.0 * kept, stim, np.ones(len(kept))).p
    return bool(not kept.all() and p < limits.DESIGN_LEVEL)


def _uneven_gaps(known: np.ndarray, stim: np.ndarray) -> list[str]:
    if not _depends_on_condition(known, stim):
        return []
    return [
        f"{np.sum(~known)} trials have no outcome, and how often depends on the condition. Those "
        "that are left are no longer randomised, which can bias every size. Analyse whether there "
        "was a response as an outcome too."
    ]


def _selected(rows: Rows, events: Events) -> list[str]:
    """Warn if the epochs were chosen by something that the stimulus or the cause may affect."""
    is_trial = np.isin(np.arange(len(events.stim)), events.trials)
    if _depends_on_condition(is_trial[events.known], events.stim[events.known]):
        how = "More trials were left out of the epochs in one condition than in another"
    elif events.ignored.any() and _have_one_accuracy(rows):
        how = "The epochs seem to hold only correct trials, or only errors"
    else:
        return []
    return [
        f"{how}. Selecting trials by a consequence of the cause, such as a correct answer, can "
        "create an indirect effect where there is none. Compare with the sizes in all trials."
    ]


def _have_one_accuracy(rows: Rows) -> bool:
    table = pd.DataFrame() if rows.metadata is None else rows.metadata
    columns = [table[name] for name in table if str(name).casefold() in ACCURACY]
    tags = [tags_of(name) & ACCURACY for name in set(rows.event_names or ())]
    return any(each.nunique() == 1 for each in columns) or (len(set(tags)) == 1 and bool(tags[0]))
