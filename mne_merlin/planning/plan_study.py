"""How many trials and participants does a study need?"""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from .._messages import Verbose, check_count, check_number, check_type, log_level, quiet
from .._parallel import count_workers, run_tasks
from ..checking.seeds import Seed, generator
from ..group.assess.search_grid import SearchGrid
from ..group.identity import MIN_PARTICIPANTS
from ..head.template import template_forward
from ..simulation.background import as_trials
from ..simulation.broad import BroadEffect
from ..simulation.linking import Link
from ..simulation.rhythms import Rhythms
from . import power
from .record import StudyPlan
from .sessions import Simulated, Simulator, as_participants

_MIN_TRIALS = 15  # fewer leave no test its degrees of freedom
_MIN_SIMULATIONS = 4  # a pool from which studies can be drawn at all
_MIN_ALPHA = 0.001  # what the default number of permutations resolves
_MAX_JITTER = 0.05  # m; more is no shared place
_SESSIONS_PER_CHUNK = 4  # the pilot travels to a worker with each chunk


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
    by `assess_group`, with their maps shifted to share a place. Real participants differ more than
    one pilot's sources do, so plan with a margin.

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
        Of the effect's log amplitude on the cause's.
    link, bypass, broad, broad_gain
        As in `~mne_merlin.simulation.link_sources`. With no chain, the power is the rate of false
        claims.
    jitter : float
        The standard deviation of the effect's place between participants, in metres on each axis.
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
        The sessions to simulate for each number of trials. More give narrower intervals.
    n_jobs, rng, verbose
        As in `assess`.

    Returns
    -------
    plan : StudyPlan
        The power of each combination, with its interval.
    """
    trial_counts = _counts("n_trials", n_trials, _MIN_TRIALS)
    sizes = _counts("n_participants", n_participants, 1)
    if any(1 < size < MIN_PARTICIPANTS for size in sizes):
        raise ValueError(f"n_participants must be 1, or at least {MIN_PARTICIPANTS}, got {sizes}.")
    imposed = Link(link, stimulus, slope, bypass)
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
            rhythms = Rhythms.of(trials, fmin, fmax, None, forward, random)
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


def _of_single_sessions(pools: dict[int, list[Simulated]]) -> dict[tuple[int, int], power.Power]:
    found = {}
    for count, pool in pools.items():
        n_supported = sum(bool(each.supported) for each in pool)
        found[count, 1] = power.of_sessions(n_supported / len(pool), len(pool))
    return found


def _of_groups(
    pools: dict[int, list[Simulated]],
    sizes: list[int],
    places: SearchGrid,
    jitter: float,
    alpha: float,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> dict[tuple[int, int], power.Power]:
    """All cells share their random numbers, so that they differ by their sizes alone."""
    offsets = jitter * rng.standard_normal((len(next(iter(pools.values()))), 3))
    groups = {count: as_participants(pool, places, offsets) for count, pool in pools.items()}
    seed = int(rng.integers(2**63))
    cells = [(count, size) for count in pools for size in sizes if size > 1]
    tasks = [(groups[count], size, seed) for count, size in cells]
    found = run_tasks(power.of_studies, (places, alpha), tasks, n_jobs, "MERLiN studies")
    return dict(zip(cells, found))
