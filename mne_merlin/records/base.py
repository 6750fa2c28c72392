"""What results, evidence, explorations, groups and studies share: saving, reading and reporting."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from packaging.version import Version

from .._version import __version__
from ..utils.files import PathLike
from ..utils.messages import Rows, Summarised
from ..utils.terms import by_cause, counted
from .packing import write_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..viz.report import Page


class Record(Summarised):
    """A dataclass that can be saved, and whose report opens with a summary and a diagram."""

    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Write all of it to an HDF5 file, for `read_result`, `read_evidence` and their like.

        Parameters
        ----------
        fname : path-like
            By convention it ends in ``-merlin.h5``.
        overwrite : bool
            Whether to replace an existing file. A failed save leaves that file as it was.
        """
        write_record(self, fname, overwrite)

    def plot_diagram(
        self, forward: Any = None, *, subjects_dir: PathLike | None = None, show: bool = True
    ) -> "Figure":
        """Draw stimulus, cause and effect, with their places, and the estimates on the arrows.

        Parameters
        ----------
        forward : mne.Forward | mne.minimum_norm.InverseOperator | None
            The head in which one session's sources are placed. None is the template.
        %(subjects_dir)s
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            The dashed arrow is the direct path, which a chain does not have.
        """
        return self._draw_diagram(forward, subjects_dir, show)

    def _draw_diagram(self, forward: Any, subjects_dir: PathLike | None, show: bool) -> "Figure":
        raise NotImplementedError


def open_report(
    record: Record,
    heading: str,
    title: str,
    notes: str | None,
    forward: Any = None,
    subjects_dir: PathLike | None = None,
) -> "Page":
    """Start a report with the summary under this heading, the diagram, and the user's notes."""
    from ..viz.report import Page

    page = Page.new(title, notes)
    page.add_html(record.to_html(full=True), heading)
    page.add_figure(record._draw_diagram(forward, subjects_dir, False), "The chain")
    page.add_text(notes, "Notes")
    return page


def lacks(what: str, call: str) -> str:
    """Say that a record from an older file does not hold something."""
    return f"An earlier release saved this record, which holds no {what}. Run {call} again."


def older_release(params: dict[str, Any]) -> Rows:
    """Return the row of a summary that says so, if an earlier release made this record."""
    if Version(params["version"]) >= Version(__version__):
        return []
    return [
        (
            "older release",
            f"From mne-merlin {params['version']}. Run it again before you publish it.",
        )
    ]


def trouble_rows(
    warnings: Collection[str], failures: Collection[Any] = (), n_levels: int = 0
) -> Rows:
    """Return the row that counts what the full summary lists."""
    parts = [f"{counted(len(failures), 'session')} left out"] if failures else []
    parts += [counted(len(warnings), "warning")] if warnings else []
    parts += [f"the sizes at {counted(n_levels, 'level')} of by"] if n_levels else []
    return [("also see", "; ".join(parts))] if parts else []


def failure_rows(failures: Mapping[Any, str]) -> Rows:
    """Return a row for each error, with the sessions that had it."""
    return [("left out", f"{names}: {error}") for error, names in by_cause(failures).items()]
