"""Labelled values as text and as HTML."""

import textwrap
from html import escape

_WIDTH = 100  # columns of a usual terminal or notebook


class Summarised:
    """A record that shows itself as a table, in a terminal and in a notebook."""

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        """Return the title and the labelled values."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return text_table(*self._summary())

    def _repr_html_(self) -> str:
        return html_table(*self._summary())


def html_table(title: str, rows: list[tuple[str, str]]) -> str:
    """Return labelled values as a table in which all text stays text."""
    cell = 'style="text-align: left; padding: 0.2em 0.8em; vertical-align: top"'
    body = "".join(
        f"<tr><th {cell}>{escape(label)}</th><td {cell}>{escape(value)}</td></tr>"
        for label, value in rows
    )
    heading = 'style="caption-side: top; font-weight: bold; color: inherit"'
    return f"<table><caption {heading}>{escape(title)}</caption>{body}</table>"


def text_table(title: str, rows: list[tuple[str, str]]) -> str:
    """Return labelled values as aligned lines."""
    width = max(len(label) for label, _ in rows)
    lines = [f"<{title}>"]
    for label, value in rows:
        start = f"  {label:<{width}}  "
        lines += textwrap.wrap(
            value, _WIDTH, initial_indent=start, subsequent_indent=" " * len(start)
        )
    return "\n".join(lines)
