"""The same as `mediate`, across participants."""

from collections.abc import Mapping
from operator import attrgetter
from typing import Any, Unpack

from .. import saving
from .._files import PathLike
from .._messages import Verbose, log_level
from ..checking.keywords import checked, takes_options
from ..checking.seeds import Seed, generator
from ..evidence.assessment import Streams
from ..group import identity
from ..group.runner.sessions import Analysis, Job, Sessions, Task, by_name, run_sessions
from ..mediation.record import Mediation
from .estimates import Estimates, conclude
from .options import MediateOptions
from .session import Behaviour


@takes_options()
def mediate_group(
    sessions: Sessions,
    fmin: float,
    fmax: float,
    *,
    outcome: str | None = None,
    participants: Any = None,
    folder: PathLike | None = None,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
    **options: Unpack[MediateOptions],
) -> Mediation:
    """Estimate the mean participant's effects on an outcome, and the part through the cause.

    Parameters
    ----------
    sessions : mapping | list
        As in `fit_group`, but each is a dict with ``"epochs"``, ``"stim"``, ``"v"`` and
        ``"outcome"``, or a function that loads one. The outcome has the same units in all.
    fmin, fmax : float
        The cause's band, in Hz.
    outcome : str | None
        A column of the metadata, for each session that has no ``"outcome"`` of its own.
    participants, folder, n_jobs, verbose
        As in `assess_group`.
    rng : int | numpy.random.Generator | None
        Seeds the check of each stimulus's order. None is a fixed one.
    **options

    Returns
    -------
    mediation : Mediation
        The mean effects, tested across participants.
    """
    named, common = by_name(sessions), checked(MediateOptions, options)
    declared = identity.declared(participants, list(named), not isinstance(sessions, Mapping))
    alpha, tasks = common.pop("alpha"), [Task(name, each, {}) for name, each in named.items()]
    seed = int(generator(0 if rng is None else rng).integers(2**63))
    common |= {"fmin": fmin, "fmax": fmax, "outcome": outcome, "seed": seed}
    with log_level(verbose):
        finished = run_sessions(_ANALYSIS, tasks, common, folder, n_jobs)
    signatures = {name: each.signature for name, each in finished.values.items()}
    members = identity.members(signatures, finished.participants | declared, finished.failures)
    return conclude(finished.values, members, finished.failures, alpha)


def _check(
    epochs: Any, stim: Any, v: Any, fmin: float, fmax: float, outcome: Any, seed: int, **given: Any
) -> Job[Estimates]:
    if outcome is None:
        raise TypeError("The session lacks its 'outcome'. Pass a dict with that key too.")
    if "alpha" in given:
        raise TypeError("alpha belongs to the whole study. Pass it to mediate_group.")
    behaviour = Behaviour.of(epochs, stim, v, outcome, fmin, fmax, given)
    return Job((behaviour, seed), lambda: Estimates.of(*behaviour.measure(Streams.of(seed))))


def _from_state(state: dict[str, Any]) -> Estimates:
    return Estimates(**state)


_ANALYSIS = Analysis("paths", _check, attrgetter("warnings"), saving.state_of, _from_state)
