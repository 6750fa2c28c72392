"""Judge many sessions, each by itself."""

from typing import Any, Unpack

from .._files import PathLike
from .._messages import Verbose, log_level
from ..evidence.options import AssessOptions, check_evidence_options
from ..evidence.procedure import assess_silently
from ..evidence.record import Evidence, from_state, to_state
from ..inputs.keywords import complete, takes_options
from ..inputs.seeds import Seed, generator
from ..inputs.settings import search_settings
from .record import Group
from .sessions import Analysis, Sessions, Task, by_name, run_sessions, warn_by_session


@takes_options(n_bootstrap=0)
def fit_group(
    sessions: Sessions,
    fmin: float,
    fmax: float,
    *,
    n_effects: int = 1,
    folder: PathLike | None = None,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
    **options: Unpack[AssessOptions],
) -> Group:
    """Fit and assess many sessions. One that fails is reported, and the rest are kept.

    Each session gets a verdict of its own. `assess_group` tests one effect that all share.

    Parameters
    ----------
    sessions : mapping | list
        By name, or numbered from 0. Each is a tuple ``(epochs, stim, v)``; or a dict with those
        keys and any options of its own, such as ``blocks``; or a function that loads either, so
        that only a worker holds the data.
    fmin, fmax : float
        The band, in Hz.
    n_effects : int
        As in `assess`. The first of them is kept.
    folder : path-like | None
        Each finished session is kept here, and a later call reads it back unless its data, its
        options or the release have changed. To find that out, the session is loaded again.
    n_jobs : int | None
        The number of sessions analysed at once, through joblib.
    rng, verbose
        As in `assess`.
    **options

    Returns
    -------
    group : Group
        The sessions' evidence and failures.
    """
    named = by_name(sessions)
    # A mistake that all sessions share is raised at once.
    search_settings(check_evidence_options(options))
    seeds = generator(rng).integers(2**63, size=len(named)).tolist()
    tasks = []
    for (name, session), seed in zip(named.items(), seeds):
        keyed, unkeyed = ({}, {"rng": seed}) if rng is None else ({"rng": seed}, {})
        tasks.append(Task(name, session, keyed, unkeyed))
    common = {"fmin": fmin, "fmax": fmax, "n_effects": n_effects, **options}
    with log_level(verbose):
        finished = run_sessions(_ASSESSMENT, tasks, common, folder, n_jobs)
    warn_by_session({name: each.result.warnings for name, each in finished.values.items()})
    return Group(finished.values, finished.failures)


def _assess(
    epochs: Any,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    rng: Seed,
    n_effects: int,
    n_jobs: int | None = 1,
    **given: Any,
) -> Evidence:
    options = complete(AssessOptions, given)
    return assess_silently(epochs, stim, v, fmin, fmax, options, rng, n_effects, n_jobs)[0]


_ASSESSMENT = Analysis("evidence", _assess, to_state, from_state)
