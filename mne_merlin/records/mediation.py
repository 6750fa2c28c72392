"""The record of how much of an effect passes through the cause."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from ..inputs.options import check_allowed
from ..stats.contrasts import EFFECTS, between_participants, between_trials, noisier
from ..stats.mediation import FIRST, LINK
from ..stats.paths import Quantity
from ..utils.docs import fill_doc
from ..utils.files import PathLike
from ..utils.messages import Rows, named_rows
from ..utils.terms import bound_text, brief, counted, number_text, p_text, reliability_text
from . import methods, older
from .base import Record, failure_rows, lacks, older_release, open_report, trouble_rows
from .packing import read_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..viz.report import Page


class Size(NamedTuple):
    """An effect, with its interval and its p-value. They are NaN if it cannot be estimated."""

    estimate: float = np.nan
    low: float = np.nan
    high: float = np.nan
    p: float = np.nan


# --- The sentences of a mediation.

_Params = dict[str, Any]
_INTERVALS = (
    "The indirect effect was the product of the stimulus's effect on the cause and the outcome's "
    "slope on the cause, given the stimulus, both by least squares."
)


def _unit_text(params: _Params) -> str:
    """Say what the sizes are."""
    what = "the effect's amplitude, in %" if params["source"] else params["outcome"]
    return f"change of {what}, {contrast_text(params)}"


def contrast_text(params: _Params) -> str:
    """Say between which stimuli, or per how much of a dose, the sizes are measured."""
    contrast = params["contrast"]
    return f"for the stimulus {contrast}" if " against " in contrast else contrast


def _summary_rows(params: _Params, n_missing: int) -> list[tuple[str, str]]:
    """Return the rows of a summary that say what was measured."""
    trials = str(params["n_trials"]) + (f"; {n_missing} more had no outcome" if n_missing else "")
    found = [("participants", str(params["n_participants"]))] if "n_participants" in params else []
    found += [("trials", trials)]
    found += [("cause", params["place"].replace("\n", ", "))] if params.get("place") else []
    return [
        *found,
        ("sizes", f"{_unit_text(params)}, with {100 * (1 - params['alpha']):g}% intervals"),
    ]


def _decimals(effect: Size | Quantity) -> int:
    """Return the digits that its interval allows."""
    width = (effect.high - effect.low) or abs(effect.estimate) or 1.0
    return int(np.clip(1 - np.floor(np.log10(np.nan_to_num(width, nan=1))), 0, 20))


def size_text(effect: Size | Quantity, unit: str = "") -> str:
    """Quote an effect, with its interval and the p-value that goes with that."""
    if np.isnan(effect.estimate):
        return "cannot be estimated"
    estimate, low, high = (number_text(value, _decimals(effect)) for value in effect[:3])
    p = effect.p if isinstance(effect, Size) else effect.p_uncorrected
    return f"{estimate}{unit} ({low} to {high}), {p_text(effect.p if np.isnan(p) else p)}"


def _methods(record: "Mediation", adjustments: Callable[[list[_Params]], list[str]]) -> str:
    """Describe how the sizes were estimated."""
    params, n_missing = record.params, record.n_missing
    sessions = list(record.sessions.values()) or [params]
    grouped = "n_participants" in params
    whose = f" of {params['n_participants']} participants" if grouped else ""
    sentences = [
        f"We estimated the {_unit_text(params)}, and how much of it passed through the cause, with "
        f"mne-merlin {params['version']} in {params['n_trials']} trials{whose}."
    ]
    if n_missing:
        sentences.append(f"We left out {counted(n_missing, 'further trial')} with no outcome.")
    if params["source"]:
        sentences.append("The sources and the adjustments were those of the test of the chain.")
    else:
        sentences += adjustments(sessions)
        if count := max(each["n_shared"] for each in sessions):
            sentences.append(
                f"The outcome's slope was adjusted for {'up to ' * (len(sessions) > 1)}"
                f"{counted(count, 'principal component')} of the other sources' log-bandpower."
            )
    sentences.append(_INTERVALS)
    if params.get("pooled"):
        sentences.append("If the slope within trials was significant, the two slopes were pooled.")
    if grouped:
        scale = ", in log amplitude," if params["source"] else ""
        sentences.append(
            f"Each participant's effects{scale} were averaged "
            "with the root of their degrees of freedom as weights, and tested by one-sample "
            "t-tests with robust standard errors (HC2)."
        )
    else:
        sentences.append(
            "Its interval came from the profile likelihood, and its p-value was the larger of the "
            "two slopes'. Each variance was the largest of the ordinary estimate, one that is "
            "robust to heteroscedasticity (HC2) and, for trials in their recorded order, one that "
            "is robust to slow drifts (a sandwich estimate in a cosine basis)."
        )
    if not params["source"] and not params.get("table"):
        sentences.append(
            "The stimulus also had to change the cause, and the outcome's slope had to hold "
            "both with and without the adjustment for global power."
        )
    if "n_searched" in params:
        sentences.append(
            f"Intervals were corrected for the {params['n_searched']} sources searched."
        )
    sentences += methods.comparison(params, params.get("compared", list(record.by_level)))
    sentences.append(
        "The sensitivity to an unmeasured confounder of the cause and the outcome, which the sizes "
        "assume to be absent, followed Imai, Keele and Yamamoto (2010)."
    )
    return " ".join(sentences)


def described(record: "Mediation") -> "Mediation":
    """Give a finished record its methods paragraph, which serves for its levels too."""
    text = _methods(record, lambda sessions: methods.causes(sessions) + methods.model(sessions))
    for each in (record, *record.by_level.values()):
        each.paragraph = text
    return record


# --- The size of a mediated effect.

_MOST_COMPARED = 4  # levels, of which a summary compares every pair


@fill_doc
@dataclass(eq=False, repr=False)
class Mediation(Record):
    """How much of the stimulus's effect on an outcome passes through the cause.

    The sizes do not show a chain. They assume that nothing else changes both the cause and the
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
        effect is 0: how strong a confounder would have to be. It means little unless that effect
        was shown, and is NaN for a `contrast`.
    curve : list of list of float
        The rows of `sensitivity`.
    params : dict
        What the outcome and the stimulus were, and the options.
    numbers : dict
        The further rows of `to_data_frame`.
    specific : bool | None
        False if the whole recording's power predicts the outcome as well as the cause does, as
        under arousal. The indirect effect's interval then includes 0. None for a brain source, or
        if there was no other source to compare with.
    n_missing : int
        The trials that were left out because they have no outcome.
    participants : dict
        The entries of `by_participant`. Empty for one session.
    sessions, failures : dict
        For a group, by session name: the settings, and the error of each one left out.
    warnings : list of str
        The warnings that the analysis gave.
    by_level : dict of Mediation
        The sizes at each level of ``by``. Empty without it.
    trial_table : dict of list | None
        The columns of `trials`. None in a file from before format version 5.
    paragraph : str | None
        What `methods` returns. None in a file from before format version 6.
    """

    indirect: Size
    direct: Size
    total: Size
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
    by_level: dict[Any, "Mediation"] = field(default_factory=dict)
    trial_table: dict[str, list[Any]] | None = None
    paragraph: str | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a mediation that was pickled in format version 4 the attribute that it lacks."""
        self.__dict__.update({"by_level": {}} | state)

    @property
    def _rows(self) -> dict[str, Quantity]:
        effects = {name: getattr(self, name) for name in EFFECTS}
        sizes = {
            name: Quantity(*each)._replace(p_uncorrected=each.p) for name, each in effects.items()
        }
        return sizes | {name: Quantity(**row) for name, row in self.numbers.items()}

    @property
    def _is_shown(self) -> bool:
        return self.indirect.p <= self.params["alpha"]

    @property
    def _compares(self) -> str:
        return "{} less {}".format(*self.params["compared"]) if "compared" in self.params else ""

    def _text(self, name: str) -> str:
        if name in EFFECTS:
            return size_text(getattr(self, name), ("%" if self.params["source"] else ""))
        return size_text(self._rows[name]) if name in self.numbers else ""

    def _in_short(self) -> str:
        outcome = "the effect's amplitude" if self.params["source"] else self.params["outcome"]
        if "noisier" in self.params:
            return (
                f"The difference is withheld: the level {self.params['noisier']} is noisier, which "
                "alone could give it smaller sizes. To see it, pass allow='noise' to contrast."
            )
        if self._compares:
            differs = "differs" if self._is_shown else "was not shown to differ"
            return "The indirect effect {} between {} and {}.".format(
                differs, *self.params["compared"]
            )
        if self.specific is False and 0 in self.indirect[1:3]:
            return (
                f"No effect on {outcome} was shown to pass through the cause: the whole "
                "recording's power explains it as well. To report it anyway, pass allow='arousal'."
            )
        if self._is_shown:
            return (
                f"Part of the stimulus's effect on {outcome} passes through the cause, if nothing "
                "else moves both."
            )
        return (
            f"No effect on {outcome} was shown to pass through the cause. The data exclude one "
            f"larger than {largest_text(self)}."
        )

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [*older_release(self.params), ("in short", self._in_short())]
        rows += [(name, self._text(name)) for name in EFFECTS]
        slopes = {FIRST: "stimulus -> cause", LINK: "cause -> outcome"}
        rows += [
            (label, self._text(name)) for name, label in slopes.items() if name in self.numbers
        ]
        rows += [("level", str(self.params["level"]))] if "level" in self.params else []
        rows += [("difference", self._compares)] if self._compares else []
        rows += _summary_rows(self.params, self.n_missing)
        rows += [("bear in mind", self._caveats()[0]), *trouble_rows(self.warnings, self.failures)]
        rows += level_rows(self)
        outcome = self.params["outcome"]
        return f"MERLiN mediation | stimulus -> cause -> {outcome}: sizes, and no verdict", rows

    def _details(self) -> Rows:
        rows = [("bear in mind", text) for text in self._caveats()[1:]] + failure_rows(
            self.failures
        )
        return rows + [("warning", text) for text in self.warnings]

    def _caveats(self) -> list[str]:
        """Say what the sizes assume, and what in these data speaks against that."""
        found = [
            "The sizes assume that no confounder changes both the cause and the outcome, and that "
            "the link does not run the other way. They do not test either assumption."
        ]
        if self._is_shown and np.isfinite(self.rho):
            found[0] += (
                " A confounder that makes the residuals correlate by "
                f"rho = {number_text(self.rho)} would explain the whole indirect effect."
            )
        if 0 in self.indirect[1:3] and self.specific is not False:
            found.append(
                "The indirect effect's interval was widened to 0, since the stimulus does not move "
                "the cause once the choice of that source is allowed for, or the slope appears "
                "only after the adjustment for global power."
            )
        if self.params["source"]:
            found.append(
                "Background that the filter passes makes them smaller than the source's own."
            )
        if "n_searched" in self.params and not self._compares:
            found.append(
                "This source was searched for in the same data, so its estimates may be too large. "
                "The three effects' intervals and p-values are corrected for the "
                f"{self.params['n_searched']} sources. New data, with target, give narrower ones."
            )
        elif self.params["searched"] and not (self._compares or self.participants):
            found.append(
                "This source was searched for in the same data, so its sizes are too large, and "
                "their intervals and p-values too small. Measure it in new data, with target."
            )
        if self.specific is False:
            of_cause, of_all = (self._rows[n].estimate for n in ("with_cause", "with_recording"))
            found.append(
                f"The whole recording's power predicts the outcome (r = {of_all:+.2f}) as well as "
                f"the cause does (r = {of_cause:+.2f}), so arousal could be that confounder."
            )
        return found

    def _draw_diagram(self, forward: Any, subjects_dir: PathLike | None, show: bool) -> "Figure":
        from ..viz.evidence import Arrow, plot_diagram

        def slope(name: str) -> Arrow:
            row = self._rows.get(name, Quantity())
            p = row.p if np.isnan(row.p_uncorrected) else row.p_uncorrected
            return Arrow(f"slope {row.estimate:+.3g}\n{p_text(p)}" if np.isfinite(p) else "")

        arrows = {"first": slope(FIRST), "second": slope(LINK)}
        arrows["direct"] = Arrow(f"direct: {self._text('direct')}\nin all: {self._text('total')}")
        title = (
            f"Through the cause{self._compares and ', '}{self._compares}: {self._text('indirect')}"
        )
        places = {"cause": self.params.get("place", "")}
        return plot_diagram(arrows, places, title, None, show, self.params["outcome"])

    def to_data_frame(self) -> pd.DataFrame:
        """Return the sizes.

        Returns
        -------
        table : pandas.DataFrame
            The columns ``estimate``, ``low``, ``high``, ``p`` and ``p_uncorrected``, for
            ``indirect``, ``direct`` and ``total``, and for the slopes ``stim_cause`` and
            ``cause_outcome``. A behaviour adds the outcome's correlations within conditions,
            ``with_cause`` and ``with_recording``, and a level the cause's ``reliability``.
            ``p_uncorrected`` is the p-value that goes with the interval.
        """
        rows = self._rows
        return pd.DataFrame(rows.values(), list(rows))

    def contrast(self, a: Any, b: Any, *, allow: Any = ()) -> "Mediation":
        """Compare two levels of ``by``.

        The comparison is paired as far as the same participants have both levels. Noise attenuates
        a slope, so the difference is withheld, as NaN, if one level's noise could explain it.

        Parameters
        ----------
        a, b : str | int
            Keys of `by_level`.
        allow : str
            ``'noise'`` gives the difference even then.

        Returns
        -------
        difference : Mediation
            The sizes and slopes at ``a`` less those at ``b``, with their intervals. If the levels
            are the stimulus's own conditions, they share one total effect, whose difference is NaN.

        Examples
        --------
        >>> import mne_merlin as mm
        >>> table = mm.datasets.load_pain()
        >>> sizes = mm.mediate_table(
        ...     table, "stim_level", "nps_stim", "rating", participants="participant", by="modality"
        ... )
        >>> bool(sizes.contrast("pain", "vision").indirect.low > 0)
        True
        """
        if not self.by_level:
            raise ValueError("This mediation has no levels to compare. Run the analysis with by=.")
        if a == b or a not in self.by_level or b not in self.by_level:
            raise ValueError(
                f"contrast needs two different levels out of {brief(list(self.by_level))}, got "
                f"{a!r} and {b!r}."
            )
        first, second, alpha = self.by_level[a], self.by_level[b], self.params["alpha"]
        people: dict[Any, dict[str, float]] = {}
        if self.participants:
            own = [
                pd.DataFrame(m.participants.values(), self._numbered(m)) for m in (first, second)
            ]
            rows = between_participants(own[0], own[1], alpha, self.params["source"])
            people = {
                name: {key: row[key] - second.participants[name][key] for key in EFFECTS}
                for name, row in first.participants.items()
                if name in second.participants
            }
        else:
            one_response, count = first.total == second.total, self.params.get("n_searched", 1)
            rows = between_trials(first._rows, second._rows, alpha, one_response, count)
        params = self.params | {"compared": [a, b]}
        if self.participants:
            params["n_participants"] = len(first.participants.keys() | second.participants.keys())
        allowed = (*check_allowed("allow", allow), *self.params.get("allow", ()))
        if "noise" not in allowed and (is_first := noisier(first._rows, second._rows)) is not None:
            params["noisier"], rows = a if is_first else b, dict.fromkeys(rows, Quantity())
            people = {}
        params["n_trials"] = first.params["n_trials"] + second.params["n_trials"]
        indirect, direct, total = (Size(*rows.pop(name)[:4]) for name in EFFECTS)
        numbers = {name: row._asdict() for name, row in rows.items()}
        both = pd.concat([first.trials(), second.trials()]).fillna(0).to_dict("list")
        more: dict[str, Any] = {
            "participants": people,
            "sessions": self.sessions,
            "trial_table": both,
            "paragraph": self.paragraph,
        }
        return Mediation(indirect, direct, total, np.nan, [], params, numbers, **more)

    def _numbered(self, level: "Mediation") -> list[int]:
        """Return the places of a level's participants among all. Their names may be anything."""
        places = {name: place for place, name in enumerate(self.participants)}
        return [places[name] for name in level.participants]

    def trials(self) -> pd.DataFrame:
        """Return the trials behind the sizes, for a mixed model or a figure of your own.

        In each session, least squares of the outcome on ``cause``, ``stim`` and the ``adjust_``
        columns gives the slope between trials. That of ``cause`` on ``stim`` and those columns
        gives the first slope, and the indirect effect is the product of the two.

        Returns
        -------
        table : pandas.DataFrame
            A row for each trial that has an outcome, with these columns:

            - ``participant`` and ``session``, in a group.
            - ``trial``: its number among the original events, as in ``epochs.selection``.
            - ``stim``: the dose, or 0 and 1 for two conditions, whose labels are in ``condition``.
              Three or more categories become the contrast that moves the cause, as z-scores.
            - ``by``: its level of the second factor, if there is one.
            - ``cause``, and ``outcome`` or ``effect``. A brain source is in log amplitude, so a
              size ``x`` is ``100 * (exp(x) - 1)`` percent.
            - ``adjust_run_1``, ``adjust_drift_1`` and so on: each term that the model allowed for.
              They are each session's own, and 0 in a session that has no such term. With very many
              runs, the ``adjust_run_`` columns are the runs' means of all other columns.
        """
        if self.trial_table is None:
            raise ValueError(lacks("table of trials", "the analysis"))
        return pd.DataFrame(self.trial_table)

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
            A row each, with ``indirect``, ``direct``, ``total``, the two slopes, and the ``weight``
            in the group's mean. For a brain source that mean is geometric. Empty for one session.
        """
        return named_rows(self.participants)

    def methods(self) -> str:
        """Describe the analysis for a paper's methods section.

        Returns
        -------
        paragraph : str
            With this analysis's own settings, and what the sizes assume.
        """
        return self.paragraph or " ".join([_methods(self, older.adjustments), *self._caveats()])

    def plot(self, *, show: bool = True) -> "Figure":
        """Draw the three sizes beside the sensitivity curve.

        Parameters
        ----------
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            With each participant as a dot, for a group.
        """
        from ..viz.evidence import plot_mediation

        sizes, people = self.to_data_frame().loc[list(EFFECTS)], self.by_participant()
        unit = _unit_text(self.params) + (f"; {self._compares}" if self._compares else "")
        rho = self.rho if self._is_shown else np.nan
        return plot_mediation(sizes, people, self.sensitivity(), rho, unit, show)

    def plot_levels(self, *, show: bool = True) -> "Figure":
        """Draw the paths at each level of ``by``, above the differences between the levels.

        Parameters
        ----------
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            With a panel for each slope, and for the indirect and the total effect.
        """
        from ..viz.studies import plot_levels

        if not self.by_level:
            raise ValueError("This mediation has no levels to draw. Run the analysis with by=.")
        levels = {str(name): each.to_data_frame() for name, each in self.by_level.items()}
        differences = {each._compares: each.to_data_frame() for each in self._contrasts()}
        return plot_levels(levels, differences, _unit_text(self.params), show)

    def _contrasts(self) -> list["Mediation"]:
        """Compare every pair of a few levels, and else each with the first."""
        pairs = list(combinations(self.by_level, 2))
        pairs = pairs if len(self.by_level) <= _MOST_COMPARED else pairs[: len(self.by_level) - 1]
        return [self.contrast(a, b) for a, b in pairs]

    def report(self, *, title: str = "MERLiN mediation", notes: str | None = None) -> "mne.Report":
        """Collect the sizes, the figure and the methods paragraph on one page.

        Parameters
        ----------
        %(title)s

        Returns
        -------
        report : mne.Report
            Write it with ``report.save("report.html")``.
        """
        page = open_report(self, "Sizes", title, notes)
        add_figures(self, page)
        if self.participants:
            page.add_plain(self.by_participant(), "Participants")
        page.add_text(self.methods(), "Methods")
        return page.report


def largest_text(mediation: Mediation) -> str:
    """Quote the largest indirect effect, of either sign, that the data allow."""
    indirect = mediation.indirect
    largest = bound_text(max(-indirect.low, indirect.high), _decimals(indirect))
    return largest + ("%" if mediation.params["source"] else "")


def level_rows(mediation: Mediation) -> list[tuple[str, str]]:
    """Return the rows of a summary for each level, and for the differences between them."""
    rows = []
    for each in [*mediation.by_level.values(), *mediation._contrasts()]:
        text = f"indirect {each._text('indirect')}; slope {each._text(LINK)}"
        if row := each.numbers.get("reliability"):
            text += f"; the cause's reliability {reliability_text(row['estimate'])}"
        if "noisier" in each.params:
            text = f"withheld, since {each.params['noisier']} is noisier"
        rows.append((each._compares or f"at {each.params['level']}", text))
    return rows


def add_figures(mediation: Mediation, page: "Page", section: str | None = None) -> None:
    """Add the sizes to a report, and those at each level."""
    page.add_figure(mediation.plot(show=False), "Sizes and sensitivity", section=section)
    if mediation.by_level:
        page.add_figure(mediation.plot_levels(show=False), "At each level", section=section)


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

    See Also
    --------
    Mediation.save : Write such a file.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> sizes = mm.mediate(epochs, truth.stim, truth.v, truth.levels["effect"], 55, 85)
    >>> sizes.save("example-mediation.h5", overwrite=True)
    >>> mm.read_mediation("example-mediation.h5").indirect == sizes.indirect
    True
    """
    return read_record(Mediation, fname)
