"""A verdict as a checklist: what a chain needs, and how each need stands."""

import textwrap
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

from .._tables import CELL, WIDTH, no_maths
from ..criteria import COLOURS, FAILED, HELD, OPEN, SKIPPED

_MARKS = {HELD: "✓", FAILED: "✗", OPEN: "?", SKIPPED: "–"}


class Item(NamedTuple):
    """One thing that a chain needs."""

    topic: str
    need: str
    state: str
    number: str


@dataclass(repr=False)
class Checklist:
    """The checks behind a verdict.

    Attributes
    ----------
    items : list of tuple
        Each has a ``topic``, the ``need`` in words, its ``state`` (``"held"``, ``"failed"``,
        ``"open"``, or ``"skipped"`` if the options ruled the check out) and its ``number`` as text.
    sections : dict of list of str
        Sentences under headings: why, what was shown, what would overturn it, and what to do next.
    """

    items: list[Item]
    sections: dict[str, list[str]]

    def __post_init__(self) -> None:
        self.items = [Item(*each) for each in self.items]  # a file holds lists
        self.sections = {heading: texts for heading, texts in self.sections.items() if texts}

    def __repr__(self) -> str:
        width = max((len(each.need) for each in self.items), default=0)
        lines = []
        for each in self.items:
            lines += _wrapped(each.number, f"  {f'[{each.state}]':<10}{each.need:<{width}}  ")
        for heading, texts in self.sections.items():
            lines += ["", f"  {heading}"] if lines else [f"  {heading}"]
            lines += [line for text in texts for line in _wrapped(text, "  - ")]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        rows = "".join(map(_row, self.items))
        parts = [f'<table style="margin-left: 0">{rows}</table>'] if rows else []
        for heading, texts in self.sections.items():
            bullets = "".join(f"<li>{escape(text)}</li>" for text in texts)
            parts.append(f'<p style="margin: 0.8em 0 0.2em"><b>{escape(heading)}</b></p>')
            parts.append(f'<ul style="margin: 0">{bullets}</ul>')
        return no_maths("".join(parts))


def _wrapped(text: str, start: str) -> list[str]:
    lines = textwrap.wrap(text, WIDTH, initial_indent=start, subsequent_indent=" " * len(start))
    return lines or [start.rstrip()]


def _row(item: Item) -> str:
    state = f'<b style="color: {COLOURS[item.state]}">{_MARKS[item.state]}&nbsp;{item.state}</b>'
    need = f'<span style="white-space: nowrap">{escape(item.need)}</span>'
    cells = state, need, escape(item.number)
    return f"<tr>{''.join(f'<td {CELL}>{cell}</td>' for cell in cells)}</tr>"
