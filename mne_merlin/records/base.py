"""What results, evidence, explorations, groups and studies share: saving, reading and reporting."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar

from packaging.version import Version

from .._version import __version__
from ..utils.docs import fill_doc
from ..utils.files import PathLike
from ..utils.messages import Rows, Summarised
from ..utils.terms import by_cause, counted
from .files import nest, read_file, state_of, unnest, write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..viz.report import Page


State = dict[str, Any]


class Head(NamedTuple):
    """Where sources are placed. No forward model means the template."""

    forward: Any = None
    subjects_dir: PathLike | None = None


_TEMPLATE = Head()


@fill_doc
class Record(Summarised):
    """A dataclass that can be saved, and whose report opens with a summary and a diagram."""

    _KIND: ClassVar[str]  # in its files, and in the name of the function that reads them

    def _pack(self) -> State:
        """Return the fields as arrays, measurement info and JSON values."""
        return state_of(self)

    @classmethod
    def _unpack(cls, state: State) -> Self:
        return cls(**state)

    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Write all of it to an HDF5 file, for `read_result`, `read_evidence` and their like.

        Parameters
        ----------
        fname : path-like
            By convention it ends in ``-merlin.h5``.
        overwrite : bool
            Whether to replace an existing file. A failed save leaves that file as it was.
        """
        write_file(fname, self._KIND, self._pack(), overwrite)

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
        return self._draw_diagram(Head(forward, subjects_dir), show)

    def _draw_diagram(self, head: Head, show: bool) -> "Figure":
        raise NotImplementedError


_Record = TypeVar("_Record", bound=Record)


def to_state(record: Record) -> State:
    """Return what is saved of a record."""
    return record._pack()


def from_state(kind: type[_Record], state: State) -> _Record:
    """Undo `to_state`."""
    return kind._unpack(state)


def read_record(kind: type[_Record], fname: PathLike) -> _Record:
    """Read what `Record.save` wrote, with this release or an earlier one."""
    return kind._unpack(read_file(fname, kind._KIND))


def pack_each(records: list[_Record]) -> State:
    """Return the states of several records, under the prefixes "0.", "1." and so on."""
    nested = (nest(str(index), each._pack()) for index, each in enumerate(records))
    return {name: value for state in nested for name, value in state.items()}


def unpack_each(kind: type[_Record], state: State, count: int) -> list[_Record]:
    """Undo `pack_each`."""
    return [kind._unpack(unnest(str(index), state)) for index in range(count)]


def open_report(
    record: Record, heading: str, title: str, notes: str | None, head: Head = _TEMPLATE
) -> "Page":
    """Start a report with the summary under this heading, the diagram, and the user's notes."""
    from ..viz.report import Page

    page = Page.new(title, notes)
    page.add_html(record.to_html(full=True), heading)
    page.add_figure(record._draw_diagram(head, False), "The chain")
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
