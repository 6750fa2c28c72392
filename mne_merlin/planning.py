"""`plan_study`: how many trials and participants does a study need?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np
import pandas as pd
import scipy.stats
from scipy.spatial import KDTree

from .beamformer import make_cause_filter
from .group.across import choose, examine, with_radius
from .group.grid import SearchGrid
from .group.maps import GroupMaps, radius
from .group.survey import Survey, survey
from .head.leadfield import Leadfield, template_forward
from .inputs.keywords import Seed, generator
from .inputs.options import Options
from .inputs.participants import MIN_PARTICIPANTS
from .search.effects import Search
from .session.judging import Streams, best_sources, judge_each
from .session.reading import read_sessions
from .session.request import check_request
from .simulation.linking import BroadEffect, Link, Rhythms
from .simulation.planting import as_trials
from .simulation.truth import Truth
from .utils.docs import fill_doc
from .utils.linear import medoid
from .utils.messages import (
    Summarised,
    Verbose,
    check_count,
    check_number,
    check_type,
    log_level,
    quiet,
)
from .utils.parallel import count_workers, run_tasks, single_threaded
from .utils.terms import SUPPORTED, counted
from .verdict.rules import judge

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# --- What `plan_study` returns.

_ASSUMED = "{fmin:g}-{fmax:g} Hz, link {link}, stimulus {stimulus:g}, slope {slope:g}"


@fill_doc
@dataclass(eq=False, repr=False)
class StudyPlan(Summarised):
    """The power of a study, against its trials and participants.

    Attributes
    ----------
    rows : list of dict
        Those of `to_data_frame`.
    params : dict
        What was assumed, and the number of the pilot's trials as ``n_recorded``.
    """

    rows: list[dict[str, float]]
    params: dict[str, Any]

    @property
    def _assumed(self) -> str:
        broad = self.params.get("broad")
        return _ASSUMED.format(**self.params) + (f", {broad} task effect" if broad else "")

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        table, n_recorded = self.to_data_frame(), self.params["n_recorded"]
        lines, offset = [("assumed", self._assumed)], self.params.get("offset")
        beamformer = f"a beamformer {1000 * (offset or 0):g} mm off its place"
        lines.append(("cause", "its true filter" if offset is None else beamformer))
        for size, rows in table.groupby("n_participants"):
            cells = [
                f"{row.n_trials} trials: {row.power:.0%} ({100 * row.low:.0f}-{100 * row.high:.0f})"
                for row in rows.itertuples()
            ]
            lines.append((counted(size, "participant"), "; ".join(cells)))
        if table.n_trials.max() > n_recorded:
            lines.append(("note", f"The pilot has {n_recorded} trials. More are extrapolated."))
        return "MERLiN plan | power, with its 95% interval", lines

    def to_data_frame(self) -> pd.DataFrame:
        """Return a row for each combination.

        Returns
        -------
        table : pandas.DataFrame
            ``n_trials`` per participant and ``n_participants``; the ``power``, from 0 to 1; and
            ``low`` and ``high``, its 95% interval for this pilot.
        """
        return pd.DataFrame(self.rows)

    def plot(self, *, show: bool = True) -> "Figure":
        """Draw the power against the trials, with a line for each number of participants.

        Parameters
        ----------
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            With the intervals, and a line at 80%.
        """
        from .viz.studies import plot_plan

        return plot_plan(self.to_data_frame(), self._assumed, show)


# --- Simulated sessions of a pilot's own sources, analysed alone and surveyed for a group.

_N_PLACES = 5  # at about the right distance from the cause, among which one is drawn


class Simulated(NamedTuple):
    """One session's outcome. What was not asked for is None."""

    supported: bool | None
    survey: Survey | None
    effect: np.ndarray  # its true position


@dataclass(frozen=True)
class Simulator:
    """What all sessions of a plan share."""

    rhythms: Rhythms
    link: Link
    task: BroadEffect
    head: mne.Forward
    places: SearchGrid | None  # None if no group is planned
    alone: bool  # whether single sessions are planned
    alpha: float
    offset: float | None  # m by which the beamformer misses the cause; None takes its true filter

    def run(self, task: tuple[int, int]) -> Simulated:
        """Link a pair of sources in this many trials, by this seed."""
        n_trials, seed = task
        cutting, rng, pointing = np.random.default_rng(seed).spawn(3)
        band = self.rhythms.band
        supported = found = None
        with quiet():
            with single_threaded():
                stretch = self.rhythms.stretch(n_trials, cutting)
                epochs, truth = self.link.impose(stretch, self.task, rng)
            given = epochs, truth.stim, self._beamformer(epochs, truth, pointing)
            options = Options(alpha=self.alpha, cause_band=self.link.cause_band, n_folds=0)
            session = read_sessions(check_request(*given, band.fmin, band.fmax, options))[0]
            if self.alone:
                links, streams = session.links(), Streams.of(rng)
                solutions = Search(links, 1).run(streams.fitting)
                hypotheses = best_sources(session, links, solutions, {"n_effects": 1})
                supported = judge_each(hypotheses, streams)[0].supported
            if self.places is not None:
                # A study places the sources in its head, where `assess` takes a sphere.
                options = replace(options, forward=self.head)
                placed = check_request(*given, band.fmin, band.fmax, options)
                request = replace(session.request, settings=placed.settings, head=placed.head)
                session = replace(session, request=request)
                links = session.links(in_study=True)
                found = survey(session, links, self.places, self.places.mni, detailed=False)
        return Simulated(supported, found, truth.positions["effect"])

    def _beamformer(self, epochs: mne.BaseEpochs, truth: Truth, rng: np.random.Generator) -> Any:
        """Return the filter that a user would have: an LCMV in the head model, a little off."""
        if self.offset is None:
            return truth.v
        points, band = self.head["source_rr"], self.link.band_of_cause(self.rhythms.band)
        dipole = (
            Leadfield.of(self.head, epochs.info)
            .grid.fit(truth.patterns["cause"][None])
            .positions[0]
        )
        misses = np.abs(np.linalg.norm(points - dipole, axis=1) - self.offset)
        where = rng.choice(points[np.argsort(misses)[: _N_PLACES if self.offset else 1]])
        return make_cause_filter(epochs, self.head, where, band.fmin, band.fmax, adapt=False)


def as_participants(
    sessions: list[Simulated], places: SearchGrid, offsets: np.ndarray
) -> GroupMaps:
    """Shift each session's maps so that its effect lies at its offset from one common place."""
    effects = np.array([each.effect for each in sessions])
    common = medoid(effects)
    tree, shifted = KDTree(places.positions), []
    for each, shift in zip(sessions, effects - (common + offsets)):
        assert each.survey is not None
        taken_from = tree.query(places.positions + shift)[1]
        maps = {name: values[:, taken_from] for name, values in each.survey.maps.items()}
        shifted.append([replace(each.survey, maps=maps)])
    return GroupMaps.of(shifted)


# --- From simulated sessions to power, with its interval.

_STUDIES_PER_SESSION = 5  # drawn for the estimate: enough that the sessions are what limits it
_MAX_RESAMPLES = 40  # of the sessions, and as many studies from each, for the interval
_PLACE_RESAMPLES = 20  # of each study, for its radius; their noise averages out over the studies


class Power(NamedTuple):
    """The share of simulations that were supported, and its 95% interval."""

    power: float
    low: float
    high: float


def of_sessions(share: float, n_sessions: int) -> Power:
    """Return Wilson's interval."""
    test = scipy.stats.binomtest(round(share * n_sessions), n_sessions)
    low, high = test.proportion_ci(method="wilson")
    return Power(share, min(share, float(low)), max(share, float(high)))


@single_threaded()
def of_studies(places: SearchGrid, alpha: float, task: tuple[GroupMaps, int, int]) -> Power:
    """Draw studies of this many participants from a pool, by this seed.

    Studies from one pool share its luck, so the interval comes from resampling the pool itself. It
    is never narrower than that of as many single sessions.
    """
    pool, n_participants, seed = task
    rng, everyone = np.random.default_rng(seed), np.arange(len(pool))

    def share(members: np.ndarray, n_studies: int) -> float:
        drawn = rng.choice(members, (n_studies, n_participants))
        testable = (rows for rows in drawn if np.ptp(rows))  # one session alone has no others
        return sum(_is_supported(pool, rows, places, alpha, rng) for rows in testable) / n_studies

    least = of_sessions(share(everyone, _STUDIES_PER_SESSION * len(pool)), len(pool))
    count = min(len(pool), _MAX_RESAMPLES)
    resampled = [share(rng.choice(everyone, len(pool)), count) for _ in range(count)]
    low, high = np.quantile(resampled, [0.025, 0.975])
    return Power(least.power, min(least.low, float(low)), max(least.high, float(high)))


def _is_supported(
    pool: GroupMaps, rows: np.ndarray, places: SearchGrid, alpha: float, rng: np.random.Generator
) -> bool:
    """Judge a study as `assess_group` does. The radius is slow, so it is left until it matters."""
    group = pool[rows]
    tested = examine(group, places, choose(group, places, rows), alpha)
    if judge(tested.findings, alpha).word != SUPPORTED:
        return False
    uncertainty = radius(group, places, tested.choice.mni[0], _PLACE_RESAMPLES, rng)
    return judge(with_radius(tested.findings, uncertainty), alpha).word == SUPPORTED


# --- How many trials and participants does a study need?

_MIN_TRIALS = 15  # fewer leave no test its degrees of freedom
_MIN_SIMULATIONS = 4  # a pool from which studies can be drawn at all
_MIN_ALPHA = 0.001  # what the default number of permutations resolves
_MAX_JITTER = 0.05  # m; more is no shared place
_SESSIONS_PER_CHUNK = 4  # the pilot travels to a worker with each chunk


@fill_doc
def plan_study(
    pilot: mne.io.BaseRaw | mne.BaseEpochs,
    fmin: float,
    fmax: float,
    *,
    n_trials: int | Sequence[int] = (30, 60, 120),
    n_participants: int | Sequence[int] = (1, 5, 10, 20),
    stimulus: float = 0.3,
    slope: float = 1.0,
    link: str = "chain",
    cause_band: tuple[float, float] | None = None,
    bypass: float = 0.0,
    broad: str | None = None,
    broad_gain: float = 0.2,
    jitter: float = 0.01,
    offset: float | None = 0.01,
    duration: float | None = None,
    forward: mne.Forward | None = None,
    alpha: float = 0.05,
    n_simulations: int = 20,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
) -> StudyPlan:
    """Estimate the power to support a chain, against trials and participants.

    Each simulated session links a pair of the pilot's own sources, as
    `~mne_merlin.simulation.link_sources` does. One participant is judged by `assess`, and several
    by `assess_group`, with their maps shifted to a common location. Real participants differ more
    than one pilot's sources do, so plan with a margin.

    Parameters
    ----------
    pilot : mne.io.Raw | mne.Epochs
        EEG or MEG from your set-up, with or without a task. It is never modified.
    fmin, fmax : float
        The band, in Hz.
    n_trials : int | list of int
        The numbers of trials to try. For more than the pilot has, its trials are reused with their
        sources recombined.
    n_participants : int | list of int
        The numbers of participants to try: 1, or at least 3.
    stimulus : float
        The stimulus, -1 or +1, multiplies the cause's amplitude by ``exp(stimulus * S)``.
    slope : float
        The slope of the effect's log amplitude on the cause's. A modest link has 0.5, and an
        inhibitory one has a negative slope.
    link, cause_band, bypass, broad, broad_gain
        As in `~mne_merlin.simulation.link_sources`. ``link="envelope"`` acts from moment to moment,
        and ``"chain"`` only from trial to trial. With no chain, the power is the rate of false
        claims.
    jitter : float
        The standard deviation of the effect's location between participants, in metres on each
        axis.
    offset : float | None
        Each session is analysed through an LCMV beamformer that points this many metres beside the
        cause, as a coordinate from a paper would. None takes the cause's true filter, which you
        have only if the filter defines the cause, as in neurofeedback.
    duration : float | None
        The length of the trials that a Raw is cut into, in seconds. None is 4.
    forward : mne.Forward | None
        The pilot's head. None is the template.
    alpha : float
        The level of the tests.
    n_simulations : int
        The number of sessions to simulate for each number of trials. More give narrower intervals.
    %(n_jobs)s
    rng : int | numpy.random.Generator | None
        The seed of the simulations.
    %(verbose)s

    Returns
    -------
    plan : StudyPlan
        The power of each combination, with its interval.

    See Also
    --------
    assess : Test whether the chain is supported.
    assess_group : Test one effect that participants share.
    mne_merlin.simulation.link_sources : Link two of a recording's own rhythms.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> pilot = mm.datasets.load_rest(0)
    >>> plan = mm.plan_study(pilot, 8, 30, n_trials=60, duration=2.0, n_simulations=5, rng=0)
    >>> fig = plan.plot(show=False)
    """
    trial_counts = _counts("n_trials", n_trials, _MIN_TRIALS)
    sizes = _counts("n_participants", n_participants, 1)
    if any(1 < size < MIN_PARTICIPANTS for size in sizes):
        raise ValueError(f"n_participants must be 1, or at least {MIN_PARTICIPANTS}, got {sizes}.")
    imposed = Link(link, stimulus, slope, bypass, cause_band=cause_band)
    task = BroadEffect(broad, broad_gain, 0.0)
    jitter = check_number("jitter (in metres)", jitter, 0, _MAX_JITTER)
    offset = (
        offset if offset is None else check_number("offset (in metres)", offset, 0, _MAX_JITTER)
    )
    alpha = check_number("alpha", alpha, _MIN_ALPHA, 0.25)
    n_simulations = check_count("n_simulations", n_simulations, _MIN_SIMULATIONS)
    check_type("pilot", pilot, mne.io.BaseRaw | mne.BaseEpochs, "mne.io.Raw or mne.Epochs")
    count_workers(n_jobs)
    random = generator(rng)

    with log_level(verbose):
        with quiet():
            trials = as_trials("pilot", pilot, duration)
            rhythms = Rhythms.of(trials, fmin, fmax, None, forward, random, cause_band)
            head = template_forward(rhythms.info) if forward is None else forward
        places = SearchGrid.of(head, None) if sizes[-1] > 1 else None
        simulator = Simulator(rhythms, imposed, task, head, places, 1 in sizes, alpha, offset)
        pools = _simulate(simulator, trial_counts, n_simulations, random, n_jobs)
        found = _of_single_sessions(pools) if simulator.alone else {}
        if places is not None:
            found |= _of_groups(pools, sizes, places, jitter, alpha, random, n_jobs)
    rows = [
        {"n_trials": count, "n_participants": size, **found[count, size]._asdict()}
        for count, size in sorted(found)
    ]
    params: dict[str, Any] = {"fmin": float(fmin), "fmax": float(fmax), "jitter": jitter}
    params |= {"link": link, "stimulus": stimulus, "slope": slope, "bypass": bypass}
    params |= {"broad": broad, "broad_gain": broad_gain, "offset": offset}
    params["cause_band"] = None if cause_band is None else [float(end) for end in cause_band]
    params |= {"alpha": alpha, "n_simulations": n_simulations, "n_recorded": len(rhythms.data)}
    return StudyPlan(rows, params)


def _counts(name: str, values: Any, minimum: int) -> list[int]:
    listed = list(values) if np.ndim(values) else [values]
    if not listed:
        raise ValueError(f"{name} is empty. Give at least one number.")
    return sorted({check_count(name, value, minimum) for value in listed})


def _simulate(
    simulator: Simulator,
    trial_counts: list[int],
    n_simulations: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> dict[int, list[Simulated]]:
    """Return the sessions by their number of trials. Each number meets the same sources."""
    seeds = rng.integers(2**63, size=n_simulations).tolist()
    tasks = [(count, seed) for count in trial_counts for seed in seeds]
    done = run_tasks(
        Simulator.run, (simulator,), tasks, n_jobs, "MERLiN simulations", _SESSIONS_PER_CHUNK
    )
    pools: dict[int, list[Simulated]] = {count: [] for count in trial_counts}
    for (count, _), session in zip(tasks, done):
        pools[count].append(session)
    return pools


def _of_single_sessions(pools: dict[int, list[Simulated]]) -> dict[tuple[int, int], Power]:
    found = {}
    for count, pool in pools.items():
        n_supported = sum(bool(each.supported) for each in pool)
        found[count, 1] = of_sessions(n_supported / len(pool), len(pool))
    return found


def _of_groups(
    pools: dict[int, list[Simulated]],
    sizes: list[int],
    places: SearchGrid,
    jitter: float,
    alpha: float,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> dict[tuple[int, int], Power]:
    """All cells share their random numbers, so that they differ by their sizes alone."""
    offsets = jitter * rng.standard_normal((len(next(iter(pools.values()))), 3))
    groups = {count: as_participants(pool, places, offsets) for count, pool in pools.items()}
    seed = int(rng.integers(2**63))
    cells = [(count, size) for count in pools for size in sizes if size > 1]
    tasks = [(groups[count], size, seed) for count, size in cells]
    found = run_tasks(of_studies, (places, alpha), tasks, n_jobs, "MERLiN studies")
    return dict(zip(cells, found))
