"""Warnings, argument errors, and the summaries that records print."""

import inspect
import re
import textwrap
import threading
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from html import escape
from numbers import Integral, Real
from types import FrameType
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .isolation import keeps_log_level
from .terms import brief

if TYPE_CHECKING:
    import pandas as pd


# --- Warnings, log levels and the wording that argument errors share.

Verbose = bool | str | int | None
_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)
# This package, and those through which it is called: by decorators, pipelines and parallel loops.
_NOT_THE_USER = (__name__.partition(".")[0], "contextlib", "functools", "sklearn", "joblib")
_OF_A_LIBRARY = re.compile(r"\w*Warning: ")


class MerlinWarning(RuntimeWarning):
    """The analysis ran, but its result may mislead. The message says why."""


def warn(message: str, category: type[Warning] = MerlinWarning) -> None:
    """Issue a warning that points at the user's own line, unless warnings are being collected."""
    if (collected := _collector.get()) is not None:
        collected.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and _package_of(frame) in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _package_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def warn_again(message: str, prefix: str) -> None:
    """Issue a warning that was collected. That of another library is no `MerlinWarning`."""
    warn(prefix + message, RuntimeWarning if _OF_A_LIBRARY.match(message) else MerlinWarning)


@contextmanager
def collected_warnings(of_libraries: bool = False) -> Iterator[list[str]]:
    """Gather the block's warnings in place of issuing them. The list is whole once it ends.

    Those of other libraries are known to be the block's only in a process's main thread.
    """
    texts: list[str] = []
    token = _collector.set(texts)
    try:
        if of_libraries and threading.current_thread() is threading.main_thread():
            with _of_libraries(texts):
                yield texts
        else:
            yield texts
    finally:
        _collector.reset(token)


@contextmanager
def _of_libraries(texts: list[str]) -> Iterator[None]:
    """Collect what may concern the data. Notices to programmers are shown as usual."""
    kinds, show = (RuntimeWarning, UserWarning), warnings.showwarning

    def collect(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, kinds):
            texts.append(f"{category.__name__}: {message}")
        else:
            show(message, category, *where, **more)

    with warnings.catch_warnings():
        for kind in kinds:
            warnings.simplefilter("always", kind)
        warnings.showwarning = collect
        yield


@contextmanager
def log_level(verbose: Verbose) -> Iterator[None]:
    """Set MNE's log level for a block; None keeps the current one."""
    with keeps_log_level(), nullcontext() if verbose is None else mne.use_log_level(verbose):
        yield


def quiet(verbose: Verbose = None) -> AbstractContextManager[Any]:
    """Silence the progress messages of MNE's functions, unless ``verbose`` asks for them."""
    return log_level("warning" if verbose is None else verbose)


def check_option(name: str, value: Any, allowed: Collection[Any]) -> None:
    """Raise unless ``value`` is one of ``allowed``."""
    if not isinstance(value, str | None) or value not in allowed:
        raise ValueError(f"{name} must be one of {list(allowed)}, got {brief(value)}.")


def check_type(name: str, value: Any, kind: Any, description: str) -> None:
    """Raise unless ``value`` is an instance of ``kind``."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {description}, got {type(value).__name__}.")


def check_count(name: str, value: Any, minimum: int = 1, maximum: float = np.inf) -> int:
    """Return ``value`` as a whole number from ``minimum`` to ``maximum``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, got {brief(value)}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}.")
    if int(value) > maximum:
        raise ValueError(f"{name} must be at most {maximum:,}, got {value:,}. Lower it.")
    return int(value)


def check_number(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """Return ``value`` as a finite number between ``low`` and ``high``, inclusive."""
    if isinstance(value, np.ndarray) and value.size == 1:  # as .npz and .mat files hold numbers
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {brief(value)}.")
    if not (np.isfinite(float(value)) and low <= float(value) <= high):
        raise ValueError(f"{name} must be a finite number from {low:g} to {high:g}, got {value}.")
    return float(value)


# --- Labelled values as text and as HTML.

WIDTH = 100  # columns of a usual terminal or notebook
_SCREEN = 20  # lines
_MORE = "  See summary(full=True) for all checks and details."
_LONGEST_LABEL = 40  # beside its value
CELL = 'style="text-align: left; padding: 0.2em 0.8em; vertical-align: top"'


Rows = list[tuple[str, str]]  # labelled values


class _Printed(str):
    """Text that shows as it is at the end of a notebook's cell."""

    __repr__ = str.__str__


class Summarised:
    """A record that shows itself as a table, in a terminal and in a notebook."""

    def _summary(self) -> tuple[str, Rows]:
        """Return the title and the labelled values, the most important first."""
        raise NotImplementedError

    def _details(self) -> Rows:
        """Return those that only the full summary has."""
        return []

    def _appendix(self) -> Any:
        """Return what the full summary shows under its table, if anything. It has both reprs."""

    def summary(self, *, full: bool = False) -> str:
        """Return the summary that ``print`` shows.

        Parameters
        ----------
        full : bool
            If False, it has at most 20 lines. True adds any checklist, diagnostics and warnings.

        Returns
        -------
        text : str
            In lines of up to 100 characters.
        """
        (title, rows), details, appendix = self._summary(), self._details(), self._appendix()
        if full:
            text = "\n".join(_lines(title, rows + details))
            return _Printed(text if appendix is None else f"{text}\n\n{appendix!r}")
        lines = _lines(title, rows)
        if not details and appendix is None and len(lines) <= _SCREEN:
            return _Printed("\n".join(lines))
        for most in (4, 3, 2):
            lines = lines if len(lines) < _SCREEN else _lines(title, rows, most)
        return _Printed("\n".join([*lines[: _SCREEN - 1], _MORE]))

    def __repr__(self) -> str:
        return str(self.summary())

    def to_html(self, *, full: bool = False) -> str:
        """Return the summary that a notebook shows.

        Parameters
        ----------
        full : bool
            Whether any checklist and diagnostics are unfolded.

        Returns
        -------
        html : str
            A fragment, in which all text is escaped.
        """
        details, appendix = self._details(), self._appendix()
        more = html_table("", details) if details else ""
        more += "" if appendix is None else appendix._repr_html_()
        if more and not full:
            more = f"<details><summary>Checks and details</summary>{more}</details>"
        return html_table(*self._summary()) + more

    def _repr_html_(self) -> str:
        return self.to_html()


def html_table(title: str, rows: Rows) -> str:
    """Return labelled values as a table in which all text stays text."""
    body = "".join(
        f"<tr><th {CELL}>{escape(label)}</th><td {CELL}>{escape(value)}</td></tr>"
        for label, value in rows
    )
    heading = 'style="caption-side: top; text-align: left; font-weight: bold; color: inherit"'
    caption = f"<caption {heading}>{escape(title)}</caption>"
    return no_maths(f'<table style="margin: 0 0 0.6em; min-width: 40em">{caption}{body}</table>')


def no_maths(html: str) -> str:
    """Keep a notebook from typesetting what lies between two dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def _lines(title: str, rows: Rows, most: int | None = None) -> list[str]:
    """Return labelled values as aligned lines, with at ``most`` so many for each."""
    width = max((len(label) for label, _ in rows if len(label) <= _LONGEST_LABEL), default=2)
    lines, indent = textwrap.wrap(f"<{title}>", WIDTH), " " * (width + 4)
    for label, value in rows:
        start = f"  {' '.join(label.split()):<{width}}  "
        if len(label) > _LONGEST_LABEL:  # such as a path, which stays whole on a line of its own
            lines.append(start.rstrip())
            start = indent
        wrapped = textwrap.wrap(
            value, WIDTH, initial_indent=start, subsequent_indent=indent, max_lines=most
        )
        lines += wrapped or [start.rstrip()]
    return lines


def named_rows(rows: Mapping[Any, Mapping[str, Any]]) -> "pd.DataFrame":
    """Return a row for each name. Tuples make levels only if all names are equally long tuples."""
    import pandas as pd

    lengths = {len(name) if isinstance(name, tuple) else 0 for name in rows}
    index = pd.Index(list(rows), tupleize_cols=len(lengths) == 1)
    return pd.DataFrame(list(rows.values()), index)
