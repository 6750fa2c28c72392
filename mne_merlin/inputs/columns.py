"""Values given per trial: the stimulus, a cause, covariates, groupings and an outcome."""

import re
import sys
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from ..utils.linear import residuals, zscore
from ..utils.terms import brief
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
        is_ranked = column.cat.ordered
        if column.cat.categories.is_monotonic_increasing and not is_ranked:
            categories.sort(key=_alphabetical)  # pandas sorted them, spaces, capitals and all
        return pd.Series(pd.Categorical(list(map(tidy_label, column)), categories, is_ranked))
    return pd.Series([tidy_label(value) for value in column], dtype=object).infer_objects()


def tidy_label(value: Any) -> Any:
    """Do what `tidy` does, for one value."""
    if not isinstance(value, str):
        return value
    text = " ".join(unicodedata.normalize("NFC", value).translate(_INVISIBLE).split())
    return None if text.casefold() in _MISSING else text


def as_number(value: Any) -> float | None:
    """Return the number that a value is or spells, or None."""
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
    number = as_number(label)
    return str(label).casefold() if number is None else number


def _alphabetical(label: Any) -> tuple[bool, Any]:
    return isinstance(label, str), label.casefold() if isinstance(label, str) else label


def in_order(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Number the labels in their categories' order, or else alphabetically, ignoring case."""
    if column.dtype.kind == "O" and column.dtype != "category":
        column = column.astype(pd.CategoricalDtype(sorted(column.unique(), key=_alphabetical)))
    codes, labels = pd.factorize(column, sort=True)
    return codes, list(labels)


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
    if column.dtype.kind == "m":
        return column.dt.total_seconds(), None
    if column.dtype.kind != "O" or column.dtype == "category":
        return column, None
    numbers = {label: as_number(label) for label in column.unique()}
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
_TRIALS_PER_ITEM = 5  # on average, for whole numbers to count as a factor


@dataclass(frozen=True)
class Rows:
    """The trials to which per-trial arguments are aligned."""

    n_trials: int
    # For each other accepted length, the entries that belong to the trials.
    subsets: dict[int, np.ndarray] = field(default_factory=dict)
    events: dict[int, list[int]] = field(default_factory=dict)  # and the event of each entry
    metadata: pd.DataFrame | None = None
    # The names of the original events, as far as the epochs still hold their codes.
    names: dict[int, str] | None = None
    selection: np.ndarray | None = None  # the event of each trial
    ignored: np.ndarray | None = None  # as in `Events`
    n_unsorted: int = 0  # rejected events, if it is unknown which belonged to this subset
    warnings: list[str] = field(default_factory=list)  # about how values were read
    covariates: list[str] = field(default_factory=list)  # what messages call each of their columns
    levels: list[Any] = field(default_factory=list)  # of by, if it declares their order
    incomplete: set[int] = field(default_factory=set)  # the trials that lack a covariate

    @classmethod
    def of(cls, epochs: mne.BaseEpochs, given: mne.BaseEpochs) -> "Rows":
        """Describe epochs that were ``given`` before bad ones were dropped."""
        selection, before = np.asarray(epochs.selection), np.asarray(given.selection).tolist()
        chosen = [index for index, log in enumerate(epochs.drop_log) if "IGNORED" not in log]
        subsets, by_length = {}, {}
        for events in (chosen, before, list(range(len(epochs.drop_log)))):  # the last wins
            position = {event: index for index, event in enumerate(events)}
            if all(event in position for event in selection):
                subsets[len(events)] = np.array([position[event] for event in selection])
                by_length[len(events)] = events
        by_code = {code: name for name, code in given.event_id.items()}
        names = {e: by_code.get(code, str(code)) for e, code in zip(before, given.events[:, 2])}
        ignored = np.zeros(max(len(epochs.drop_log), selection.max() + 1), bool)
        ignored[: len(epochs.drop_log)] = ["IGNORED" in log for log in epochs.drop_log]
        n_unsorted = len(chosen) - len(epochs) if ignored.any() else 0
        return cls(
            len(epochs), subsets, by_length, epochs.metadata, names, selection, ignored, n_unsorted
        )

    @classmethod
    def of_table(cls, n_rows: int, kept: np.ndarray) -> "Rows":
        """Describe the rows of a table, of which some are trials."""
        events, ignored = {n_rows: list(range(n_rows))}, np.zeros(n_rows, bool)
        return cls(len(kept), {n_rows: kept}, events, selection=kept, ignored=ignored)

    @property
    def event_names(self) -> list[str] | None:
        """That of each trial."""
        if self.names is None or self.selection is None:
            return None
        return [self.names[event] for event in self.selection.tolist()]

    def with_gaps(self, name: str, values: Any) -> pd.Series:
        """Return one value per trial, of which some may be missing."""
        if isinstance(values, str):
            column = _as_series(name, self._from_metadata(name, values))
        elif isinstance(values, Mapping):
            column = _as_series(name, self._from_events(name, values, self.event_names))
        else:
            column = _as_series(name, self._by_index(name, values))
        if len(column) != self.n_trials:
            if len(column) not in self.subsets:
                raise ValueError(self._wrong_length(name, len(column)))
            column = column.iloc[self.subsets[len(column)]]
        return tidy(column.reset_index(drop=True).infer_objects())

    def _by_index(self, name: str, values: Any) -> Any:
        """Put a column in the trials' order, if its index numbers their events in another one."""
        if not isinstance(values, pd.Series | pd.DataFrame) or self.selection is None:
            return values
        index = values.index
        events = (
            self.selection if len(values) == self.n_trials else self.events.get(len(values), [])
        )
        names_them = index.is_unique and len(events) == len(index) and index.isin(events).all()
        if not names_them or np.array_equal(index, events):
            return values
        aligned = values.loc[events]
        own = None if self.metadata is None else self.metadata.get(getattr(values, "name", None))
        if own is not None and own.reset_index(drop=True).equals(aligned.reset_index(drop=True)):
            return aligned
        is_plain = index.equals(pd.RangeIndex(len(index)))  # which may name nothing
        self.warnings.append(
            f"{name} has an index that numbers the events in another order than that of the "
            f"epochs. It was read {'by position' if is_plain else 'by that index'}. To be sure, "
            "put it in epochs.metadata, or pass an array in the order of the epochs."
        )
        return values if is_plain else aligned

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
        if isinstance(values, str):
            return None
        if isinstance(values, Mapping):
            assert self.names is not None
            named = self._from_events(name, values, list(self.names.values()), self.event_names)
            return list(self.names), tidy(_as_series(name, named).infer_objects())
        if len(column := _as_series(name, self._by_index(name, values))) == self.n_trials:
            return None
        return self.events[len(column)], tidy(column.reset_index(drop=True).infer_objects())

    def values(self, name: str, column: pd.Series) -> pd.Series:
        """Return a column as numbers where it holds numbers, and else as labels."""
        column, warning = read_numbers(name, column)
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
        if self.ignored is not None and len(self.ignored) > self.n_trials:
            message += (
                f", one per original event ({len(self.ignored)}), or a column of the metadata"
            )
        return message + "."

    def _from_metadata(self, name: str, column: str) -> pd.Series:
        if self.metadata is None or column not in self.metadata:
            have = (
                "there is none" if self.metadata is None else f"it has {brief(list(self.metadata))}"
            )
            raise ValueError(
                f"{name}={column!r} must name a column of epochs.metadata, but {have}. Add the "
                "column, or pass the values."
            )
        return self.metadata[column]

    def _from_events(
        self, name: str, mapping: Mapping, events: list[str] | None, needed: list[str] | None = None
    ) -> list[Any]:
        """Look events up by name or tags. Those that are not ``needed`` may have no value."""
        if events is None:
            raise TypeError(f"{name} can be a mapping only with Epochs. Pass one value per sample.")
        values = {}
        for event in dict.fromkeys(events):
            tags = set(event.split("/"))
            keys = [key for key in mapping if set(str(key).split("/")) <= tags]
            found = {mapping[key] for key in ([event] if event in mapping else keys)}
            if len(found) != 1 and event in (needed or events):
                raise ValueError(
                    f"{name} gives {len(found)} values for the event {event!r}; its keys are "
                    f"{brief(list(mapping))}. Give one value to each of "
                    f"{brief(sorted(set(events)))}."
                )
            values[event] = found.pop() if len(found) == 1 else None
        return [values[event] for event in events]


def as_pandas(given: Any) -> Any:
    """Return a Polars table or column as that of pandas, and anything else as it is."""
    if (polars := sys.modules.get("polars")) is None:
        return given
    if isinstance(given, polars.DataFrame | polars.LazyFrame):
        return pd.DataFrame({each.name: as_pandas(each) for each in given.lazy().collect()})
    if not isinstance(given, polars.Series):
        return given
    values = given.to_list()  # to_pandas would need Arrow
    if given.dtype == polars.Enum:
        values = pd.Categorical(values, given.dtype.categories.to_list(), ordered=True)
    return pd.Series(values, name=given.name or None)


def _as_series(name: str, values: Any) -> pd.Series:
    values = as_pandas(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _plain(pd.Series(values))
    if np.ma.isMaskedArray(values):
        values = values.tolist()  # masked entries become None
    plain = (
        isinstance(values, np.ndarray) and values.dtype.kind in "biufm" and values.dtype.isnative
    )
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
        return pd.Series(pd.Categorical(values, column.cat.categories.tolist(), column.cat.ordered))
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
    codes = in_order(column)[0]
    return np.column_stack([zscore(1.0 * (codes == k)) for k in range(1, max(2, codes.max() + 1))])


def stimulus(rows: Rows, stim: Any) -> np.ndarray:
    """Return the stimulus as (n_trials, n_contrasts)."""
    return labelled_stimulus(rows, stim)[0]


PER_UNIT = "per unit of the stimulus"


class Contrast(NamedTuple):
    """The change of the stimulus for which sizes are given."""

    words: str
    step: float  # in z-scores
    doses: np.ndarray | None = None  # per trial, in those units. None for three or more categories
    levels: list[Any] | None = None  # its values, if it has just two; the one coded lower first
    labels: list[Any] | None = None  # per trial, as they were given

    @property
    def conditions(self) -> list[str] | None:
        """Its two labels, if they are no numbers."""
        if self.levels is None or all(isinstance(each, float) for each in self.levels):
            return None
        return self.levels


def labelled_stimulus(rows: Rows, stim: Any) -> tuple[np.ndarray, Contrast]:
    """Return it with what its codes stand for."""
    column = rows.values("stim", rows.column("stim", stim))
    if (n_columns := _width(column)) >= MAX_CATEGORIES:
        raise ValueError(
            f"stim has {n_columns + 1:,} categories, and the limit is {MAX_CATEGORIES}. Pass "
            "numbers if it is a dose, or group the categories."
        )
    check_memory(rows.n_trials, 0, 0, Load(n_columns=n_columns))
    encoded, counts = _encode("stim", column), column.value_counts()
    if encoded.shape[1] > 1 and (single := counts.index[counts == 1].tolist()):
        raise ValueError(
            f"stim has the labels {single[:5]} in one trial only. Check their spelling, or drop "
            "those trials."
        )
    if column.nunique() < 2:
        raise ValueError(
            f"stim is constant ({column.iloc[0]} in every trial). It must vary between trials: "
            "include at least two conditions."
        )
    return encoded, _contrast(column, encoded)._replace(labels=list(map(_plain_label, column)))


def _contrast(column: pd.Series, encoded: np.ndarray) -> Contrast:
    if encoded.shape[1] > 1:
        return Contrast("per standard deviation of the contrast that changes the cause", 1.0)
    width, levels = float(np.ptp(encoded)), in_order(column)[1]
    if len(levels) > 2:
        step = width / (float(levels[-1]) - float(levels[0]))
        return Contrast(PER_UNIT, step, column.to_numpy(float))
    names = [f"{level:g}" if isinstance(level, float) else str(level) for level in levels]
    values: list[Any] = list(map(float, levels)) if column.dtype.kind in "biuf" else names
    return Contrast(against(names), width, 1.0 * (encoded[:, 0] > 0), values)


def against(conditions: Sequence[str]) -> str:
    """Name the contrast between two conditions, of which the one coded lower comes first."""
    return "{1} against {0}".format(*conditions)


def numbers(rows: Rows, name: str, values: Any) -> np.ndarray:
    """Return a real number per trial."""
    column = rows.column(name, values)
    is_ranked = column.dtype == "category" and column.cat.ordered
    column = column.cat.codes if is_ranked else read_numbers(name, column)[0]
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


def second_factor(rows: Rows, by: Any) -> list[Any] | None:
    """Return each trial's level of ``by``. In a group, a whole session may have one."""
    if by is None:
        return None
    in_group = isinstance(by, SessionFactor)
    if in_group and by.is_one_label:
        rows.levels.extend(by.order)
        return [_plain_label(by.given)] * rows.n_trials
    column = rows.column("by", by.given if in_group else by)
    rows.levels.extend(declared_order(column))
    check_spelling("by", column)
    if (count := column.nunique()) > max(2, rows.n_trials // MIN_TRIALS):
        raise ValueError(
            f"by has {count} different values in {rows.n_trials} trials, which leaves too few at "
            "each level. Give a few labels. A quantity can be cut into ranges with pandas.qcut."
        )
    if count < 2 and not in_group:
        raise ValueError(
            f"by is {column.iloc[0]!r} in every trial, so there is nothing to compare."
        )
    return [_plain_label(each) for each in column]


class SessionFactor(NamedTuple):
    """The ``by`` of one session in a group, which need not vary."""

    given: Any
    is_one_label: bool
    order: Sequence[Any] = ()  # as from `declared_order`, of all sessions' labels


def declared_order(labels: Any) -> list[Any]:
    """Return the categories of a ``Categorical``. Other labels have no order of their own."""
    if not isinstance(getattr(labels, "dtype", None), pd.CategoricalDtype):
        return []
    return [_plain_label(each) for each in tidy(pd.Series(labels)).cat.categories]


def in_declared_order(labels: Iterable[Any], order: Iterable[Any]) -> list[Any]:
    """Sort labels by that order, and any others after them, alphabetically."""
    ranks = {key: rank for rank, key in enumerate(dict.fromkeys(map(meaning, order)))}
    return sorted(labels, key=lambda x: (ranks.get(meaning(x), len(ranks)), _alphabetical(x)))


def _plain_label(label: Any) -> Any:
    """Return a label as a file can keep it."""
    label = tidy_label(label.item() if isinstance(label, np.generic) else label)
    if pd.isna(label) is True:
        raise ValueError("by is missing for this session. Give it a label.")
    return label if isinstance(label, str | int | float) else str(label)


def nuisance(rows: Rows, covariates: Any, stim: np.ndarray) -> np.ndarray:
    """Return the covariates as (n_trials, n_columns), after checking that enough trials remain."""
    given = _covariate_list(rows, as_pandas(covariates))
    _check_width(rows, len(given))
    read = [_covariate(rows, item) for item in given]
    _check_width(rows, sum(_width(column) for column, _ in read))
    parts = [np.empty((rows.n_trials, 0))]
    for number, (item, (column, gaps)) in enumerate(zip(given, read), 1):
        name = item if isinstance(item, str) else getattr(item, "name", None)
        name = f"The covariate {name!r}" if isinstance(name, str) else f"Covariate {number}"
        parts.append(_encode("covariates", column))
        levels = in_order(column)[1][1:] if parts[-1].shape[1] > 1 else [None]
        rows.covariates.extend(name if each is None else f"{name} at {each!r}" for each in levels)
        if gaps.any():
            parts.append(zscore(1.0 * gaps)[:, None])
            rows.covariates.append(f"{name}, in whether it is missing,")
            rows.incomplete.update(np.flatnonzero(gaps).tolist())
    encoded = np.hstack(parts)
    check_enough(rows.n_trials, encoded.shape[1] + stim.shape[1] - 1)
    if given and np.linalg.norm(residuals(stim, encoded)) < 1e-8 * np.linalg.norm(stim):
        raise ValueError("covariates determine stim completely. Leave that covariate out.")
    return encoded


def _covariate(rows: Rows, given: Any) -> tuple[pd.Series, np.ndarray]:
    """Return one covariate, and its gaps, which are filled and then get a column of their own.

    A few whole numbers that repeat may name items, and as a factor they are right either way.
    """
    column = rows.with_gaps("covariates", given)
    gaps = column.isna().to_numpy()
    if gaps.all() or column.isin([np.inf, -np.inf]).any():
        raise ValueError(
            "covariates has a column that is infinite somewhere, or missing throughout. Mend it, "
            "or leave it out."
        )
    column = rows.values("covariates", column.ffill().bfill().infer_objects())
    if column.dtype.kind not in "iuf":
        return column, gaps
    if 2 < column.nunique() <= len(column) // _TRIALS_PER_ITEM and np.all(column % 1 == 0):
        return column.astype("category"), gaps
    return column.astype(float).mask(gaps, column[~gaps].mean()), gaps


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
