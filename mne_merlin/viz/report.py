"""The HTML report."""

from html import escape
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import mne
from matplotlib.figure import Figure

from .._files import PathLike
from .._messages import check_type, quiet
from ..head.location import fit_dipoles
from .cortex import plot_source

if TYPE_CHECKING:
    from ..evidence.record import Evidence
    from ..result import Result

_MAP_CAPTION = "dSPM of the effect's pattern, as a share of its peak."
_IDENTITY_CAPTION = " With identity noise it lies too deep, so take the place from the table."


def make_report(
    result: "Result",
    forward: Any,
    evidence: "Evidence | None",
    title: str,
    notes: str | None,
    subjects_dir: PathLike | None,
) -> mne.Report:
    """Return a report of one result."""
    check_type("title", title, str, "text")
    check_type("notes", notes, str | None, "text")
    if evidence is not None and not hasattr(evidence, "add_to_report"):
        raise TypeError(f"evidence must come from assess, got {type(evidence).__name__}.")
    with quiet():
        report = mne.Report(title=title)  # MNE escapes this one
        if evidence is None:  # its heading says that this is no evidence yet
            report.add_html(result._repr_html_(), "Summary", tags=("merlin",))
        else:
            report.add_html(evidence._repr_html_(), "Verdict", tags=("merlin",))
        if forward is not None:
            _add_place(report, result, forward, subjects_dir)
        if notes:
            text = f'<p style="white-space: pre-wrap">{escape(notes)}</p>'
            report.add_html(text, "Notes", tags=("merlin",))
        add_figure(
            report,
            result.plot_pattern(show=False),
            "Patterns",
            "How the cause and the candidate effect project to the sensors.",
        )
        if evidence is not None:
            add_evidence(report, evidence)
            report.add_html(result._repr_html_(), "Summary", tags=("merlin",))
        add_figure(
            report,
            result.plot_chain(show=False),
            "Trial by trial",
            "These trials also chose the filter, so they are no evidence of an effect.",
        )
    return report


def _add_place(
    report: mne.Report, result: "Result", forward: Any, subjects_dir: PathLike | None
) -> None:
    place = result.locate(forward, subjects_dir=subjects_dir)
    report.add_html(place._repr_html_(), "Place", tags=("merlin",))
    cause = None
    if result.cause_pattern is not None and result.info is not None:
        cause = fit_dipoles(result.cause_pattern[None], result.info, forward, subjects_dir)[0][0]
    stc = result.to_source(forward)
    fig = plot_source(stc, cause=cause, forward=forward, subjects_dir=subjects_dir, show=False)
    caption = _MAP_CAPTION + _IDENTITY_CAPTION * (result._default_noise is None)
    add_figure(report, fig, "Brain map: dSPM", caption)


def add_evidence(report: mne.Report, evidence: "Evidence") -> None:
    """Add the plot, the numbers and the methods paragraph behind a verdict."""
    numbers = evidence.to_data_frame().to_html(
        float_format="{:.3g}".format, na_rep="", classes="table table-sm", border=0, justify="left"
    )
    where: dict[str, Any] = {"section": "Evidence", "tags": ("merlin",)}
    add_figure(report, evidence.plot(show=False), "The links", None, "Evidence")
    report.add_html(numbers, "Numbers", **where)
    report.add_html(f"<p>{escape(evidence.methods())}</p>", "Methods", **where)


def add_figure(
    report: mne.Report, fig: Figure, title: str, caption: str | None, section: str | None = None
) -> None:
    """Put a figure in the report, and close it."""
    report.add_figure(fig, title, caption=caption, tags=("merlin",), section=section)
    plt.close(fig)
