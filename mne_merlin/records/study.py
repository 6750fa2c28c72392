"""What `assess_group` returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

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
from ..inputs.participants import Sessions, by_name, load_session
from ..stats.timing import Timing
from ..utils.docs import fill_doc
from ..utils.files import PathLike
from ..utils.messages import Rows, named_rows, warn
from ..utils.terms import HELD, counted, some
from ..verdict.sentences import Checklist
from . import older
from .base import failure_rows, lacks, open_report, trouble_rows
from .evidence import Judged, obstacle_rows
from .maps import MapTest, map_test, why_untestable
from .mediation import Mediation
from .packing import as_saved, read_record
from .power import Recording, draw_power, with_conditions
from .topographies import with_mean

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..viz.report import Page


_N_NEAREST, _MAP_REACH = 4, 20.0  # places, and mm, from which the map is spread to a source
_CAPTION = (
    "Above: each participant's slopes at the place that the others chose, and their "
    "weighted mean, with 95% intervals. Below: the smaller of the mediated and the total effect, "
    "averaged over participants. It guides the search, and is no test: see test_map."
)


@fill_doc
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
        The entries of `patterns` and `causes`, and the filters, by session. None, like the next
        two, before format version 5.
    participant_maps : numpy.ndarray, shape (n_participants, 3, n_places) | None
        What `test_map` tests: the maps of the stimulus, the link and the indirect effect.
    masked : numpy.ndarray, shape (n_places,) | None
        Which locations are too near the cause for a map of the link.
    infos : list of mne.Info | None
        The sensors of each session in ``pattern_table``. None, like the next, before format
        version 6.
    paragraph : str | None
        What `methods` returns.
    """

    _STATISTIC = "slope"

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
    infos: list[mne.Info] | None = None
    paragraph: str | None = None

    @property
    def _is_found(self) -> bool:
        items = self.checklist.items if self.checklist else []
        is_held = all(each.state == HELD for each in items if each.topic == "place")
        return is_held and not self.radius > limits.MAX_RADIUS

    @property
    def _place(self) -> str:
        if not self._is_found and "target" not in self.params:
            radius = f" The best candidate is uncertain by {1000 * self.radius:.0f} mm."
            return "none was found." + (radius if np.isfinite(self.radius) else "")
        return caption(self.mni, 1000 * self.radius).replace("\n", ", ")

    @property
    def _place_label(self) -> str:
        is_candidate = self._is_found and not (self.supported or "target" in self.params)
        return "best candidate" if is_candidate else "place"

    def _summary(self) -> tuple[str, Rows]:
        rows = self._estimates(
            "At the target" if "target" in self.params else "At the places tested"
        )
        if np.isfinite(self.cause_mni).all():
            rows.append(("cause", caption(self.cause_mni).replace("\n", ", ")))
        rows += [(self._place_label, self._place), *obstacle_rows(self)]
        rows += trouble_rows(self._warnings(), self.failures, self._n_levels)
        title = f"MERLiN study | {len(self.paths)} participants | stimulus -> cause -> effect"
        return f"{title}: {self.verdict.upper()}", rows

    def _details(self) -> Rows:
        rows = [("participants", f"{len(self.paths)}, in {len(self.sessions)} sessions")]
        if labels := next(iter(self.sessions.values())).get("conditions"):
            rows.append(("stimulus", against(labels)))
        if count := sum(each.get("cause_from") == "source" for each in self.sessions.values()):
            instead = f"the source at its location was used instead in {counted(count, 'session')}"
            rows.append(("beamformer", instead))
        if "target" in self.params:
            rows.append(("target", self.params["target"]))
        rows += super()._details() + failure_rows(self.failures)
        return rows + [("warning", text) for text in self._warnings()]

    def _warnings(self) -> list[str]:
        """Return each warning once, with the sessions that had it."""
        names: dict[str, list[str]] = {}
        for name, texts in self.warnings.items():
            for text in texts:
                names.setdefault(text, []).append(repr(name))
        of_all = self.mediation.warnings if self.mediation else []
        return of_all + [f"Session {some(own, 20)}: {text}" for text, own in names.items()]

    def _captions(self, forward: Any, subjects_dir: PathLike | None) -> dict[str, str]:
        found = {"cause": caption(self.cause_mni)} if np.isfinite(self.cause_mni).all() else {}
        effect = caption(self.mni, 1000 * self.radius) if self._is_found else "no place found"
        return found | {"effect": effect}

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

    def causes(self) -> pd.DataFrame:
        """Return where each participant's cause was found.

        Check that these are the sources that you meant.

        Returns
        -------
        table : pandas.DataFrame
            A row for each ``participant`` and ``session``: the cause's dipole as ``x``, ``y`` and
            ``z`` (MNI, in millimetres), its ``region``, and its ``distance`` in millimetres from
            the place or the area that you asked for. A plain filter asks for no place, so its
            distance is NaN. A cause that came as values has no coordinates either.
        """
        rows = []
        for name, participant, own, _ in self._of_each_session("causes"):
            mni = np.array(own["cause_mni"])
            region = source_space.region_at(mni / 1000) if np.isfinite(mni).all() else ""
            rows.append((participant, name, *mni, region, own["distance"]))
        return pd.DataFrame(rows, columns=["participant", "session", *"xyz", "region", "distance"])

    def _of_each_session(self, what: str) -> Iterator[tuple[Any, Any, dict[str, Any], mne.Info]]:
        """Yield its name, its participant, its entries in `pattern_table`, and its sensors."""
        if self.pattern_table is None or self.infos is None:
            raise ValueError(lacks(what, "assess_group"))
        people = list(self.paths)
        for (name, own), info in zip(self.pattern_table.items(), self.infos):
            yield name, people[own["participant"]], own, info

    def plot_patterns(
        self, *, ch_type: str | None = None, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Draw the mean topographies of the cause and the effect, beside each participant's.

        Parameters
        ----------
        ch_type : str | None
            The type of sensor. None takes the first of "eeg", "mag" and "grad" that there is.
        axes : array-like of matplotlib.axes.Axes, shape (2, 1 + n_participants) | None
            A row for each source, with the mean first. None makes a new figure.
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            The `patterns`, each scaled to its peak. A pattern's sign is arbitrary, so each has that
            which agrees best with the others. The mean is drawn on the commonest set of channels.
        """
        from ..viz.conditions import SOURCES, plot_topographies

        table = self.patterns()
        infos = self.infos or [  # an older file has only the channels' names
            mne.create_info(list(own["effect"]), 1.0, "eeg")
            for own in (self.pattern_table or {}).values()
        ]
        found = {s: with_mean(table.xs(s, level="source"), infos, ch_type) for s in SOURCES}
        return plot_topographies(found, list(self.paths), axes, show)

    def plot_power(self, sessions: Sessions, *, axes: Any = None, show: bool = True) -> "Figure":
        """Draw the power of the cause and the effect in each condition, over time and frequency.

        It shows whether the band and the window were well chosen. It describes, and does not test.
        Each participant's effect is the signal of `patterns`.

        Parameters
        ----------
        sessions : mapping | list
            As they were given to `assess_group`. They are loaded one at a time. Their epochs may be
            longer, so that a baseline shows too.
        axes : array-like of matplotlib.axes.Axes, shape (2, 2) | None
            A row for each source, with time on the left. None makes a new figure.
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            The means over participants, with 95% within-participant intervals (Cousineau and
            Morey's). The analysed window and band are shaded.
        """
        given = {as_saved(name): each for name, each in by_name(sessions).items()}
        kept, trials = list(self._of_each_session("filters")), with_conditions(self.trials())
        if missing := [repr(name) for name, *_ in kept if as_saved(name) not in given]:
            raise ValueError(f"sessions lacks {some(missing)}. Pass those that were analysed.")

        def recordings() -> Iterator[Recording]:
            by_session = trials.groupby(pd.factorize(trials.session)[0])
            for (name, participant, own, info), (_, rows) in zip(kept, by_session):
                epochs = load_session(given[as_saved(name)])["epochs"]
                both = {source: np.array(own[f"{source}_filter"]) for source in ("cause", "effect")}
                filters = {source: w for source, w in both.items() if np.isfinite(w).all()}
                yield Recording(participant, epochs, info, filters, self.sessions[name], rows)

        return draw_power(recordings(), axes, show)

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
            the cause. The last two leave out the cortex within 4 cm of the cause. If that came
            as values, the source that follows them best is taken for it.
        n_permutations : int
            The number of permutations, each of which flips some participants' signs. With few
            participants, all possible ones are used. It takes six participants to reach p < 0.05,
            so fewer are refused.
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

    def tests(self, *, diagnostics: bool = True) -> pd.DataFrame:
        """Return the means over participants that are behind the verdict.

        Parameters
        ----------
        diagnostics : bool
            False leaves only the rows that a results section can quote.

        Returns
        -------
        table : pandas.DataFrame
            The columns of `Evidence.to_data_frame`, with a row for each path, the
            mediated share with and without allowing for noise, the cause's reliability, and the
            checks of direction and breadth. :ref:`reading-the-numbers` explains them.
        """
        return self._frame((), diagnostics)

    def methods(self) -> str:
        """Describe the analysis for a paper's methods section.

        Returns
        -------
        paragraph : str
            With this study's own settings.
        """
        if self.paragraph is not None:
            return self.paragraph
        text = older.study_paragraph(self.params, list(self.sessions.values()), len(self.failures))
        checks = older.timing_checks(self.timing, self.supported)
        return " ".join([text, *checks, *self._comparison()])

    def to_source(self, forward: mne.Forward, *, subjects_dir: PathLike | None = None) -> Any:
        """Return the group map on the sources of any head.

        Parameters
        ----------
        forward : mne.Forward
            The head.
        %(subjects_dir)s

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
        %(show)s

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
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            The effect stands out if the median source stays under the dashed line, on average.
        """
        from ..viz.evidence import plot_breadth

        if self.responses is None:
            raise ValueError("An earlier release saved this study. Run assess_group again.")
        return plot_breadth([np.array(each) for each in self.responses], show)

    def report(self, *, title: str = "MERLiN study", notes: str | None = None) -> "mne.Report":
        """Collect the verdict, the figures, the corrected maps and the tables on one page.

        Parameters
        ----------
        %(title)s

        Returns
        -------
        report : mne.Report
            Write it with ``report.save("report.html")``.
        """
        page, table = open_report(self, "Verdict", title, notes), self.to_data_frame()
        page.add_figure(self.plot(show=False), "Paths and place", _CAPTION)
        if self.pattern_table is not None:
            page.add_figure(self.plot_patterns(show=False), "Topographies")
        if self.infos is not None:
            causes = self.causes().set_index(["participant", "session"])
            page.add_columns(causes, self._STATISTIC, "Where each cause was found")
        self._add_maps(page)
        if self.responses is not None:
            page.add_figure(self.plot_breadth(show=False), "How widely it acts")
        if self.timing is not None and self.timing.curves:
            page.add_figure(self.timing.plot(show=False), "Who leads")
        self._add_sizes(page)
        page.add_text(self.methods(), "Methods")
        self._add_tables(page)
        estimates = [name for name in table if not name.endswith(("_low", "_high"))]
        page.add_columns(table[estimates], self._STATISTIC, "Appendix: participants")
        return page.report

    def _add_maps(self, page: "Page") -> None:
        if self.masked is None:
            return
        for kind in "stimulus", "link":
            title = f"Corrected map of the {kind}"
            if refusal := why_untestable(kind, len(self.paths), self.masked, self.params["alpha"]):
                page.add_text(refusal, title)
                continue
            found = self.test_map(kind)
            page.add_figure(found.plot(show=False), title, found.methods())
            page.add_html(found.to_html(full=True), f"Clusters of the {kind}")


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
