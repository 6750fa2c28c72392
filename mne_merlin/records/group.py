"""What `fit_group` returns."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np
import pandas as pd
import scipy.special

from ..head.anatomy import morph_like
from ..head.geometry import layout
from ..head.location import with_values
from ..inputs.participants import Signature, check_heads, coding_signs, copy_warning, originals
from ..utils.docs import fill_doc
from ..utils.files import PathLike
from ..utils.messages import Rows, check_number, named_rows
from ..utils.terms import MOMENT_TO_MOMENT, TRIAL_TO_TRIAL, chain_p_text, counted
from ..verdict.sentences import ONLY_BETWEEN_TRIALS, briefly
from .base import Record, older_release, open_report
from .evidence import Evidence
from .methods import extent, varying
from .packing import State, in_order, numbered, read_record
from .result import Result, cause_position, default_noise, source_maps

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# --- A methods paragraph for sessions that were judged one by one.

# What the data decide, so that it is expected to differ between sessions.
_FROM_THE_DATA = {
    "n_sources",
    "n_shared",
    "conditions",
    "n_folds",
    "n_filled",
    "n_training",
    "n_causes",
    "cause_from",
    "allowed_for",
    "testable",
    "bursts_tested",
    "cause_likeness",
    "cause_separated",
    "coherent_pair",
    "noise_allowed_for",
    "pooled",
    "within_trials",
}


def _paragraph(evidence: Mapping[Any, Evidence], n_failures: int) -> str:
    """Describe the group, and its first session as the example."""
    name, first = next(iter(evidence.items()))
    n_trials = [len(each.fold) for each in evidence.values()]
    sentences = [f"We analysed {len(evidence)} sessions of {extent(n_trials)} trials one by one."]
    if n_failures:
        sentences.append(f"Another {n_failures} could not be analysed.")
    sentences.append(f"The following describes session {name}.")
    sentences.append(first.methods())
    settings = [each.result.params | each.params for each in evidence.values()]
    if differing := [key for key in varying(settings) if key not in _FROM_THE_DATA]:
        sentences.append(f"These settings differed between sessions: {', '.join(differing)}.")
    sentences.append(
        "The sessions' p-values were combined by Fisher's method, and a partial conjunction test "
        "gave a 95% lower bound on the number of sessions in which the chain holds."
    )
    return " ".join(sentences + _what_was_shown(evidence))


def _what_was_shown(evidence: Mapping[Any, Evidence]) -> list[str]:
    shown = [each.follows for each in evidence.values()]
    sentences = []
    if count := shown.count(MOMENT_TO_MOMENT):
        where = counted(count, "supported session")
        sentences.append(f"In {where}, the effect followed the cause from moment to moment.")
    if count := shown.count(TRIAL_TO_TRIAL):
        where = counted(count, "supported session")
        sentences.append(f"In {where}, the effect followed the cause {ONLY_BETWEEN_TRIALS}.")
    return sentences


# --- What `fit_group` returns.

_MAPS_CAPTION = "The average includes every session, whatever its verdict."


class GroupTest(NamedTuple):
    """The evidence of all sessions together."""

    p_value: float
    """Against the chain holding in no session, by Fisher's method."""
    at_least: int
    """A lower confidence bound on the number of sessions in which it holds."""
    n_sessions: int
    """The number of distinct recordings that were analysed."""


@fill_doc
@dataclass(eq=False, repr=False)
class Group(Record):
    """The sessions of a study. ``Group(evidence, {})`` rebuilds one from saved evidence.

    Attributes
    ----------
    evidence : dict of Evidence
        By session name.
    failures : dict of str
        The error of each session that could not be analysed.
    """

    evidence: dict[Any, Evidence]
    failures: dict[Any, str]

    @property
    def results(self) -> dict[Any, Result]:
        """Each session's fit, by name."""
        return {name: evidence.result for name, evidence in self.evidence.items()}

    @property
    def copies(self) -> dict[Any, Any]:
        """For each session that repeats the recording of an earlier one, that one's name."""
        return originals({name: _signature(each) for name, each in self.results.items()})

    def _summary(self) -> tuple[str, Rows]:
        count, originals = sum(map(bool, self.evidence.values())), self.copies
        older = [row for each in self.evidence.values() for row in older_release(each.params)]
        in_short = f"The chain is supported in {count} of {len(self.evidence)} sessions."
        rows = [*older[:1], ("in short", in_short)]
        test = self._combine(originals, 0.05)
        bound = f"the chain holds in at least {test.at_least} of {test.n_sessions} sessions"
        rows.append(("together", "; ".join(filter(None, [chain_p_text(test.p_value), bound]))))
        rows += [("warning", copy_warning(*pair)) for pair in originals.items()]
        rows += [(str(name), f"FAILED: {error}") for name, error in self.failures.items()]
        for name, each in self.evidence.items():
            p = chain_p_text(each.p_value)
            verdict = each.verdict + (p and f" ({p})")
            rows.append((str(name), f"{verdict}{briefly(each.follows)}{_stood_in(each)}"))
        return "MERLiN group", rows

    def _draw_diagram(self, forward: Any, subjects_dir: PathLike | None, show: bool) -> "Figure":
        from ..viz.evidence import plot_correlations

        medians = self.to_data_frame().select_dtypes(float).median()
        count = sum(map(bool, self.evidence.values()))
        title = (
            f"Supported in {count} of {len(self.evidence)} sessions; median held-out correlations"
        )
        return plot_correlations(medians, {}, title, show)

    def to_data_frame(self, *, held_out: bool = True) -> pd.DataFrame:
        """Return the paper's table of correlations, with a row per session.

        Parameters
        ----------
        held_out : bool
            False gives the in-sample correlations, which the paper reports without their signs.

        Returns
        -------
        table : pandas.DataFrame
            The four correlations, then ``p_value``, ``verdict`` and `Evidence.follows`. A failed
            session's verdict is "failed". Two conditions have the same sign in all sessions that
            label them alike.
        """
        signs = coding_signs({n: r.params.get("conditions") for n, r in self.results.items()})
        rows: dict[Any, dict[str, Any]] = {
            name: {
                **_turned((e if held_out else e.result).correlations, signs[name]),
                "p_value": e.p_value,
                "verdict": e.verdict,
                "follows": e.follows,
            }
            for name, e in self.evidence.items()
        }
        rows |= {name: {"verdict": "failed"} for name in self.failures}
        return named_rows(rows)

    def test(self, alpha: float = 0.05) -> GroupTest:
        """Combine the sessions' p-values. The sessions must be independent recordings.

        Those that are `copies` count as one, with Bonferroni's correction for their number.
        This does not show that the effect is the same source in each; the maps speak to that.

        Parameters
        ----------
        alpha : float
            One minus the confidence of the bound.

        Returns
        -------
        test : GroupTest
            The bound is the partial conjunction: Fisher's method still rejects when all but one of
            that many best sessions are left out.
        """
        return self._combine(self.copies, check_number("alpha", alpha, 0, 1))

    def _combine(self, originals: dict[Any, Any], alpha: float) -> GroupTest:
        recordings = defaultdict(list)
        for name, evidence in self.evidence.items():
            recordings[originals.get(name, name)].append(evidence.p_value)
        worst_first = np.sort([min(1, min(p) * len(p)) for p in recordings.values()])[::-1]
        statistics = -2 * np.cumsum(np.log(np.maximum(worst_first, 1e-300)))
        combined = scipy.special.chdtrc(2 * np.arange(1, len(statistics) + 1), statistics)[::-1]
        at_least = int(np.cumprod(combined <= alpha).sum())
        return GroupTest(float(combined[0]) if len(combined) else 1.0, at_least, len(combined))

    def to_source(
        self,
        forward: Any,
        method: str = "dSPM",
        *,
        subjects_dir: PathLike | None = None,
        **options: Any,
    ) -> Any:
        """Average the sessions' maps, each scaled to a peak of 1, whatever their verdicts.

        Parameters
        ----------
        forward : mne.Forward | mne.minimum_norm.InverseOperator | mapping
            One head for all, or one by session name. Maps are morphed to the first session's head.
        method : str
            As in `Result.to_source`.
        %(subjects_dir)s
        **options
            As in `Result.to_source`.

        Returns
        -------
        stc : mne.SourceEstimate | mne.VolSourceEstimate
            The group average.
        """
        return _average(list(self._maps(forward, method, options).values()), subjects_dir)

    def _maps(self, forward: Any, method: str, options: dict[str, Any]) -> dict[Any, Any]:
        shared = check_heads(forward, list(self.evidence))
        alike: dict[Any, list[Any]] = {}  # the sessions that one inverse operator serves
        for name, result in self.results.items():
            noise = default_noise(result) if options.get("noise_cov") is None else None
            own_noise = noise is not None and method == "dSPM"
            key = name if own_noise or not shared else (layout(result.info), noise is None)
            alike.setdefault((own_noise, key), []).append(name)
        maps: dict[Any, Any] = {}
        for names in alike.values():
            patterns = np.array([self.results[name].pattern for name in names])
            head = forward if shared else forward[names[0]]
            stc = source_maps(self.results[names[0]], patterns, head, method, **options)
            maps |= {name: with_values(stc, column) for name, column in zip(names, stc.data.T)}
        return {name: maps[name] for name in self.evidence}

    def plot(
        self,
        forward: Any,
        method: str = "dSPM",
        *,
        threshold: float = 0.5,
        mark_cause: bool = False,
        subjects_dir: PathLike | None = None,
        show: bool = True,
        **options: Any,
    ) -> "Figure":
        """Draw the paper's results figure: the group average above each session's map.

        Parameters
        ----------
        forward, method
            As in `to_source`, on cortical surfaces.
        threshold, subjects_dir, show
            As in `plot_source`.
        mark_cause : bool
            Whether to mark each session's cause on its map, where it has a pattern.
        **options
            As in `Result.to_source`.

        Returns
        -------
        fig : matplotlib.figure.Figure
            Each session is labelled with its verdict.
        """
        from ..viz.cortex import plot_group

        maps = self._maps(forward, method, options)
        average = _average(list(maps.values()), subjects_dir)
        verdicts = {name: each.verdict for name, each in self.evidence.items()}
        causes = {}
        for name, result in self.results.items() if mark_cause else ():
            head = forward if check_heads(forward, list(maps)) else forward[name]
            if "cause" not in result.artefacts:
                causes[name] = cause_position(result, head, subjects_dir), head
        return plot_group(average, maps, verdicts, causes, method, threshold, subjects_dir, show)

    def methods(self) -> str:
        """Describe the analysis for a paper's methods section.

        Returns
        -------
        paragraph : str
            With the first session's settings, and a note of any that differ in the others.
        """
        return _paragraph(self.evidence, len(self.failures))

    def report(
        self,
        forward: Any = None,
        *,
        title: str = "MERLiN group",
        notes: str | None = None,
        subjects_dir: PathLike | None = None,
    ) -> "mne.Report":
        """Collect the verdicts, the table, the maps and the methods paragraph on one page.

        Parameters
        ----------
        forward : mne.Forward | mne.minimum_norm.InverseOperator | mapping | None
            As in `plot`. None leaves the maps out.
        %(title)s
        %(subjects_dir)s

        Returns
        -------
        report : mne.Report
            Write it with ``report.save("report.html")``.
        """
        page = open_report(self, "Verdicts", title, notes)
        page.add_columns(self.to_data_frame(), "r", "Held-out correlations")
        if forward is not None:
            page.add_figure(self._draw_maps(forward, subjects_dir), "Source maps", _MAPS_CAPTION)
        page.add_warnings({name: each.warnings for name, each in self.results.items()})
        page.add_text(self.methods(), "Methods")
        return page.report

    def _draw_maps(self, forward: Any, subjects_dir: PathLike | None) -> "Figure":
        """A volume has no views of the cortex, so only its average is drawn."""
        from ..viz.cortex import plot_source

        names = list(self.evidence)
        head = forward if check_heads(forward, names) else forward[names[0]]
        if head["src"].kind == "surface":
            return self.plot(forward, subjects_dir=subjects_dir, show=False)
        return plot_source(self.to_source(forward), forward=head, show=False)

    @staticmethod
    def _to_file(state: State) -> State:
        names, evidence = ([pair[side] for pair in state["evidence"]] for side in (0, 1))
        return {"names": names, "failures": state["failures"]} | numbered(evidence)

    @staticmethod
    def _from_file(state: State) -> State:
        return {"evidence": zip(state["names"], in_order(state)), "failures": state["failures"]}


def _stood_in(evidence: Evidence) -> str:
    replaced = evidence.result.params.get("cause_from") == "source"
    return "; the source at the beamformer's place was used instead of it" if replaced else ""


def _signature(result: Result) -> Signature:
    variances = None if result.covariance is None else np.diag(result.covariance)
    return Signature(None if result.cause_filter is None else result.cause, variances)


def _turned(correlations: dict[str, float], sign: int) -> dict[str, float]:
    return {name: r * sign if name.startswith("stim") else r for name, r in correlations.items()}


def _average(maps: list[Any], subjects_dir: PathLike | None) -> Any:
    average = maps[0].copy()
    average.data = np.mean([morph_like(stc, average, subjects_dir).data for stc in maps], axis=0)
    return average


def read_group(fname: PathLike) -> Group:
    """Read what `Group.save` wrote.

    Parameters
    ----------
    fname : path-like
        The HDF5 file.

    Returns
    -------
    group : Group
        As it was saved.

    See Also
    --------
    Group.save : Write such a file.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> group = mm.fit_group([(epochs, truth.stim, truth.v)], 55, 85, n_bootstrap=0, rng=0)
    >>> group.save("example-group.h5", overwrite=True)
    >>> len(mm.read_group("example-group.h5").evidence)
    1
    """
    return read_record(Group, fname)
