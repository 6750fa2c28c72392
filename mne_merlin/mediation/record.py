"""The size of a mediated effect."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import mne
import pandas as pd

from .. import saving
from .._files import PathLike
from .._tables import named_rows
from ..results.records import Head, Record, State, open_report, read
from ..stats.quantity import Quantity
from ..stats.sizes import RHOS, Sizes
from ..wording.checklist import Checklist
from . import words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EFFECTS = ("indirect", "direct", "total")
_BY_NAME = ("participants", "sessions", "failures")  # JSON cannot keep their keys as they are


@dataclass(eq=False, repr=False)
class Mediation(Record):
    """How much of the stimulus's effect on an outcome passes through the cause.

    These are sizes, and no verdict. They assume that nothing else moves both the cause and the
    outcome, which no data can check.

    Attributes
    ----------
    indirect, direct, total : tuple
        The effect through the cause, the rest, and their sum. Each has an ``estimate``, its
        interval ``low`` to ``high``, and ``p``. They are differences between two conditions, or
        changes per unit of a dose, in the outcome's units. For a brain source that is the
        percentage change of its amplitude.
    rho : float
        The correlation between the errors of the cause and of the outcome at which the indirect
        effect is 0: how strong a confounder would have to be.
    curve : list of list of float
        The rows of `sensitivity`.
    params : dict
        What the outcome and the stimulus were, and the options.
    numbers : dict
        For a behaviour, the further rows of `to_data_frame`.
    specific : bool | None
        False if the whole recording's power predicts the outcome as well as the cause does, as
        under arousal. None for a brain source, or if there was no other source to compare with.
    n_missing : int
        The trials that were left out because they have no outcome.
    participants : dict
        The entries of `by_participant`. Empty for one session.
    sessions, failures : dict
        For a group, by session name: the settings, and the error of each one left out.
    warnings : list of str
        The warnings that the analysis gave.
    """

    _KIND = "mediation"

    indirect: Quantity
    direct: Quantity
    total: Quantity
    rho: float
    curve: list[list[float]]
    params: dict[str, Any]
    numbers: dict[str, dict[str, float]] = field(default_factory=dict)
    specific: bool | None = None
    n_missing: int = 0
    participants: dict[Any, dict[str, float]] = field(default_factory=dict)
    sessions: dict[Any, dict[str, Any]] = field(default_factory=dict)
    failures: dict[Any, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = words.rows(self.params, self.n_missing)
        rows += [(name, words.size(getattr(self, name), self.params)) for name in EFFECTS]
        rows += [("left out", f"{name}: {error}") for name, error in self.failures.items()]
        rows += [("warning", text) for text in self.warnings]
        outcome = self.params["outcome"]
        return f"MERLiN mediation | stimulus -> cause -> {outcome}: sizes, and no verdict", rows

    def _appendix(self) -> Checklist:
        return Checklist([], {"Bear in mind": self._caveats()})

    def _caveats(self) -> list[str]:
        return words.caveats(self.params, self.rho, self.specific, self.numbers)

    def _draw_diagram(self, head: Head, show: bool) -> "Figure":
        from ..viz.diagram import Arrow, plot_diagram

        indirect, direct, total = (words.size(getattr(self, n), self.params) for n in EFFECTS)
        first, second = (words.slope(self.numbers, n) for n in ("stim_cause", "cause_outcome"))
        arrows = {"first": Arrow(first), "second": Arrow(second)}
        arrows["direct"] = Arrow(f"direct: {direct}\nin all: {total}")
        places, title = {"cause": self.params.get("place", "")}, f"Through the cause: {indirect}"
        return plot_diagram(arrows, places, title, None, show, self.params["outcome"])

    def to_data_frame(self) -> pd.DataFrame:
        """Return the sizes.

        Returns
        -------
        table : pandas.DataFrame
            The columns ``estimate``, ``low``, ``high`` and ``p``, for ``indirect``, ``direct`` and
            ``total``. A behaviour adds the slopes ``stim_cause`` and ``cause_outcome``, and the
            outcome's correlations within conditions, ``with_cause`` and ``with_recording``.
        """
        rows = {name: getattr(self, name)._asdict() for name in EFFECTS}
        return pd.DataFrame.from_dict(rows | self.numbers, orient="index")

    def sensitivity(self) -> pd.DataFrame:
        """Return the indirect effect under confounders of any strength.

        Returns
        -------
        table : pandas.DataFrame
            ``estimate``, ``low`` and ``high`` for each ``rho``, the correlation between the errors
            of the cause and of the outcome. The reported size is that at 0.
        """
        return pd.DataFrame(self.curve, columns=["rho", "estimate", "low", "high"]).set_index("rho")

    def by_participant(self) -> pd.DataFrame:
        """Return each participant's estimates.

        Returns
        -------
        table : pandas.DataFrame
            A row each, with ``indirect``, ``direct`` and ``total``. Empty for one session.
        """
        return named_rows(self.participants)

    def methods(self) -> str:
        """Describe the analysis for a paper's methods section.

        Returns
        -------
        paragraph : str
            With this analysis's own settings, and what the sizes assume.
        """
        how = words.methods(self.params, list(self.sessions.values()), self.n_missing)
        return " ".join([*how, *self._caveats()])

    def plot(self, *, show: bool = True) -> "Figure":
        """Draw the three sizes beside the sensitivity curve.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            With each participant as a dot, for a group.
        """
        from ..viz.mediation import plot_mediation

        sizes, people = self.to_data_frame().loc[list(EFFECTS)], self.by_participant()
        return plot_mediation(
            sizes, people, self.sensitivity(), self.rho, words.unit(self.params), show
        )

    def report(self, *, title: str = "MERLiN mediation", notes: str | None = None) -> mne.Report:
        """Collect the sizes, the figure and the methods paragraph on one page.

        Parameters
        ----------
        title, notes : str
            Your own text, which is shown as text and never run as HTML.

        Returns
        -------
        report : mne.Report
            Write it with ``report.save("report.html")``.
        """
        page = open_report(self, "Sizes", title, notes)
        page.add_figure(self.plot(show=False), "Sizes and sensitivity")
        if self.participants:
            page.add_plain(self.by_participant(), "Participants")
        page.add_text(self.methods(), "Methods")
        return page.report

    def _pack(self) -> State:
        state = super()._pack()
        return state | {name: saving.pack_named(state[name]) for name in _BY_NAME}

    @classmethod
    def _unpack(cls, state: State) -> Self:
        state = state | {name: saving.unpack_named(state[name]) for name in _BY_NAME}
        state.update({name: Quantity(*state[name]) for name in EFFECTS})
        return cls(**state)


def to_mediation(sizes: Sizes, params: dict[str, Any], **more: Any) -> Mediation:
    """Return the record of these sizes. ``params`` holds at least what `words.of_outcome` gives."""
    curve = [[float(rho), *each[:3]] for rho, each in zip(RHOS, sizes.curve)]
    return Mediation(sizes.indirect, sizes.direct, sizes.total, sizes.rho, curve, params, **more)


def by_participant(names: Iterable[Any], indirect: Any, total: Any) -> dict[Any, dict[str, float]]:
    """Return the field ``participants``."""
    table = pd.DataFrame({"indirect": indirect, "direct": total - indirect, "total": total})
    return dict(zip(names, table.to_dict("records")))


def read_mediation(fname: PathLike) -> Mediation:
    """Read what `Mediation.save` wrote.

    Parameters
    ----------
    fname : path-like
        The HDF5 file.

    Returns
    -------
    mediation : Mediation
        As it was saved.
    """
    return read(Mediation, fname)
