"""A behaviour in each trial: a reaction time, a rating, or right and wrong."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..core.linear import f_test
from . import labels
from .columns import Rows, check_enough


class Outcome(NamedTuple):
    """One number per trial, or NaN where there was no response."""

    values: np.ndarray
    name: str
    warnings: list[str]


def outcome_of(rows: Rows, given: Any, stim: np.ndarray) -> Outcome:
    """Return the outcome of each trial, from values or from a metadata column."""
    name = given if isinstance(given, str) else getattr(given, "name", None)
    name = name if isinstance(name, str) else "outcome"
    column = rows.with_gaps("outcome", given)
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
    return Outcome(values, name, _uneven_gaps(known, stim))


def _as_numbers(column: pd.Series, name: str) -> tuple[np.ndarray, str]:
    """Return the values, and a name that says what they count."""
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy(), f"{name} (s)"
    ranked = column.dtype == "category" and column.cat.ordered
    plain = column.astype(object).infer_objects() if column.dtype == "category" else column
    numbers = labels.read_numbers("outcome", plain)[0]
    if numbers.dtype.kind in "biuf":
        return numbers.to_numpy(float), name
    if not all(isinstance(each, str) for each in column):
        raise TypeError(f"outcome must hold numbers, booleans or two labels, got {column.dtype}.")
    labels.check_spelling("outcome", column)
    codes, found = pd.factorize(column, sort=True)
    if len(found) <= 2:
        return codes.astype(float), f"{name} (share of {found[-1]!r})"
    if ranked:
        return column.cat.codes.to_numpy(float), f"{name} (steps)"
    raise ValueError(
        f"outcome has {len(found)} labels, such as {list(found[:4])}, which have no order. Give "
        "numbers, two labels or an ordered pandas.Categorical, with NaN for no response."
    )


def _uneven_gaps(known: np.ndarray, stim: np.ndarray) -> list[str]:
    if known.all() or f_test(1.0 * known, stim, np.ones(len(known))).p >= limits.DESIGN_LEVEL:
        return []
    return [
        f"{np.sum(~known)} trials have no outcome, and how often depends on the condition. Those "
        "that are left are no longer randomised, which can bias every size. Analyse whether there "
        "was a response as an outcome too."
    ]
