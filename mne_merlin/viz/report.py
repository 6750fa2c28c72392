"""The parts of an HTML report."""

from collections.abc import Mapping
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import mne
import pandas as pd
from matplotlib.figure import Figure

from .._messages import check_type, quiet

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

    def add_table(self, table: pd.DataFrame, title: str, section: str | None = None) -> None:
        """Add numbers, to three digits."""
        table = table.rename(columns=lambda name: name.replace("_", " "))  # so that headings wrap
        html = table.to_html(
            float_format="{:.3g}".format,
            na_rep="",
            classes="table table-sm",
            border=0,
            justify="left",
        )
        self.add_html(f'<div style="overflow-x: auto">{html}</div>', title, section)

    def add_figure(
        self, fig: Figure, title: str, caption: str | None = None, section: str | None = None
    ) -> None:
        """Add a figure, and close it."""
        with quiet():
            self.report.add_figure(fig, title, caption=caption, tags=_TAGS, section=section)
        plt.close(fig)
