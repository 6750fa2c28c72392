"""The parts of an HTML report."""

import tempfile
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .. import limits
from ..utils.messages import check_type, quiet
from ..utils.terms import number_text, p_kind, p_text, reliability_text

# --- Tables for people: headings in words, with units, and no more digits than mean something.


class _Heading(NamedTuple):
    words: str
    decimals: int = 2
    scale: float = 1.0  # from the unit of the data frame to that in the words
    linking: bool = False  # it is a correlation in a session, and a slope in a study


def _link(words: str) -> _Heading:
    return _Heading(words, linking=True)


def _percent(words: str) -> _Heading:
    return _Heading(f"{words} (%)", 0, 100)


_HEADINGS = {
    "stim_cause": _link("Stimulus → cause"),
    "cause_effect": _link("Cause with effect"),
    "stim_effect": _link("Stimulus → effect, in all"),
    "stim_effect_given_cause": _link("Direct path: stimulus → effect, given the cause"),
    "cause_effect_given_stim": _link("Cause → effect, given the stimulus"),
    "held_out_cause_effect": _link("Held out: cause with effect"),
    "held_out_stim_effect": _link("Held out: stimulus → effect, in all"),
    "held_out_stim_effect_given_cause": _link("Held out: direct path"),
    "mediated_share": _Heading("Mediated share"),
    "plain_share": _Heading("Mediated share, not corrected for noise"),
    "slope_between_trials": _Heading("Slope of the effect on the cause, between trials"),
    "slope_within_trials": _Heading("Slope of the effect on the cause, within trials"),
    "standardised_link": _Heading("Cause → effect, as a standardised slope"),
    "imaginary_coherency": _Heading("Imaginary coherency"),
    "reliability": _Heading("Split-half reliability of the cause"),
    "burstiness": _Heading("Bursts of the cause (1 for a stationary signal)"),
    "burst_share": _Heading("Share of those bursts that the effect follows between trials"),
    "leakage": _Heading("Leakage index"),
    "distance_mm": _Heading("Distance from the cause (mm)", 0),
    "distance": _Heading("From the place asked for (mm)", 0),
    "region": _Heading("Region"),
    **{axis: _Heading(f"MNI {axis} (mm)", 0) for axis in "xyz"},
    "separation": _link("Fit with the tested source"),
    "relay_faithfulness": _percent("An unmeasured mediator would have to explain, of the cause"),
    "confounder_strength": _Heading("A confounder would have to correlate (r)"),
    "stim_cause_minus_stim_effect": _Heading("Stimulus with cause, less stimulus with effect (r)"),
    "effect_halves_given_cause": _Heading(
        "Split-half correlation of the effect, given the cause (r)"
    ),
    "responding_sources": _percent("Other sources that respond to the stimulus"),
    "sources_moved_alike": _Heading("Other sources that respond half as much as the effect", 0),
    "typical_response": _percent("Response of the median source, against the effect's"),
    "nearby_response": _percent("Response around the cause, against the effect's"),
    "lagged_coherence": _Heading("Lagged coherence"),
    "median_lagged_coherence": _Heading("Lagged coherence, in the median part of the band"),
    "coherence_growth": _Heading("Growth of that coherence with the stimulus (1 if transmitted)"),
    "growth_error": _Heading("Standard error of that growth"),
    "own_response": _percent("Response of the effect's non-coherent activity"),
    "transmitted_share": _percent("Share of the cause's waveform that is passed on"),
    "waveform_delay": _Heading("Delay of the effect's waveform (ms)", 0, 1000),
    "within_trial_share": _Heading("Slope within trials, against that between conditions"),
    "envelope_delay": _Heading("Delay of the effect's envelope (ms)", 0, 1000),
    "fmin": _Heading("From (Hz)", 1),
    "fmax": _Heading("To (Hz)", 1),
    "tmin": _Heading("From (s)"),
    "tmax": _Heading("To (s)"),
    "verdict": _Heading("Verdict"),
    "follows": _Heading("The effect follows from"),
    "source": _Heading("Source", 0),
    "n_sessions": _Heading("Sessions", 0),
    "n_trials": _Heading("Trials", 0),
    "weight": _percent("Weight in the means"),
    "indirect": _Heading("Indirect effect (%)", 1),
    **{f"mni_{axis}": _Heading(f"MNI {axis} (mm)", 0) for axis in "xyz"},
}


def _words(name: str, statistic: str) -> str:
    heading = _HEADINGS[name]
    return f"{heading.words} ({statistic})" if heading.linking else heading.words


def _text(value: Any, name: str, is_estimate: bool = True) -> str:
    if isinstance(value, str) or pd.isna(value):
        return value if isinstance(value, str) else ""
    if np.isinf(value):
        return "∞" if value > 0 else "−∞"
    heading = _HEADINGS[name]
    if name == "reliability" and value <= limits.RELIABILITY_FLOOR + 1e-9 and is_estimate:
        return reliability_text(value)
    return number_text(value * heading.scale, heading.decimals, "").replace("-", "−")


def _p(p: float) -> str:
    return "" if pd.isna(p) else p_text(p).removeprefix("p ").removeprefix("= ")


def quantities_table(table: pd.DataFrame, statistic: str) -> pd.DataFrame:
    """Return a row in words for each quantity that was measured. ``statistic`` names a link's."""
    rows = {}
    for name, row in table.dropna(how="all").iterrows():
        estimate, low, high = (
            _text(row[key], name, key == "estimate") for key in ("estimate", "low", "high")
        )
        interval = f"{low} to {high}" if high else f"at least {low}" if low else ""
        kind = p_kind(name, statistic != "r")
        test = f"{_p(row.p)} ({kind})" if kind and _p(row.p) else _p(row.p)
        rows[_words(name, statistic)] = estimate, interval, _p(row.p_uncorrected), test
    columns = ["Estimate", "95% interval", "p, uncorrected", "p of the verdict's test"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def columns_table(table: pd.DataFrame, statistic: str) -> pd.DataFrame:
    """Return a column in words for each of a table of cells, sessions or participants."""
    found = {}
    for name, values in table.items():
        if name == "p_value":
            found["p of the chain"] = [_p(p) if p < 1 else "" for p in values]
        else:
            found[_words(name, statistic)] = [_text(value, name) for value in values]
    return pd.DataFrame(found, table.index)


# --- The parts of an HTML report.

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
        self._add_table(quantities_table(table, statistic), title, section)

    def add_columns(self, table: pd.DataFrame, statistic: str, title: str) -> None:
        """Add a table with a quantity in each column."""
        self._add_table(columns_table(table, statistic), title, None)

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
        # Given the figure itself, MNE would draw it twice, and take as long again to compress it.
        with tempfile.TemporaryDirectory() as folder, quiet():
            FigureCanvasAgg(fig).print_png(path := Path(folder, "figure.png"))
            self.report.add_image(path, title, caption=caption, tags=_TAGS, section=section)
        plt.close(fig)
