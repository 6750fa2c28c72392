"""A behaviour in each trial, as people log it: a reaction time, a rating, or right and wrong."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..utils.linear import f_test
from .columns import Rows, as_number, check_enough, check_spelling, read_numbers
from .events import ACCURACY, Events, tags_of

_CUSTOMARY_CODE = re.compile(r"0|-1|-?9+")


class Outcome(NamedTuple):
    """One number per trial, or NaN where there was no response."""

    values: np.ndarray
    name: str
    warnings: list[str]


def outcome_of(rows: Rows, given: Any, events: Events) -> Outcome:
    """Return the outcome of each trial, from values or from a metadata column."""
    name = given if isinstance(given, str) else getattr(given, "name", None)
    name = name if isinstance(name, str) else "outcome"
    column, stim = rows.with_gaps("outcome", given), events.stim[events.trials]
    known = column.notna().to_numpy()
    check_enough(int(known.sum()))
    values = np.full(len(column), np.nan)
    values[known], name = _as_numbers(column[known].infer_objects(), name)
    if np.isinf(values).any():
        raise ValueError(
            f"outcome is infinite in epoch {np.isinf(values).argmax()}. Use NaN for no response."
        )
    if not np.ptp(values[known]):
        raise ValueError("outcome is the same in every trial, so there is no effect to explain.")
    if not np.ptp(stim[known], axis=0).all():
        raise ValueError("outcome is missing in all trials but those of one condition.")
    warnings = _codes(values[known]) + _uneven_gaps(known, stim) + _selected(rows, events)
    return Outcome(values, name, warnings)


def _as_numbers(column: pd.Series, name: str) -> tuple[np.ndarray, str]:
    """Return the values, and a name that says what they count."""
    ranked = column.dtype == "category" and column.cat.ordered
    plain = column.astype(object).infer_objects() if column.dtype == "category" else column
    numbers = read_numbers("outcome", plain)[0]
    if numbers.dtype.kind in "biuf":
        return numbers.to_numpy(float), f"{name} (s)" if column.dtype.kind == "m" else name
    words = [each for each in plain.unique() if as_number(each) is None]
    if not ranked and plain.nunique() - len(words) > 1:
        raise ValueError(
            f"outcome holds numbers, and also {words[:5]} in {plain.isin(words).sum()} trial(s). "
            "Use NaN for no response, as pandas.to_numeric(outcome, errors='coerce') does."
        )
    if not ranked and not all(isinstance(each, str) for each in column):
        raise TypeError(f"outcome must hold numbers, booleans or two labels, got {column.dtype}.")
    check_spelling("outcome", column)
    codes, found = pd.factorize(column, sort=True)
    if len(found) <= 2:
        return codes.astype(float), f"{name} (share of {found[-1]!r})"
    if ranked:
        return column.cat.codes.to_numpy(float), f"{name} (steps)"
    raise ValueError(
        f"outcome has {len(found)} labels, such as {list(found[:4])}, which have no order. Give "
        "numbers, two labels or an ordered pandas.Categorical, with NaN for no response."
    )


def _codes(values: np.ndarray) -> list[str]:
    """Warn of an extreme that lies apart from all else, and that recurs or is a customary code."""
    distinct, counts = np.unique(values, return_counts=True)
    found = []
    for end, step in ((0, 1), (-1, -1)) if len(distinct) > 3 else ():
        value, others = distinct[end], values[values != distinct[end]]
        spread = np.subtract(*np.quantile(others, [0.75, 0.25]))
        usual_step = np.quantile(np.diff(np.unique(others)), 0.75)
        gap = abs(distinct[end + step] - value)
        is_customary = _CUSTOMARY_CODE.fullmatch(f"{value:zg}") is not None
        least = limits.CODE_APART * spread * (1 if is_customary else 2)
        if gap > max(least, 1.5 * usual_step) and counts[end] >= (1 if is_customary else 3):
            found.append(
                f"outcome is exactly {value:g} in {counts[end]} trial(s), far from all other "
                "values. If that is a code for no response, it can reverse the sizes. Replace it "
                "with NaN."
            )
    return found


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
