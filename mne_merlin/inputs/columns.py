"""Values given per trial: the stimulus, a cause, covariates, groupings and an outcome."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from .. import limits
from ..utils.linear import f_test, residuals, zscore
from .memory import MAX_CATEGORIES, MAX_COVARIATES, Load, check_memory

# --- Labels and numbers as people type them.

_MISSING = ("", "n/a", "nan")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_WITH_COMMA = re.compile(r"[+-]?\d+,\d+")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))  # a byte-order mark, and a space of no width


def tidy(column: pd.Series) -> pd.Series:
    """Remove from text what cannot be seen, and turn the words for a missing value into None."""
    if column.dtype.kind != "O":
        return column
    if column.dtype == "category":
        ordered = list(dict.fromkeys(map(tidy_label, column.cat.categories)))
        categories = [label for label in ordered if label is not None]
        if column.cat.categories.is_monotonic_increasing:  # pandas sorted them, spaces and all
            categories.sort()
        return pd.Series(pd.Categorical([tidy_label(value) for value in column], categories))
    return pd.Series([tidy_label(value) for value in column], dtype=object).infer_objects()


def tidy_label(value: Any) -> Any:
    """Do what `tidy` does, for one value."""
    if not isinstance(value, str):
        return value
    text = " ".join(unicodedata.normalize("NFC", value).translate(_INVISIBLE).split())
    return None if text.casefold() in _MISSING else text


def _number(value: Any) -> float | None:
    if isinstance(value, str):
        text = value.replace("\N{MINUS SIGN}", "-")
        return float(text) if _NUMBER.fullmatch(text) else None
    return (
        float(value)
        if pd.api.types.is_number(value) and not pd.api.types.is_complex(value)
        else None
    )


def meaning(label: Any) -> str | float:
    """Return what is left of a label without its case, its spaces and its way to write a number."""
    label = tidy_label(label)
    number = _number(label)
    return str(label).casefold() if number is None else number


def check_spelling(name: str, column: pd.Series) -> None:
    """Raise if two labels differ only in case, or are one number written in two ways."""
    if column.dtype.kind != "O":
        return
    spellings = defaultdict(list)
    for label in column.unique():
        spellings[meaning(label)].append(label)
    if clashes := [group for group in spellings.values() if len(group) > 1]:
        listed = "; ".join(" and ".join(map(repr, group)) for group in clashes[:5])
        raise ValueError(
            f"{name} has the labels {listed}, which differ only in how they are written. Use one "
            "spelling if they mean the same, and clearly different names if they do not."
        )


def read_numbers(name: str, column: pd.Series) -> tuple[pd.Series, str | None]:
    """Return text as numbers if all of it is numbers, and what the user must be told."""
    if column.dtype.kind != "O" or column.dtype == "category":
        return column, None
    numbers = {label: _number(label) for label in column.unique()}
    words = [label for label, number in numbers.items() if number is None]
    if not words:
        told = (
            f"{name} holds numbers written as text, which were read as a graded quantity. Convert "
            "them to numbers to say so, or pass a pandas.Categorical if they name categories."
        )
        # Two values give the same contrast either way.
        return column.map(numbers).astype(float), told if len(set(numbers.values())) > 2 else None
    if len(numbers) <= 2:
        return column, None
    if all(isinstance(word, str) and _WITH_COMMA.fullmatch(word) for word in words):
        raise ValueError(
            f"{name} holds text such as {words[0]!r}, whose comma may mark decimals or thousands. "
            "Convert it to numbers, as pandas.read_csv(..., decimal=',') does."
        )
    if len(numbers) - len(words) < max(2, len(words)):
        return column, None
    return column, (
        f"{name} holds numbers and also the text {words[:5]}, so each value was taken for a "
        "category, not a dose. Mend the text, or pass a pandas.Categorical if that is right."
    )


# --- Values given per trial: the stimulus, a ready-made cause, covariates and groupings.

MIN_TRIALS = 8  # leaves a regression on the cause and the stimulus a residual worth the name


@dataclass(frozen=True)
class Rows:
    """The trials to which per-trial arguments are aligned."""

    n_trials: int
    # For each other accepted length, the entries that belong to the trials.
    subsets: dict[int, np.ndarray] = field(default_factory=dict)
    events: dict[int, list[int]] = field(default_factory=dict)  # and the event of each entry
    metadata: pd.DataFrame | None = None
    event_names: list[str] | None = None
    n_original: int = 0  # events
    n_unsorted: int = 0  # rejected events, if it is unknown which belonged to this subset
    warnings: list[str] = field(default_factory=list)  # about how values were read

    @classmethod
    def of(cls, epochs: mne.BaseEpochs, given: np.ndarray) -> "Rows":
        """Describe epochs whose selection was ``given`` before bad ones were dropped."""
        chosen = [index for index, log in enumerate(epochs.drop_log) if "IGNORED" not in log]
        subsets, by_length = {}, {}
        for events in (chosen, given.tolist(), list(range(len(epochs.drop_log)))):  # the last wins
            position = {event: index for index, event in enumerate(events)}
            if all(event in position for event in epochs.selection):
                subsets[len(events)] = np.array([position[event] for event in epochs.selection])
                by_length[len(events)] = events
        names = {code: name for name, code in epochs.event_id.items()}
        event_names = [names.get(code, str(code)) for code in epochs.events[:, 2]]
        n_original = len(epochs.drop_log)
        n_unsorted = len(chosen) - len(epochs) if len(chosen) < n_original else 0
        return cls(
            len(epochs), subsets, by_length, epochs.metadata, event_names, n_original, n_unsorted
        )

    def with_gaps(self, name: str, values: Any) -> pd.Series:
        """Return one value per trial, of which some may be missing."""
        if isinstance(values, str):
            values = self._from_metadata(name, values)
        elif isinstance(values, Mapping):
            values = self._from_events(name, values)
        column = _as_series(name, values)
        if len(column) != self.n_trials:
            if len(column) not in self.subsets:
                raise ValueError(self._wrong_length(name, len(column)))
            column = column.iloc[self.subsets[len(column)]]
        return tidy(column.reset_index(drop=True).infer_objects())

    def column(self, name: str, values: Any) -> pd.Series:
        """Return one value per trial, none of them missing."""
        column = self.with_gaps(name, values)
        missing = column.isna() | column.isin([np.inf, -np.inf])
        if missing.any():
            raise ValueError(
                f"{name} is missing, NaN or infinite in epoch {missing.idxmax()} "
                f"({missing.sum()} in all). Drop those epochs, or fill in the values."
            )
        return column

    def with_dropped(self, name: str, values: Any) -> tuple[list[int], pd.Series] | None:
        """Return the events and their values, if these cover dropped events too."""
        if isinstance(values, str | Mapping):
            return None
        if len(column := _as_series(name, values)) == self.n_trials:
            return None
        return self.events[len(column)], tidy(column.reset_index(drop=True).infer_objects())

    def values(self, name: str, values: Any) -> pd.Series:
        """Return a column as numbers where it holds numbers, and else as labels."""
        column, warning = read_numbers(name, self.column(name, values))
        check_spelling(name, column)
        self.warnings.extend([warning] if warning else [])
        return column

    def _wrong_length(self, name: str, count: int) -> str:
        message = f"{name} has {count} values, but there are {self.n_trials} trials."
        if self.n_trials < count <= self.n_trials + self.n_unsorted:
            message += (
                f" That would fit if {count - self.n_trials} of the {self.n_unsorted} rejected "
                "events belonged to this subset, but the epochs do not record which."
            )
        message += f" Pass one per trial ({self.n_trials})"
        if self.n_original > self.n_trials:
            message += f", one per original event ({self.n_original}), or a column of the metadata"
        return message + "."

    def _from_metadata(self, name: str, column: str) -> pd.Series:
        if self.metadata is None or column not in self.metadata:
            have = "there is none" if self.metadata is None else f"it has {list(self.metadata)}"
            raise ValueError(
                f"{name}={column!r} must name a column of epochs.metadata, but {have}. Add the "
                "column, or pass the values."
            )
        return self.metadata[column]

    def _from_events(self, name: str, mapping: Mapping) -> list[Any]:
        if self.event_names is None:
            raise TypeError(f"{name} can be a mapping only with Epochs. Pass one value per sample.")
        values = {}
        for event in dict.fromkeys(self.event_names):
            tags = set(event.split("/"))
            keys = [key for key in mapping if set(str(key).split("/")) <= tags]
            found = {mapping[key] for key in ([event] if event in mapping else keys)}
            if len(found) != 1:
                raise ValueError(
                    f"{name} gives {len(found)} values for the event {event!r}; its keys are "
                    f"{list(mapping)}. Give one value to each of {sorted(set(self.event_names))}."
                )
            values[event] = found.pop()
        return [values[event] for event in self.event_names]


def _as_series(name: str, values: Any) -> pd.Series:
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _plain(pd.Series(values))
    if np.ma.isMaskedArray(values):
        values = values.tolist()  # masked entries become None
    plain = isinstance(values, np.ndarray) and values.dtype.kind in "biuf" and values.dtype.isnative
    array = np.asarray(values) if plain else np.asarray(values, dtype=object)
    if array.ndim == 0:
        raise TypeError(f"{name} must hold one value per trial, got {type(values).__name__}.")
    if array.size != max(array.shape):
        raise ValueError(f"{name} must hold one value per trial, got shape {array.shape}.")
    return pd.Series(array.ravel())


def _plain(column: pd.Series) -> pd.Series:
    """Return a nullable, sparse or Arrow-backed column as NumPy would hold it."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column
    values = [None if each is pd.NA else each for each in column.tolist()]
    values = [float(each) if isinstance(each, Decimal) else each for each in values]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return pd.Series(pd.Categorical(values, column.cat.categories.tolist()))
    if str(column.dtype).startswith("dictionary<"):  # Arrow's categories
        return pd.Series(pd.Categorical(values))
    return pd.Series(values, dtype=object).infer_objects()


def _encode(name: str, column: pd.Series) -> np.ndarray:
    """Return numbers as one z-scored column, and k labels as k - 1 of them."""
    if column.dtype.kind in "biuf":
        values = column.to_numpy(float)
        return zscore(values / (np.abs(values).max() or 1.0))[:, None]
    if not (column.dtype == "category" or all(isinstance(value, str) for value in column)):
        kinds = sorted({type(value).__name__ for value in column})
        raise TypeError(f"{name} must hold real numbers, booleans or text labels, got {kinds}.")
    counts = column.value_counts()
    if len(counts[counts > 0]) > 2 and (single := counts.index[counts == 1].tolist()):
        raise ValueError(
            f"{name} has the labels {single[:5]} in one trial only. Check their spelling, or "
            "drop those trials."
        )
    codes = pd.factorize(column, sort=True)[0]
    return np.column_stack([zscore(1.0 * (codes == k)) for k in range(1, max(2, codes.max() + 1))])


def stimulus(rows: Rows, stim: Any) -> np.ndarray:
    """Return the stimulus as (n_trials, n_contrasts)."""
    return labelled_stimulus(rows, stim)[0]


class Contrast(NamedTuple):
    """The change of the stimulus for which sizes are given."""

    words: str
    step: float  # in z-scores
    conditions: list[str] | None = None  # its two labels, if it has them; the one coded lower first


def labelled_stimulus(rows: Rows, stim: Any) -> tuple[np.ndarray, Contrast]:
    """Return it with what its codes stand for."""
    column = rows.values("stim", stim)
    if (n_columns := _width(column)) >= MAX_CATEGORIES:
        raise ValueError(
            f"stim has {n_columns + 1:,} categories, and the limit is {MAX_CATEGORIES}. Pass "
            "numbers if it is a dose, or group the categories."
        )
    check_memory(rows.n_trials, 0, 0, Load(n_columns=n_columns))
    encoded = _encode("stim", column)
    if column.nunique() < 2:
        raise ValueError(
            f"stim is constant ({column.iloc[0]} in every trial). It must vary between trials: "
            "include at least two conditions."
        )
    return encoded, _contrast(column, encoded)


def _contrast(column: pd.Series, encoded: np.ndarray) -> Contrast:
    if encoded.shape[1] > 1:
        return Contrast("per standard deviation of the contrast that moves the cause", 1.0)
    width, levels = float(np.ptp(encoded)), pd.factorize(column, sort=True)[1]
    if len(levels) > 2:
        return Contrast("per unit of the stimulus", width / (float(levels[-1]) - float(levels[0])))
    names = [f"{level:g}" if isinstance(level, float) else str(level) for level in levels]
    labelled = column.dtype.kind not in "biuf"
    return Contrast(against(names), width, names if labelled else None)


def against(conditions: Sequence[str]) -> str:
    """Name the contrast between two conditions, of which the one coded lower comes first."""
    return "{1} against {0}".format(*conditions)


def numbers(rows: Rows, name: str, values: Any) -> np.ndarray:
    """Return a real number per trial."""
    column = read_numbers(name, rows.column(name, values))[0]
    if column.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got {column.dtype}.")
    return column.to_numpy(float, copy=True)


def grouping(rows: Rows, name: str, values: Any) -> np.ndarray | None:
    """Return group numbers, counted in order of first appearance."""
    if values is None:
        return None
    column = rows.column(name, values)
    check_spelling(name, column)
    return pd.factorize(column)[0]


def nuisance(rows: Rows, covariates: Any, stim: np.ndarray) -> np.ndarray:
    """Return the covariates as (n_trials, n_columns), after checking that enough trials remain."""
    given = _covariate_list(rows, covariates)
    _check_width(rows, len(given))
    columns = [rows.values("covariates", item) for item in given]
    _check_width(rows, sum(map(_width, columns)))
    encoded = np.hstack(
        [np.empty((rows.n_trials, 0))] + [_encode("covariates", c) for c in columns]
    )
    check_enough(rows.n_trials, encoded.shape[1] + stim.shape[1] - 1)
    if columns and np.linalg.norm(residuals(stim, encoded)) < 1e-8 * np.linalg.norm(stim):
        raise ValueError("covariates determine stim completely. Leave that covariate out.")
    return encoded


def _width(column: pd.Series) -> int:
    """Return how many columns `_encode` would make."""
    return 1 if column.dtype.kind in "biuf" else column.nunique() - 1


def _check_width(rows: Rows, n_columns: int) -> None:
    if n_columns > MAX_COVARIATES:
        raise ValueError(
            f"covariates make {n_columns:,} columns, and the limit is {MAX_COVARIATES:,}. Each "
            "label of a text covariate takes one, so pass quantities as numbers, or leave some out."
        )
    check_memory(rows.n_trials, 0, 0, Load(n_columns=n_columns))


def _covariate_list(rows: Rows, covariates: Any) -> list[Any]:
    if covariates is None:
        return []
    if isinstance(covariates, pd.DataFrame | Mapping):
        return [covariates[key] for key in covariates]
    if isinstance(covariates, str | pd.Series | pd.Categorical):
        return [covariates]
    # An array stays as it is: as objects, a large one would take long and much memory.
    table = covariates if isinstance(covariates, np.ndarray) else np.asarray(covariates, object)
    if table.ndim == 2:
        return list(table.T)
    are_names = table.ndim == 1 and all(isinstance(item, str) for item in table)
    return list(table) if are_names and len(table) < rows.n_trials else [covariates]


def check_enough(n_trials: int, n_extra: int = 0) -> None:
    """Raise unless there are enough trials for a regression with ``n_extra`` further columns."""
    if n_trials < MIN_TRIALS + n_extra:
        raise ValueError(
            f"Too few trials: there are {n_trials}, and at least {MIN_TRIALS + n_extra} are needed "
            "(60 or more for a conclusion). Add epochs, or relax their rejection."
        )


# --- A behaviour in each trial: a reaction time, a rating, or right and wrong.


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
    numbers = read_numbers("outcome", plain)[0]
    if numbers.dtype.kind in "biuf":
        return numbers.to_numpy(float), name
    if not all(isinstance(each, str) for each in column):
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


def _uneven_gaps(known: np.ndarray, stim: np.ndarray) -> list[str]:
    if known.all() or f_test(1.0 * known, stim, np.ones(len(known))).p >= limits.DESIGN_LEVEL:
        return []
    return [
        f"{np.sum(~known)} trials have no outcome, and how often depends on the condition. Those "
        "that are left are no longer randomised, which can bias every size. Analyse whether there "
        "was a response as an outcome too."
    ]
