"""Labels and numbers as people type them."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

import pandas as pd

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
