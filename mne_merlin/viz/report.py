"""The parts of an HTML report."""

from collections.abc import Mapping
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import mne
import pandas as pd
from matplotlib.figure import Figure

from .._messages import check_type, quiet
from . import tables

_TAGS = ("merlin",)


class Page:
    """An `mne.Report` to which figures, tables and text are added in one style."""

    def __init__(self, report: mne.Report) -> None:
        self.report = report

    @classmethod
    def new(cls, title: str, notes: str | None) -> "Page":
        """Check the user's texts, and start a page."""
        check_type("title", title, str, "text")
        check_type("notes", notes, str | None, "text")
        with quiet():
            return cls(mne.Report(title=title))  # MNE escapes this one

    def add_html(self, html: str, title: str, section: str | None = None) -> None:
        """Add markup of our own making."""
        self.report.add_html(html, title, section=section, tags=_TAGS)

    def add_text(self, text: str | None, title: str, section: str | None = None) -> None:
        """Add text, if there is any. It is never run as HTML."""
        if text:
            self.add_html(f'<p style="white-space: pre-wrap">{escape(text)}</p>', title, section)

    def add_warnings(self, by_session: Mapping[Any, list[str]]) -> None:
        """Add the sessions' warnings, if they have any."""
        lines = [f"{name}: {text}" for name, texts in by_session.items() for text in texts]
        self.add_text("\n".join(lines), "Warnings")

    def add_quantities(
        self, table: pd.DataFrame, statistic: str, title: str, section: str | None = None
    ) -> None:
        """Add a table with an estimate, an interval and a p-value in each row."""
        self._add_table(tables.quantities(table, statistic), title, section)

    def add_columns(self, table: pd.DataFrame, statistic: str, title: str) -> None:
        """Add a table with a quantity in each column."""
        self._add_table(tables.columns(table, statistic), title, None)

    def add_plain(self, table: pd.DataFrame, title: str) -> None:
        """Add a table of numbers in any unit."""
        self._add_table(table.map("{:+.3g}".format), title, None)

    def _add_table(self, table: pd.DataFrame, title: str, section: str | None) -> None:
        html = table.to_html(classes="table table-sm", border=0, justify="left")
        self.add_html(f'<div style="overflow-x: auto; font-size: 85%">{html}</div>', title, section)

    def add_figure(
        self, fig: Figure, title: str, caption: str | None = None, section: str | None = None
    ) -> None:
        """Add a figure, and close it."""
        with quiet():
            self.report.add_figure(fig, title, caption=caption, tags=_TAGS, section=section)
        plt.close(fig)
