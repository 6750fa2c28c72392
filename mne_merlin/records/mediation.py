"""The record of how much of an effect passes through the cause."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np
import pandas as pd

from .._version import __version__
from ..stats.paths import RHOS, Quantity, Sizes
from ..utils.files import PathLike
from ..utils.messages import named_rows
from ..utils.terms import p_text
from ..verdict.sentences import Checklist
from .base import Head, Record, State, open_report, read_record
from .files import pack_named, unpack_named
from .methods import CHOICE, cause_text, design_terms, removed_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# --- The sentences of a mediation.

_Params = dict[str, Any]
_Numbers = dict[str, dict[str, float]]
SIZES_ALPHA = 0.05  # of a brain source's sizes, as of the other intervals beside a verdict
_INTERVALS = (
    "The indirect effect was the product of the stimulus's effect on the cause and the outcome's "
    "slope on the cause, given the stimulus, both by least squares."
)


def source_params(contrast: str, n_trials: int, searched: bool) -> _Params:
    """Return the parameters of a mediation whose outcome is a brain source."""
    return outcome_params("effect", contrast, n_trials, SIZES_ALPHA) | {
        "source": True,
        "searched": searched,
    }


def outcome_params(name: str, contrast: str, n_trials: int, alpha: float) -> _Params:
    """Return the parameters that every mediation has."""
    params = {"version": __version__, "outcome": name, "contrast": contrast, "alpha": alpha}
    return params | {"n_trials": int(n_trials), "source": False, "searched": False}


def _unit_text(params: _Params) -> str:
    """Say what the sizes are."""
    what = "the effect's amplitude, in %" if params["source"] else params["outcome"]
    return f"change of {what}, {params['contrast']}"


def _summary_rows(params: _Params, n_missing: int) -> list[tuple[str, str]]:
    """Return the rows of a summary that say what was measured."""
    trials = str(params["n_trials"]) + f"; {n_missing} more had no outcome" * bool(n_missing)
    found = [("participants", str(params["n_participants"]))] if "n_participants" in params else []
    found += [("trials", trials)]
    found += [("cause", params["place"].replace("\n", ", "))] if params.get("place") else []
    return [
        *found,
        ("sizes", f"{_unit_text(params)}, with {100 * (1 - params['alpha']):g}% intervals"),
    ]


def size_text(effect: Quantity, params: _Params) -> str:
    """Quote an effect, to the digits that its interval allows."""
    width = (effect.high - effect.low) or abs(effect.estimate) or 1.0
    decimals = int(np.clip(1 - np.floor(np.log10(np.nan_to_num(width, nan=1))), 0, 20))
    estimate, low, high = (f"{value:+z.{decimals}f}" for value in effect[:3])
    return f"{estimate}{'%' * params['source']} ({low} to {high}), {p_text(effect.p)}"


def _slope_text(numbers: _Numbers, name: str) -> str:
    """Label an arrow, if its slope is recorded."""
    if name not in numbers:
        return ""
    return f"slope {numbers[name]['estimate']:+.3g}\n{p_text(numbers[name]['p'])}"


def _caveats(params: _Params, rho: float, specific: bool | None, numbers: _Numbers) -> list[str]:
    """Say what the sizes assume, and what in these data speaks against that."""
    found = [
        "The sizes assume that no confounder moves both the cause and the outcome, and that the "
        "link does not run the other way. They are no verdict on that. A confounder that makes "
        f"their errors correlate by rho = {rho:+.2f} would explain the whole indirect effect."
    ]
    if params["source"]:
        found.append("Background that the filter passes makes them smaller than the source's own.")
    if params["searched"]:
        found.append(
            "This source was searched for in the same data, so its sizes are too large, and their "
            "intervals and p-values too small. Measure it in new data, with target."
        )
    if specific is False:
        of_cause, of_all = (numbers[name]["estimate"] for name in ("with_cause", "with_recording"))
        found.append(
            f"The whole recording's power predicts the outcome (r = {of_all:+.2f}) as well as the "
            f"cause does (r = {of_cause:+.2f}), so arousal could be that confounder."
        )
    return found


def _methods(params: _Params, sessions: list[_Params], n_missing: int) -> list[str]:
    """Describe how the sizes were estimated."""
    grouped = "n_participants" in params
    whose = f" of {params['n_participants']} participants" if grouped else ""
    sentences = [
        f"We estimated the {_unit_text(params)}, and how much of it passed through the cause, with "
        f"mne-merlin {params['version']} in {params['n_trials']} trials{whose}."
    ]
    sentences += [f"{n_missing} more trial(s) had no outcome, and were left out."] * bool(n_missing)
    if params["source"]:
        sentences.append("The sources and the adjustments were those of the test of the chain.")
    else:
        sentences += _adjustments(sessions or [params])
    sentences.append(_INTERVALS)
    if grouped:
        sentences.append(
            "Each participant's effects were tested across participants by one-sample t-tests, "
            "weighted by the root of their degrees of freedom."
        )
    else:
        sentences.append(
            "Its interval came from the profile likelihood, and its p-value was the larger of the "
            "two slopes'. Each variance was the largest of the usual one, the sandwich estimate "
            "and, in recorded order, the sandwich estimate over frequencies."
        )
    if not params["source"]:
        sentences.append(
            "The stimulus also had to move the cause, and the outcome's slope had to hold "
            "before the shared fluctuation was removed."
        )
    return [*sentences, "The sensitivity analysis followed Imai, Keele and Yamamoto (2010)."]


def _adjustments(sessions: list[_Params]) -> list[str]:
    first = sessions[0]
    sentences = [f"The cause was {cause_text(first)}."]
    sentences += [CHOICE] * any("cause_from" in each for each in sessions)
    sentences.append(f"We removed {removed_text(first, first)}.")
    names = dict.fromkeys(name for each in sessions for name in each["allowed_for"])
    sentences += design_terms(list(names))
    if count := max(each["n_shared"] for each in sessions):
        sentences.append(
            f"The outcome's slope allowed for {'up to ' * (len(sessions) > 1)}{count} principal "
            "component(s) of the other sources' log-bandpower."
        )
    return sentences


# --- The size of a mediated effect.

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
        rows = _summary_rows(self.params, self.n_missing)
        rows += [(name, size_text(getattr(self, name), self.params)) for name in EFFECTS]
        rows += [("left out", f"{name}: {error}") for name, error in self.failures.items()]
        rows += [("warning", text) for text in self.warnings]
        outcome = self.params["outcome"]
        return f"MERLiN mediation | stimulus -> cause -> {outcome}: sizes, and no verdict", rows

    def _appendix(self) -> Checklist:
        return Checklist([], {"Bear in mind": self._caveats()})

    def _caveats(self) -> list[str]:
        return _caveats(self.params, self.rho, self.specific, self.numbers)

    def _draw_diagram(self, head: Head, show: bool) -> "Figure":
        from ..viz.evidence import Arrow, plot_diagram

        indirect, direct, total = (size_text(getattr(self, n), self.params) for n in EFFECTS)
        first, second = (_slope_text(self.numbers, n) for n in ("stim_cause", "cause_outcome"))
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
        how = _methods(self.params, list(self.sessions.values()), self.n_missing)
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
        from ..viz.evidence import plot_mediation

        sizes, people = self.to_data_frame().loc[list(EFFECTS)], self.by_participant()
        return plot_mediation(
            sizes, people, self.sensitivity(), self.rho, _unit_text(self.params), show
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
        return state | {name: pack_named(state[name]) for name in _BY_NAME}

    @classmethod
    def _unpack(cls, state: State) -> Self:
        state = state | {name: unpack_named(state[name]) for name in _BY_NAME}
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
    return read_record(Mediation, fname)
