"""What an assessment returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import mne
import numpy as np
import pandas as pd
import scipy.special

from .. import limits
from ..head import source_space
from ..head.location import caption, is_vague, with_values
from ..head.source_space import region_at
from ..inputs.channels import type_scales
from ..stats.chain import BETWEEN
from ..stats.paths import Quantity
from ..stats.timing import Timing
from ..utils.docs import fill_doc
from ..utils.files import PathLike
from ..utils.linear import unit
from ..utils.messages import Rows
from ..utils.terms import HELD, OPEN, SUPPORTED, bound_text, labelled_p, number_text
from ..verdict import summary
from ..verdict.sentences import Checklist
from . import older
from .base import Record, lacks, older_release, trouble_rows
from .mediation import (
    Mediation,
    add_figures,
    contrast_text,
    largest_text,
    level_rows,
    size_text,
)
from .methods import comparison
from .packing import read_record
from .power import Recording, draw_power, with_conditions
from .result import Result, captions, cause_rows, source_maps

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..viz.report import Page


# --- What the evidence of one session and a study share: a verdict, and how it is shown.

# The rows that a results section can quote. The others are diagnostics.
_REPORTED = (
    "stim_cause",
    "cause_effect_given_stim",
    "stim_effect",
    "stim_effect_given_cause",
    "slope_between_trials",
    "slope_within_trials",
    "mediated_share",
    "plain_share",
    "reliability",
    "distance_mm",
    "confounder_strength",
    "relay_faithfulness",
)


class Judged(Record):
    """A record with a verdict on one chain."""

    _STATISTIC: ClassVar[str]  # what a link's number is
    verdict: str
    reasons: list[str]
    numbers: dict[str, dict[str, float]]
    timing: Timing | None
    checklist: Checklist | None
    mediation: Mediation | None
    params: dict[str, Any]

    @property
    def supported(self) -> bool:
        """Whether every check held."""
        return self.verdict == SUPPORTED

    def __bool__(self) -> bool:
        return self.supported

    @property
    def follows(self) -> str | None:
        """What a supported chain has shown: "moment to moment", or only "trial to trial"."""
        return self.timing.follows if self.supported and self.timing else None

    def _appendix(self) -> Checklist:
        return shown_checklist(self)

    @property
    def _table(self) -> dict[str, Quantity]:
        return {name: Quantity(**row) for name, row in self.numbers.items()}

    @property
    def _is_found(self) -> bool:
        """Whether there is a source or a place that can be named as the effect."""
        raise NotImplementedError

    def _estimates(self, where: str) -> Rows:
        """Return the rows that a summary opens with. ``where`` says what the bounds are of."""
        table, sizes = self._table, self.mediation
        rows = older_release(self.params)
        rows += [("in short", in_short(self))] if self.checklist else []
        rows += summary.path_rows(table, self._STATISTIC, self.params["alpha"])
        if sizes is None:
            return rows
        corrected = ", corrected for the search" if "n_searched" in sizes.params else ""
        rows += [
            ("indirect effect", size_text(sizes.indirect, "%") + corrected),
            ("direct effect", size_text(sizes.direct, "%") + corrected),
            ("sizes", f"in % of the effect's amplitude, {contrast_text(sizes.params)}"),
        ]
        if not self.supported:
            link = table[summary.LINK], self._STATISTIC, self.params.get("pooled", False)
            rows.append(("the data exclude", summary.excluded(*link, largest_text(sizes), where)))
        return rows

    def _details(self) -> Rows:
        note = (
            "Intervals are 95%. A p-value with no label is two-sided, and goes with its interval."
        )
        if "target" not in self.params and self._STATISTIC == "r":
            note += " The paths' intervals are not corrected for the search."
        return [*(level_rows(self.mediation) if self.mediation else []), ("note", note)]

    @property
    def _n_levels(self) -> int:
        return len(self.mediation.by_level) if self.mediation else 0

    def _comparison(self) -> list[str]:
        sizes = self.mediation
        return comparison(sizes.params, list(sizes.by_level)) if sizes else []

    def _frame(self, order: Sequence[str], diagnostics: bool) -> pd.DataFrame:
        """Return the rows in this order, and then all others. Tables give millimetres."""
        table = pd.DataFrame(self._table.values(), list(self.numbers))
        table = table.reindex(list(dict.fromkeys([*order, *table.index])))
        table.loc[table.index == "distance", "estimate"] *= 1000
        table = table.rename({"distance": "distance_mm"})
        return table if diagnostics else table.loc[[n for n in _REPORTED if n in table.index]]

    def _add_tables(self, page: "Page", section: str | None = None) -> None:
        table = self._frame((), True)
        reported = [name for name in _REPORTED if name in table.index]
        page.add_quantities(table.loc[reported], self._STATISTIC, "Estimates", section)
        page.add_quantities(table.drop(reported), self._STATISTIC, "Appendix: diagnostics", section)

    def _add_sizes(self, page: "Page", section: str | None = None) -> None:
        if self.mediation is not None:
            page.add_html(self.mediation.to_html(full=True), "Sizes", section)
            add_figures(self.mediation, page, section)

    def _captions(self, forward: Any, subjects_dir: PathLike | None) -> dict[str, str]:
        """Return the places of the cause and the effect, as far as they are known."""
        raise NotImplementedError

    def _draw_diagram(self, forward: Any, subjects_dir: PathLike | None, show: bool) -> "Figure":
        from ..viz.evidence import Arrow, plot_diagram

        states = {each.topic: each.state for each in self._appendix().items}
        first, second = self._link("stim_cause"), self._link("cause_effect_given_stim")
        if self.timing is not None and self.timing.leader is not None:
            delay = self.timing.delay
            second += f"\n{1000 * abs(delay):.0f} ms {'later' if delay > 0 else 'earlier'}"
        if not self._is_found:  # then nothing was shown of the effect
            states = {"stim_cause": states.get("stim_cause", OPEN)}
        direct = states.get("mediated_share")  # where that held, there is no path to colour
        arrows = {
            "first": Arrow(first, states.get("stim_cause")),
            "second": Arrow(second, states.get("cause_effect_given_stim")),
            "direct": Arrow(self._direct_path(), None if direct == HELD else direct),
        }
        return plot_diagram(
            arrows,
            self._captions(forward, subjects_dir),
            self.verdict.capitalize(),
            self.verdict,
            show,
        )

    def _link(self, name: str) -> str:
        row = Quantity(**self.numbers.get(name, {}))
        if np.isnan(row.estimate):
            return "not tested"
        p = labelled_p(name, row.p, self._STATISTIC != "r")
        return f"{self._STATISTIC} = {number_text(row.estimate)}\n{p}"

    def _direct_path(self) -> str:
        direct, share, plain = (
            Quantity(**self.numbers.get(name, {})).estimate
            for name in ("stim_effect_given_cause", "mediated_share", "plain_share")
        )
        if np.isnan(direct):
            return "direct path: not tested"
        beside = f" (uncorrected {plain:.2f})" if np.isfinite(plain) and plain != share else ""
        is_bounded = np.isfinite(self._table["mediated_share"][1:3]).any()
        through = f"{number_text(share, sign='')}{beside}" if is_bounded else "cannot be estimated"
        return (
            f"direct path, given the cause: {self._STATISTIC} = {number_text(direct)}\n"
            f"share through the cause: {through}"
        )


def in_short(record: Judged) -> str:
    """Say in one sentence what a record has shown."""
    table = {name: Quantity(**row) for name, row in record.numbers.items()}
    searched = "target" not in record.params
    return summary.in_short(table, shown_checklist(record), record.timing, searched)


def obstacle_rows(record: Judged) -> Rows:
    """Return the row on what most stands in a record's way."""
    return summary.obstacle_rows(
        shown_checklist(record), in_short(record) if record.checklist else ""
    )


def shown_checklist(record: Judged) -> Checklist:
    """Return a record's checklist or, from an older file, its reasons in that form."""
    return record.checklist or Checklist([], {"Reasons": record.reasons})


# --- The uncertainty of a pattern and of its source map, from refits on resampled trials.

NEAR = 0.02  # m: about what scalp sensors resolve


@dataclass(frozen=True, repr=False)
class SourceStability:
    """How the source map varies between bootstrap samples.

    Attributes
    ----------
    low, high : mne.SourceEstimate
        The 95% interval of the map at each source, as a share of its peak.
    peaks : mne.SourceEstimate
        The share of the samples that peak at each source.
    distances : numpy.ndarray, shape (n_bootstrap,)
        From each sample's peak to that of all trials, in metres.
    """

    low: Any
    high: Any
    peaks: Any
    distances: np.ndarray

    @property
    def share_near(self) -> float:
        """The share of the samples that peak within 2 cm of the reported peak."""
        return float(np.mean(self.distances <= NEAR))

    def __repr__(self) -> str:
        return (
            f"<SourceStability | the peak stays within {100 * NEAR:g} cm in {self.share_near:.0%} "
            f"of {len(self.distances)} resamples, median shift "
            f"{1000 * np.median(self.distances):.0f} mm>"
        )


def _aligned(result: Result, patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the patterns with the result's sign and size, and their cosines with its pattern."""
    if not len(patterns):
        raise ValueError("This evidence holds no bootstrap. Run assess with n_bootstrap above 0.")
    scales = type_scales(result.info, result.pattern**2)
    directions = unit(patterns / scales)
    cosines = directions @ unit(result.pattern / scales)
    size = np.linalg.norm(result.pattern / scales)
    return directions * np.copysign(size, cosines)[:, None] * scales, np.abs(cosines)


def _interval(estimate: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a 95% interval from the samples' spread, which needs far fewer than percentiles do."""
    spread = np.sqrt(np.mean((samples - estimate) ** 2, axis=0))
    reach = scipy.special.stdtrit(len(samples), 0.975) * spread
    return estimate - reach, estimate + reach


def _source_stability(
    result: Result, patterns: np.ndarray, forward: Any, method: str, options: dict[str, Any]
) -> SourceStability:
    """Localise every sample with one inverse operator."""
    stack = np.vstack([result.pattern, _aligned(result, patterns)[0]])
    maps = source_maps(result, stack, forward, method, **options)
    points = source_space.positions(forward, maps.vertices)
    first, *others = maps.data.argmax(axis=0)
    low, high = _interval(maps.data[:, 0], maps.data[:, 1:].T)
    peaks = np.bincount(others, minlength=len(points)) / len(others)
    distances = np.linalg.norm(points[others] - points[first], axis=1)
    low, high, peaks = (with_values(maps, values.clip(0, 1)) for values in (low, high, peaks))
    return SourceStability(low, high, peaks, distances)


# --- What an assessment returns.

ROWS = (
    "stim_cause",
    "cause_effect",
    "stim_effect",
    "stim_effect_given_cause",
    "cause_effect_given_stim",
    "mediated_share",
    "imaginary_coherency",
    "reliability",
    "leakage",
)
_HELD_OUT = "held_out_"


@fill_doc
@dataclass(eq=False, repr=False)
class Evidence(Judged):
    """Whether stimulus → cause → effect may be reported.

    Attributes
    ----------
    verdict : "supported" | "not supported" | "inconclusive"
        "Not supported" is evidence against every source that could be the effect, or against the
        ``target``. "Inconclusive" means that these data cannot tell. Neither rules out a weak link.
    reasons : list of str
        Why, in plain language, with what speaks against the chain first. For a supported chain,
        they say what would overturn it.
    p_value : float
        The p-value of the whole chain: the largest among its four tests and the test of the
        direction. It is exactly 1 if another check stands in the way.
    numbers : dict
        The entries of `to_data_frame`, by row and column. Here ``"distance"`` is in metres.
    result : Result
        The fit on all trials, or the source at the ``target``, which the evidence is about.
    fold : numpy.ndarray, shape (n_trials,)
        Each trial's fold, for the held-out numbers. Fold 0 only trains.
    held_out_effect : numpy.ndarray, shape (n_trials,)
        Each trial's log-bandpower through the filter that earlier folds chose; NaN in fold 0. With
        a ``target`` there are no folds, since no trial chose the filter.
    bootstrap_patterns : numpy.ndarray, shape (n_bootstrap, n_channels)
        The patterns of refits on resampled trials.
    params : dict
        The options of the assessment.
    responses : numpy.ndarray, shape (n_sources,) | None
        The change of log amplitude per standard deviation of the stimulus: in the cause, in the
        effect, and then in each other separated source. None if there was no test, and in evidence
        from before format version 3.
    timing : Timing | None
        Which source leads within trials, and by how long. None only in evidence from an older file.
    checklist : Checklist | None
        The same as `reasons`, by what a chain needs. None only from an older file.
    mediation : Mediation | None
        The indirect, direct and total effects on the effect's amplitude. None if there was no test,
        and in a file from before format version 4.
    source_table : dict of list | None
        The columns of `sources`. None, like the next three, from before format version 5.
    source_filters, source_patterns : numpy.ndarray, shape (n_sources, n_channels) | None
        The filter and the pattern of each row of `sources`.
    source_powers : numpy.ndarray, shape (n_sources, n_trials) | None
        Each one's log-bandpower in each trial, relative to its mean power.
    places : dict of list | None
        The MNI coordinates and the radius of the ``"cause"`` and the ``"effect"``, in millimetres.
        None, like the next two, from before format version 6.
    conditions : list | None
        Each trial's stimulus, as it was given.
    paragraph : str | None
        What `methods` returns.
    """

    _STATISTIC = "r"

    verdict: str
    reasons: list[str]
    p_value: float
    numbers: dict[str, dict[str, float]]
    result: Result
    fold: np.ndarray
    held_out_effect: np.ndarray
    bootstrap_patterns: np.ndarray
    params: dict[str, Any]
    responses: np.ndarray | None = None
    timing: Timing | None = None
    checklist: Checklist | None = None
    mediation: Mediation | None = None
    source_table: dict[str, list[Any]] | None = None
    source_filters: np.ndarray | None = None
    source_patterns: np.ndarray | None = None
    source_powers: np.ndarray | None = None
    places: dict[str, list[float]] | None = None
    conditions: list[Any] | None = None
    paragraph: str | None = None

    @property
    def warnings(self) -> list[str]:
        """The warnings that the analysis gave, which are those of `result`."""
        return self.result.warnings

    @property
    def on_all_trials(self) -> bool:
        """Whether the tests used all trials. In format version 1 they used held-out folds."""
        return older.on_all_trials(self.params)

    @property
    def correlations(self) -> dict[str, float]:
        """The paper's four correlations, on trials that did not choose the filter."""
        estimates = self.to_data_frame()["estimate"]
        return {name: float(estimates.get(_HELD_OUT + name, estimates[name])) for name in ROWS[:4]}

    @property
    def pattern_stability(self) -> float:
        """The share of bootstrap refits whose pattern has a cosine over 0.9 with the result's."""
        cosines = _aligned(self.result, self.bootstrap_patterns)[1]
        return float(np.mean(cosines > limits.SAME_PATTERN))

    def _summary(self) -> tuple[str, Rows]:
        rows, known = self._estimates("For this source"), self._known_places()
        known = {source: text.replace("\n", ", ") for source, text in known.items()}
        if self.result.params.get("cause_from") == "source" and "cause" in known:
            known["cause"] += "; a separated source at the beamformer's place"
        distance = self._table.get("distance", Quantity()).estimate
        if np.isfinite(distance) and "effect" in known and self._is_found:
            known["effect"] += f"; {1000 * distance:.0f} mm apart"
        is_effect = self.supported or "target" in self.params
        labels = {"cause": "cause", "effect": "effect" if is_effect else "candidate"}
        rows += [(label, known[source]) for source, label in labels.items() if source in known]
        rows += obstacle_rows(self) + trouble_rows(self.result.warnings, (), self._n_levels)
        title = f"MERLiN evidence | {len(self.fold)} trials | stimulus -> cause -> effect"
        return f"{title}: {self.verdict.upper()}", rows

    def _details(self) -> Rows:
        rows = self._of_the_others() + super()._details()
        if not self.on_all_trials:
            rows.append(("held out", f"{np.isfinite(self.held_out_effect).sum()} trials"))
        rows += cause_rows(self.result.params)
        if target := self.result.params.get("target"):
            rows.append(("target", target))
        if count := len(self.bootstrap_patterns):
            rows.append(("pattern", f"recurs in {self.pattern_stability:.0%} of {count} resamples"))
        return rows + [("warning", text) for text in self.result.warnings]

    def _known_places(self) -> dict[str, str]:
        found = {name: caption(own[:3], own[3]) for name, own in (self.places or {}).items()}
        found |= dict.fromkeys(self.result.artefacts, "no brain source")
        return found if self._is_found else found | {"effect": "no source found"}

    def _captions(self, forward: Any, subjects_dir: PathLike | None) -> dict[str, str]:
        if forward is None and self.places is not None:
            return self._known_places()
        found = captions(self.result, forward, subjects_dir)
        return found if self._is_found else found | {"effect": "no source found"}

    @property
    def _is_found(self) -> bool:
        return self.params.get("at_target", True)

    def _of_the_others(self) -> Rows:
        if self.source_table is None or "target" in self.params or self.supported:
            return []
        table = pd.DataFrame(self.source_table).query("kind == 'brain' and not tested")
        ends = table[[f"{BETWEEN}_low", f"{BETWEEN}_high"]].abs()
        if ends.empty or self.mediation is None:
            return []
        largest = bound_text(ends.max(axis=None))
        text = f"For every other brain source, a slope between trials beyond ±{largest}."
        return [("they also exclude", text)]

    def trials(self) -> pd.DataFrame:
        """Return the trials behind the estimates, for a model or a figure of your own.

        Returns
        -------
        table : pandas.DataFrame
            As from `Mediation.trials`, with the tested source as ``effect``. If the link was tested
            as a curve, ``cause`` is what that curve predicts. If there was no test, there are no
            ``adjust_`` columns, and ``stim`` is z-scored.
        """
        if self.source_table is None:
            raise ValueError(lacks("table of trials", "assess"))
        if self.mediation is not None:
            return self.mediation.trials()
        fit = self.result
        columns = {"trial": fit.selection, "stim": fit.stim, "cause": fit.cause}
        return pd.DataFrame(columns | {"effect": fit.effect})

    def to_data_frame(self, *, diagnostics: bool = True) -> pd.DataFrame:
        """Return the numbers behind the verdict.

        Parameters
        ----------
        diagnostics : bool
            False leaves only the dozen rows that a results section can quote.

        Returns
        -------
        table : pandas.DataFrame
            A row for each correlation, the mediated share, the imaginary coherency, the cause's
            reliability, the leakage and further diagnostics. Each has an ``estimate``, its 95%
            interval ``low`` to ``high``, and the two-sided ``p_uncorrected`` that goes with that.
            ``p`` is that of the verdict's test, which may be corrected or one-sided.
            :ref:`reading-the-numbers` explains them.
        """
        rows = list(ROWS)
        if "plain_share" in self.numbers:
            rows.insert(rows.index("mediated_share") + 1, "plain_share")
        return self._frame(rows, diagnostics)

    def sources(self) -> pd.DataFrame:
        """Return every separated source, with its estimates.

        Use it to see the runners-up, and which sources respond to the stimulus directly. Its
        p-values are not corrected for the number of sources, and only the tested one has a verdict.

        Returns
        -------
        table : pandas.DataFrame
            A row for each source: the tested one first, and then by ``score``. The index is its row
            in `source_patterns`, `source_filters` and `source_powers`. The columns are:

            - ``kind``: "brain"; "cause" for the cause and the cortex around it; "delayed cause" for
              the copy of it that unsynchronised channels give; or an artefact, as in `Result`.
            - ``x``, ``y``, ``z``, ``radius`` and ``goodness_of_fit``: its dipole, in MNI
              millimetres, unless no dipole explains it. The tested source's is that of `result`.
              ``region`` is empty if the radius is over 40 mm. ``distance`` is that from the cause,
              in millimetres.
            - ``power``: its share of the power in the band.
            - ``response``: the stimulus's total effect on its log amplitude.
            - ``slope_between_trials`` and ``slope_within_trials``: of its log amplitude on the
              cause's. These three each have a ``_low`` and a ``_high`` (95%), and a
              ``_p_uncorrected``.
            - ``score``: the weaker of the z-statistics of its link and of its response, by which
              the effect is chosen.
        """
        if self.source_table is None:
            raise ValueError(lacks("table of sources", "assess"))
        table = pd.DataFrame(self.source_table).rename_axis("source")
        places = table[["x", "y", "z"]].to_numpy() / 1000
        places[is_vague(np.array(table.get("radius", 0)))] = np.nan
        regions = [region_at(each) if np.isfinite(each).all() else "" for each in places]
        table.insert(5, "region", regions)
        return table.sort_values(["tested", "score"], ascending=False, kind="stable")

    def pattern_intervals(self) -> pd.DataFrame:
        """Return the pattern with its bootstrap interval.

        Returns
        -------
        table : pandas.DataFrame
            The columns ``pattern``, ``low`` and ``high`` (95%), with a row per channel.
        """
        pattern = self.result.pattern
        samples = _aligned(self.result, self.bootstrap_patterns)[0]
        low, high = _interval(pattern, samples)
        return pd.DataFrame({"pattern": pattern, "low": low, "high": high}, self.result.ch_names)

    def source_stability(
        self, forward: Any, method: str = "dSPM", **options: Any
    ) -> SourceStability:
        """Map every bootstrap pattern to the brain.

        Parameters
        ----------
        forward, method, **options
            As in `Result.to_source`.

        Returns
        -------
        stability : SourceStability
            Intervals for the map, and how far its peak moves.
        """
        patterns = self.bootstrap_patterns
        return _source_stability(self.result, patterns, forward, method, options)

    def methods(self) -> str:
        """Describe the analysis for a paper's methods section.

        Returns
        -------
        paragraph : str
            With this analysis's own settings.
        """
        if self.paragraph is not None:
            return self.paragraph
        given = self.result, self.params, self.numbers, self.supported, self.timing
        return " ".join([older.session_paragraph(*given), *self._comparison()])

    def plot_power(
        self, epochs: mne.BaseEpochs, *, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Draw the power of the cause and the effect in each condition, over time and frequency.

        It shows whether the band and the window were well chosen. It describes, and does not test.
        Outside the band, the filters let other sources through as well.

        Parameters
        ----------
        epochs : mne.Epochs
            The trials that were assessed. They may be longer, so that a baseline shows too.
        axes : array-like of matplotlib.axes.Axes, shape (2, 2) | None
            A row for each source, with time on the left. None makes a new figure.
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            The means over trials, with 95% intervals. The analysed window and band are shaded. A
            dose with more than six values is cut into thirds.
        """
        fit = self.result
        trials = pd.DataFrame({"trial": fit.selection, "stim": fit.stim, "cause": fit.cause})
        trials = with_conditions(trials.assign(condition=self.conditions or fit.stim.round(2)))
        filters = {"cause": fit.cause_filter, "effect": fit.filter}
        return draw_power([Recording(0, epochs, fit.info, filters, fit.params, trials)], axes, show)

    def plot(self, *, show: bool = True) -> "Figure":
        """Draw the tested correlations, the mediated share and the pattern's intervals.

        Parameters
        ----------
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            With the verdict as its title.
        """
        from ..viz.evidence import PatternSpread, plot_evidence

        result, spread = self.result, None
        if len(self.bootstrap_patterns):
            scales = type_scales(result.info, result.pattern**2)
            spread = PatternSpread(
                self.pattern_intervals().div(scales, axis=0), self.pattern_stability
            )
        return plot_evidence(
            self.to_data_frame(),
            self.verdict,
            alpha=self.params["alpha"],
            tested="tested source" if self.on_all_trials else "held out",
            in_sample=result.correlations,
            spread=spread,
            show=show,
        )

    def plot_breadth(self, *, show: bool = True) -> "Figure":
        """Draw how widely the stimulus acts: every source's response, beside the pair's.

        Parameters
        ----------
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            The effect stands out if the median source stays under the dashed line.
        """
        from ..viz.evidence import plot_breadth

        if self.responses is None:
            raise ValueError(
                "This evidence holds no responses: its trials were too few for a test, or an "
                "earlier release saved it. Run assess again."
            )
        return plot_breadth([self.responses], show)

    def add_to_report(
        self, report: "mne.Report", *, section: str = "Evidence", summary: bool = True
    ) -> None:
        """Add a section with the verdict, the numbers, the plot and the methods paragraph.

        Parameters
        ----------
        report : mne.Report
            Any report. It is changed in place.
        section : str
            The section's title.
        summary : bool
            False leaves out the diagram and the verdict.
        """
        from ..viz.report import Page

        page = Page(report)
        if summary:
            page.add_html(self.to_html(full=True), "Verdict", section)
            page.add_figure(self.plot_diagram(show=False), "The chain", section=section)
        page.add_figure(self.plot(show=False), "The links", section=section)
        if self.responses is not None:
            page.add_figure(self.plot_breadth(show=False), "How widely it acts", section=section)
        if self.timing is not None and self.timing.curves:
            page.add_figure(self.timing.plot(show=False), "Who leads", section=section)
        self._add_sizes(page, section)
        page.add_text(self.methods(), "Methods", section)
        self._add_tables(page, section)

    def report(self, forward: Any = None, **options: Any) -> "mne.Report":
        """Collect the result and its evidence.

        Parameters
        ----------
        forward, **options
            As in `Result.report`.

        Returns
        -------
        report : mne.Report
            Write it with ``report.save("report.html")``.
        """
        return self.result.report(forward, evidence=self, **options)


def read_evidence(fname: PathLike) -> Evidence:
    """Read evidence that `Evidence.save` wrote, with this release or an earlier one.

    Parameters
    ----------
    fname : path-like
        The HDF5 file.

    Returns
    -------
    evidence : Evidence
        As it was saved.

    See Also
    --------
    Evidence.save : Write such a file.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> evidence = mm.assess(epochs, truth.stim, truth.v, 55, 85, n_bootstrap=0, rng=0)
    >>> evidence.save("example-evidence.h5", overwrite=True)
    >>> mm.read_evidence("example-evidence.h5").verdict
    'supported'
    """
    return read_record(Evidence, fname)
