"""The HTML report."""

from html import escape
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import mne
from matplotlib.figure import Figure

from .._files import PathLike
from .._messages import check_type, quiet
from ..head.inverse import localise
from .cortex import plot_source

if TYPE_CHECKING:
    from ..evidence.record import Evidence
    from ..result import Result

_MAPS = {
    "dSPM": "The paper's map of the effect's pattern, as a share of its peak. dSPM draws sources "
    "towards the centre of the head.",
    "sLORETA": "The same pattern by a method with no such bias. Take the location from this map.",
}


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
        report.add_html(result._repr_html_(), "Summary", tags=("merlin",))
        if notes:
            text = f'<p style="white-space: pre-wrap">{escape(notes)}</p>'
            report.add_html(text, "Notes", tags=("merlin",))
        add_figure(
            report,
            result.plot_pattern(show=False),
            "Patterns",
            "How the cause and the candidate effect project to the sensors.",
        )
        if forward is not None:
            cause = None
            if result.cause_pattern is not None and result.info is not None:
                cause = localise(result.cause_pattern[None], result.info, forward, "sLORETA")
            head: dict[str, Any] = {"forward": forward, "subjects_dir": subjects_dir}
            for method, caption in _MAPS.items():
                fig = plot_source(
                    result.to_source(forward, method), cause=cause, show=False, **head
                )
                add_figure(report, fig, f"Brain map: {method}", caption)
        add_figure(
            report,
            result.plot_chain(show=False),
            "Trial by trial",
            "These trials also chose the filter, so they are no evidence of an effect.",
        )
        if evidence is not None:
            evidence.add_to_report(report)
    return report


def add_figure(
    report: mne.Report, fig: Figure, title: str, caption: str | None, section: str | None = None
) -> None:
    """Put a figure in the report, and close it."""
    report.add_figure(fig, title, caption=caption, tags=("merlin",), section=section)
    plt.close(fig)
