"""Labelled values as text and as HTML."""

import textwrap
from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 100  # columns of a usual terminal or notebook
_LONGEST_LABEL = 40  # beside its value
CELL = 'style="text-align: left; padding: 0.2em 0.8em; vertical-align: top"'


class Summarised:
    """A record that shows itself as a table, in a terminal and in a notebook."""

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        """Return the title and the labelled values."""
        raise NotImplementedError

    def _appendix(self) -> Any:
        """Return what is shown under the table, if anything. It has the same two reprs."""

    def __repr__(self) -> str:
        appendix = self._appendix()
        return text_table(*self._summary()) + ("" if appendix is None else f"\n\n{appendix!r}")

    def to_html(self) -> str:
        """Return the summary that a notebook shows.

        Returns
        -------
        html : str
            A fragment, in which all text is escaped.
        """
        appendix = self._appendix()
        return html_table(*self._summary()) + ("" if appendix is None else appendix._repr_html_())

    def _repr_html_(self) -> str:
        return self.to_html()


def html_table(title: str, rows: list[tuple[str, str]]) -> str:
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


def text_table(title: str, rows: list[tuple[str, str]]) -> str:
    """Return labelled values as aligned lines."""
    width = max((len(label) for label, _ in rows if len(label) <= _LONGEST_LABEL), default=2)
    lines, indent = [f"<{title}>"], " " * (width + 4)
    for label, value in rows:
        start = f"  {' '.join(label.split()):<{width}}  "
        if len(label) > _LONGEST_LABEL:  # such as a path, which stays whole on a line of its own
            lines.append(start.rstrip())
            start = indent
        wrapped = textwrap.wrap(value, WIDTH, initial_indent=start, subsequent_indent=indent)
        lines += wrapped or [start.rstrip()]
    return "\n".join(lines)


def named_rows(rows: Mapping[Any, Mapping[str, Any]]) -> "pd.DataFrame":
    """Return a row for each name. Tuples make levels only if all names are equally long tuples."""
    import pandas as pd

    lengths = {len(name) if isinstance(name, tuple) else 0 for name in rows}
    index = pd.Index(list(rows), tupleize_cols=len(lengths) == 1)
    return pd.DataFrame(list(rows.values()), index)
