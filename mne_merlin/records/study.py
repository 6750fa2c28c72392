"""What `assess_group` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .. import limits
from ..head import leadfield, source_space
from ..head.anatomy import cortex_vertices, medial_wall
from ..head.location import caption
from ..inputs.columns import against
from ..inputs.keywords import Seed
from ..inputs.options import check_forward
from ..stats.timing import Timing
from ..utils.files import PathLike
from ..utils.messages import named_rows, warn
from ..utils.terms import HELD, counted
from ..verdict.sentences import Checklist
from .base import Head, State, lacks, open_report, read_record
from .evidence import Judged
from .files import pack_named, unpack_named
from .maps import MapTest, map_test
from .mediation import Mediation
from .methods import (
    WITHIN_TRIALS,
    causes,
    correction_text,
    design_terms,
    extent,
    filling,
    further_checks,
    of_each,
    removed_text,
    timing_checks,
    varying,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# --- A methods paragraph for a study.

# What says how a session was analysed. Its channels and trials are described apart.
_SETTINGS = ("fmin", "fmax", "tmin", "tmax", "min_distance", "n_covariates", "drift", "runs")
_OF_THE_CAUSE = ("cause_fmin", "cause_fmax", "cause_tmin", "cause_tmax")
_EFFECT = "at {fmin:g}-{fmax:g} Hz, from {tmin:.3g} to {tmax:.3g} s"
_SEARCHED = (
    "Each participant's paths were estimated at the location where, in all other participants, the "
    "smaller of the mediated and the total effect was largest, among the local peaks of the link "
    "from the cause (leave-one-out selection). The reported location is the centre of the sources "
    "that contributed at that peak."
)
_AT_TARGET = (
    "Each participant's paths were estimated at a target that was named in advance ({target}). The "
    "link's sign, and the location within an area, came from all other participants."
)


def _paragraph(params: dict[str, Any], sessions: list[dict[str, Any]], n_failures: int) -> str:
    """Describe what was done, from the study's own record."""
    trials, channels = (extent([s[key] for s in sessions]) for key in ("n_trials", "n_channels"))
    sentences = [
        "We tested for an effect of the cause that participants share, with the group extension of "
        f"MERLiN (Weichwald et al., 2016) in mne-merlin {params['version']}, in "
        f"{params['n_participants']} participants ({len(sessions)} sessions of {trials} trials and "
        f"{channels} channels"
        + f"; another {n_failures} could not be analysed" * bool(n_failures)
        + ").",
        *_cause(sessions),
    ]
    if labels := sessions[0].get("conditions"):
        sentences.append(f"The stimulus's contrast was {against(labels)}.")
    if count := sum(each["unloaded"] for each in sessions):
        sentences.append(
            f"In {counted(count, 'session')}, the filter's regularisation was reduced as far as "
            "that made its output more like a single source, without regard to the stimulus."
        )
    sentences += [
        f"The effect was log-bandpower {of_each(sessions, lambda s: _EFFECT.format(**s))}.",
        f"We removed {of_each(sessions, lambda each: removed_text(each, each))}.",
        f"At each of {params['n_places']} locations, at least {1000 * limits.SPACING:g} mm apart, "
        "the effect was a weighted average of nearby LCMV beamformers and blindly separated "
        "sources. To avoid circularity, the weights for each trial came from their correlation "
        "with the cause in all other trials.",
        _AT_TARGET.format(**params) if "target" in params else _SEARCHED,
        "The link from the cause was adjusted for the stimulus and for principal components of the "
        "other sources' log-bandpower.",
    ]
    if any(each.get("within_trials") for each in sessions):
        sentences.append(f"{WITHIN_TRIALS} If significant, it was pooled with that between trials.")
    if any(each["min_distance"] for each in sessions):
        within = of_each(sessions, lambda each: f"within {1000 * each['min_distance']:g} mm")
        sentences.append(f"Sources {within} of the cause were excluded.")
    sentences += design_terms(sessions)
    noise = correction_text(params)
    sentences.append(
        "A participant's sessions were averaged, and the paths were tested across participants by "
        "one-sample t-tests, weighted by the root of their degrees of freedom"
        + " and with robust standard errors (HC2)"
        * ("within_trials" in sessions[0])
        + ". The chain counted "
        f"as supported if, at alpha = {params['alpha']:g}, the stimulus changed the cause, the "
        "effect followed the cause, the stimulus reached the effect, and two one-sided tests put "
        f"the mediated share between {limits.SHARE_BOUNDS[0]:g} and "
        f"{limits.SHARE_BOUNDS[1]:g}{noise}."
    )
    sentences += further_checks(params)
    if least := params.get("least_link"):  # older files have none
        sentences.append(
            f"The effect's mean standardised slope on the cause had to reach {least:g}."
        )
    n_resamples = params.get("n_resamples", params["n_bootstrap"])
    if n_resamples and "target" not in params:
        limit = f", and had to be under {1000 * limits.MAX_RADIUS:g} mm" * ("n_resamples" in params)
        sentences.append(
            f"The location's uncertainty came from {n_resamples} bootstrap samples of the "
            f"participants{limit}."
        )
    sentences += filling(sum(each.get("n_filled", 0) for each in sessions))
    if differing := [key for key in varying(sessions) if key in _SETTINGS + _OF_THE_CAUSE]:
        sentences.append(f"These settings differed between sessions: {', '.join(differing)}.")
    return " ".join(sentences)


def _cause(sessions: list[dict[str, Any]]) -> list[str]:
    origins = [each.get("cause_from") for each in sessions]
    given = {"cause_from": "beamformer"}
    sentences = causes([s | given if s.get("cause_from") == "source" else s for s in sessions])
    if count := origins.count("source"):
        where = counted(count, "session")
        sentences.append(f"In {where}, a separated source replaced the beamformer.")
    return sentences


# --- What `assess_group` returns.

_BY_NAME = ("paths", "sessions", "warnings", "failures")  # JSON cannot keep their keys as they are
_N_NEAREST, _MAP_REACH = 4, 20.0  # places, and mm, from which the map is spread to a source
_CAPTION = (
    "Above: each participant's slopes at the place that the others chose, and their "
    "weighted mean, with 95% intervals. Below: the smaller of the mediated and the total effect, "
    "averaged over participants. It guides the search, and is no test: see test_map."
)


@dataclass(eq=False, repr=False)
class Study(Judged):
    """Whether participants share stimulus → cause → effect, and where the effect lies.

    Attributes
    ----------
    verdict : "supported" | "not supported" | "inconclusive"
        As for `Evidence`, about the average participant at the best location.
    reasons : list of str
        Why, in plain language.
    p_value : float
        The p-value of the whole chain, as in `Evidence`.
    position : numpy.ndarray, shape (3,)
        The best location, in metres, in the head coordinates of ``forward``. There is always one,
        at least ``min_distance`` from the cause, and it means little unless the chain is supported.
    radius : float
        The position's 95% uncertainty, in metres. It does not cover a wrong head model. If it is
        over 4 cm, no location counts as found, and the chain is not supported. NaN with a
        ``target``.
    mni : numpy.ndarray, shape (3,)
        The position in MNI305 coordinates, in millimetres.
    region : str
        The nearest region of the Desikan-Killiany atlas on the template.
    cause_mni : numpy.ndarray, shape (3,)
        The most central of the sessions' causes, or NaN if they have no pattern.
    numbers, paths : dict
        The entries of `tests` and of `to_data_frame`, by row and column.
    places_mni : numpy.ndarray, shape (n_places, 3)
        The locations that were searched, in millimetres.
    scores : numpy.ndarray, shape (n_places,)
        The group map: the smaller of the mean indirect effect and the mean total effect. It is
        weighted down where a beamformer's signal leaks in from elsewhere.
    sessions, warnings, failures : dict
        By session name: the settings, the warnings, and the error of each one left out.
    params : dict
        The options of the tests.
    responses : list of list of float | None
        For each participant, as in `Evidence`. None in a study from before format version 3.
    timing : Timing | None
        Which source leads in the median participant. None only in a study from an older file.
    checklist : Checklist | None
        The same as `reasons`, by what a chain needs. None only from an older file.
    mediation : Mediation | None
        The indirect, direct and total effects on the effect's amplitude. None if there was no test,
        and in a file from before format version 4.
    marks : numpy.ndarray | None
        The log-bandpower of a few trials of each session, by which the study refuses to be the
        ``target`` of its own data.
    pattern_table : dict | None
        The entries of `patterns`, by session. None, like the next two, before format version 5.
    participant_maps : numpy.ndarray, shape (n_participants, 3, n_places) | None
        What `test_map` tests: the maps of the stimulus, the link and the indirect effect.
    masked : numpy.ndarray, shape (n_places,) | None
        Which locations are too near the cause.
    """

    _KIND, _STATISTIC = "study", "slope"

    verdict: str
    reasons: list[str]
    p_value: float
    position: np.ndarray
    radius: float
    mni: np.ndarray
    region: str
    cause_mni: np.ndarray
    numbers: dict[str, dict[str, float]]
    paths: dict[Any, dict[str, float]]
    places_mni: np.ndarray
    scores: np.ndarray
    sessions: dict[Any, dict[str, Any]]
    warnings: dict[Any, list[str]]
    failures: dict[Any, str]
    params: dict[str, Any]
    responses: list[list[float]] | None = None
    timing: Timing | None = None
    checklist: Checklist | None = None
    mediation: Mediation | None = None
    marks: np.ndarray | None = None
    pattern_table: dict[Any, dict[str, Any]] | None = None
    participant_maps: np.ndarray | None = None
    masked: np.ndarray | None = None

    @property
    def _is_found(self) -> bool:
        items = self.checklist.items if self.checklist else []
        return all(each.state == HELD for each in items if each.topic == "place")

    @property
    def _place(self) -> str:
        if not self._is_found and "target" not in self.params:
            radius = f" The best candidate is uncertain by {1000 * self.radius:.0f} mm."
            return "none was found." + radius * bool(np.isfinite(self.radius))
        text = "{}, MNI ({}, {}, {})".format(self.region, *(round(value) for value in self.mni))
        return text + (f" ± {1000 * self.radius:.0f} mm" if np.isfinite(self.radius) else " mm")

    @property
    def _place_label(self) -> str:
        is_candidate = self._is_found and not (self.supported or "target" in self.params)
        return "best candidate" if is_candidate else "place"

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        where = "At the target" if "target" in self.params else "At the places that were tested"
        rows = self._estimates(where)
        rows.append(("participants", f"{len(self.paths)}, in {len(self.sessions)} sessions"))
        if labels := next(iter(self.sessions.values())).get("conditions"):
            rows.append(("stimulus", against(labels)))
        if np.isfinite(self.cause_mni).all():
            rows.append(("cause", caption(self.cause_mni).replace("\n", ", ")))
        if count := sum(each.get("cause_from") == "source" for each in self.sessions.values()):
            instead = f"the source at its location was used instead in {counted(count, 'session')}"
            rows.append(("beamformer", instead))
        if "target" in self.params:
            rows.append(("target", self.params["target"]))
        rows.append((self._place_label, self._place))
        rows += [("left out", f"{name}: {error}") for name, error in self.failures.items()]
        rows += [("warning", text) for text in self.mediation.warnings] if self.mediation else []
        return f"MERLiN study | stimulus -> cause -> effect: {self.verdict.upper()}", rows

    def _captions(self, head: Head) -> dict[str, str]:
        places = {"cause": self.cause_mni, "effect": self.mni}
        found = {source: caption(mni) for source, mni in places.items() if np.isfinite(mni).all()}
        return found if self._is_found else found | {"effect": "no place found"}

    def trials(self) -> pd.DataFrame:
        """Return the trials behind the estimates, for a mixed model or a figure of your own.

        Returns
        -------
        table : pandas.DataFrame
            As from `Mediation.trials`. Each participant's ``effect`` is the signal at the location
            that is best in the other participants. In a mixed model, let the ``adjust_`` columns
            vary by session.
        """
        if self.mediation is None or self.mediation.trial_table is None:
            raise ValueError(lacks("table of trials", "assess_group"))
        return self.mediation.trials()

    def patterns(self) -> pd.DataFrame:
        """Return each participant's topographies of the cause and the effect.

        Returns
        -------
        table : pandas.DataFrame
            A row for each ``participant``, ``session`` and ``source`` ("cause" or "effect"), and a
            column for each channel, with NaN where a session lacks it. Each row has unit length.
            The effect's is that of the signal which counts most at the location that is best in the
            other participants.
        """
        if self.pattern_table is None:
            raise ValueError(lacks("patterns", "assess_group"))
        people, rows = list(self.paths), dict[Any, Any]()
        for name, own in self.pattern_table.items():
            rows |= {(people[own["participant"]], name, s): own[s] for s in ("cause", "effect")}
        return named_rows(rows).rename_axis(["participant", "session", "source"])

    def test_map(
        self,
        kind: str = "stimulus",
        *,
        n_permutations: int = 1999,
        threshold: float = 0.01,
        rng: Seed = None,
    ) -> MapTest:
        """Test a map across participants, with MNE's cluster-based permutation test.

        Each location has one plain beamformer, so no signal was chosen for following the cause. A
        cluster shows an association, and is no evidence of a chain. Its extent does not localise a
        source.

        Parameters
        ----------
        kind : "stimulus" | "link" | "indirect"
            The stimulus's effect on the power at each location; the slope of that power on the
            cause's between trials, given the stimulus; or that slope times the stimulus's effect on
            the cause. The cortex around the cause is masked in the last two.
        n_permutations : int
            The number of permutations, each of which flips some participants' signs. With few
            participants, all possible ones are used. It takes six participants to reach p < 0.05.
        threshold : float
            The uncorrected two-sided p-value at which a location joins a cluster.
        rng : int | numpy.random.Generator | None
            The seed. If None, a fixed seed is used.

        Returns
        -------
        found : MapTest
            The maps of t and of the corrected p, and the clusters that are significant.

        References
        ----------
        The test is `mne.stats.permutation_cluster_1samp_test`, which gives its sources.
        """
        if self.participant_maps is None or self.masked is None:
            raise ValueError(lacks("maps of the participants", "assess_group"))
        given = self.participant_maps, self.places_mni, self.masked, self.cause_mni
        return map_test(kind, *given, self.params["alpha"], n_permutations, threshold, rng)

    def to_data_frame(self) -> pd.DataFrame:
        """Return each participant's paths, at the location that is best in the others.

        Returns
        -------
        table : pandas.DataFrame
            A row per participant. The slopes in log amplitude ``stim_cause``,
            ``cause_effect_given_stim``, ``stim_effect`` and ``stim_effect_given_cause`` each have a
            ``_low`` and a ``_high`` (95%). ``mni_x``, ``mni_y`` and ``mni_z`` are the location, and
            ``weight`` is the participant's share in the means of `tests`.
        """
        return named_rows(self.paths)

    def tests(self) -> pd.DataFrame:
        """Return the means over participants that are behind the verdict.

        Returns
        -------
        table : pandas.DataFrame
            The columns of `Evidence.to_data_frame`, with a row for each path, the
            mediated share with and without allowing for noise, the cause's reliability, and the
            checks of direction and breadth. :ref:`reading-the-numbers` explains them.
        """
        return self._frame()

    def methods(self) -> str:
        """Describe the analysis for a paper's methods section.

        Returns
        -------
        paragraph : str
            With this study's own settings.
        """
        text = _paragraph(self.params, list(self.sessions.values()), len(self.failures))
        return " ".join([text, *timing_checks(self.timing, self.supported), *self._comparison()])

    def to_source(self, forward: mne.Forward, *, subjects_dir: PathLike | None = None) -> Any:
        """Return the group map on the sources of any head.

        Parameters
        ----------
        forward : mne.Forward
            The head.
        subjects_dir : path-like | None
            The FreeSurfer folder, for a head other than the template.

        Returns
        -------
        stc : mne.SourceEstimate | mne.VolSourceEstimate
            `scores`, with zeros for negative values and on the medial wall.
        """
        check_forward(forward)
        mni, own_mri = source_space.to_mni(forward["source_rr"], forward, subjects_dir)
        if not own_mri:
            warn(source_space.no_mri(forward, subjects_dir))
        in_cortex = ~source_space.on_medial_wall(forward, subjects_dir)
        return leadfield.source_estimate(forward, self._map_at(1000 * mni) * in_cortex)

    def _map_at(self, mni: np.ndarray) -> np.ndarray:
        ranks = list(range(1, min(_N_NEAREST, len(self.scores)) + 1))
        distances, nearest = KDTree(self.places_mni).query(mni, ranks)
        weights = 1 / (distances + 1) ** 2
        values = np.sum(weights * self.scores[nearest], axis=1) / weights.sum(axis=1)
        return np.maximum(values, 0) * (distances[:, 0] < _MAP_REACH)

    def plot(self, *, show: bool = True) -> "Figure":
        """Draw each participant's paths as a forest plot, above the group map on the template.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            With the verdict as its title.
        """
        from ..viz.studies import GroupMap, plot_study

        title = f"{self._place_label.capitalize()}: {self._place}"
        values = self._map_at(1000 * cortex_vertices()) * ~medial_wall().ravel()
        marks = {"cause": self.cause_mni}
        if "target" in self.params:
            marks["target"] = self.mni
        elif self._is_found:
            marks[self._place_label] = self.mni
        brain = GroupMap(values, marks, title)
        held = [each.topic for each in self._appendix().items if each.state == HELD]
        held = held if self._is_found else [topic for topic in held if topic == "stim_cause"]
        return plot_study(self.to_data_frame(), self.tests(), self.verdict, held, brain, show)

    def plot_breadth(self, *, show: bool = True) -> "Figure":
        """Draw how widely the stimulus acts in each participant, beside the pair's mean responses.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The effect stands out if the median source stays under the dashed line, on average.
        """
        from ..viz.evidence import plot_breadth

        if self.responses is None:
            raise ValueError("An earlier release saved this study. Run assess_group again.")
        return plot_breadth([np.array(each) for each in self.responses], show)

    def report(self, *, title: str = "MERLiN study", notes: str | None = None) -> mne.Report:
        """Collect the verdict, the figure, the tables and the methods paragraph on one page.

        Parameters
        ----------
        title, notes : str
            Your own text, which is shown as text and never run as HTML.

        Returns
        -------
        report : mne.Report
            Write it with ``report.save("report.html")``.
        """
        page, table = open_report(self, "Verdict", title, notes), self.to_data_frame()
        page.add_figure(self.plot(show=False), "Paths and place", _CAPTION)
        if self.responses is not None:
            page.add_figure(self.plot_breadth(show=False), "How widely it acts")
        if self.timing is not None and self.timing.curves:
            page.add_figure(self.timing.plot(show=False), "Who leads")
        self._add_sizes(page)
        page.add_warnings(self.warnings)
        page.add_text(self.methods(), "Methods")
        page.add_quantities(self.tests(), self._STATISTIC, "Appendix: across participants")
        estimates = [name for name in table if not name.endswith(("_low", "_high"))]
        page.add_columns(table[estimates], self._STATISTIC, "Appendix: participants")
        return page.report

    def _pack(self) -> State:
        state = super()._pack()
        state["pattern_table"] = self.pattern_table and pack_named(self.pattern_table)
        return state | {name: pack_named(state[name]) for name in _BY_NAME}

    @classmethod
    def _unpack(cls, state: State) -> Self:
        state |= {name: unpack_named(state[name]) for name in _BY_NAME}
        if state.get("pattern_table"):
            state["pattern_table"] = unpack_named(state["pattern_table"])
        return cls(**cls._with_parts(state))


def read_study(fname: PathLike) -> Study:
    """Read what `Study.save` wrote.

    Parameters
    ----------
    fname : path-like
        The HDF5 file.

    Returns
    -------
    study : Study
        As it was saved.

    See Also
    --------
    Study.save : Write such a file.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> sessions = []
    >>> for seed in range(3):
    ...     epochs, truth, forward = mm.simulation.neurofeedback_session(rng=seed)
    ...     sessions.append((epochs, truth.stim, truth.v))
    >>> study = mm.assess_group(sessions, forward, 55, 85)
    >>> study.save("example-study.h5", overwrite=True)
    >>> mm.read_study("example-study.h5").verdict == study.verdict
    True
    """
    return read_record(Study, fname)
