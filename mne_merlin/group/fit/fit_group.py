"""Judge many sessions, each by itself."""

from functools import partial
from operator import attrgetter
from typing import Any, Unpack

from ..._files import PathLike
from ..._messages import Verbose, log_level, warn
from ...checking.keywords import complete, takes_options
from ...checking.seeds import Seed, generator
from ...checking.settings import search_settings
from ...evidence.assessment import Assessment, Streams
from ...evidence.options import AssessOptions, check_evidence_options, describe
from ...evidence.record import Evidence
from ...results.records import from_state, to_state
from .. import copies
from ..runner.sessions import Analysis, Job, Sessions, Task, by_name, run_sessions
from .record import Group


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
        Each finished session is kept here, and a later call reads it back unless something that it
        depends on has changed. To find that out, the session is loaded and checked again.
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
    # One seed serves every session, so that none depends on which others there are.
    common = {"fmin": fmin, "fmax": fmax, "n_effects": n_effects, **options}
    common |= {"rng": None if rng is None else _seed(rng)}
    tasks = [Task(name, session, {}) for name, session in named.items()]
    with log_level(verbose):
        finished = run_sessions(_ASSESSMENT, tasks, common, folder, n_jobs)
    group = Group(finished.values, finished.failures)
    for name, original in group.copies.items():
        message = f"{copies.told(name, original)} The test of the group counts them once."
        group.results[name].warnings.append(message)
        warn(message)
    return group


def _seed(rng: Seed) -> int:
    return int(generator(rng).integers(2**63))


def _check(
    epochs: Any,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    rng: Seed,
    n_effects: int,
    n_jobs: int | None = 1,
    **given: Any,
) -> Job[Evidence]:
    options = complete(AssessOptions, given)
    assessment = Assessment.of(epochs, stim, v, fmin, fmax, options, n_effects, n_jobs)
    seed = None if rng is None else _seed(rng)  # with none, any kept outcome serves
    request, options = assessment.request, assessment.options
    inputs = request, describe(options), options["n_folds"], options["forward"], n_effects, seed
    return Job((*inputs, assessment.target), lambda: assessment.run(Streams.of(seed))[0])


_ASSESSMENT = Analysis(
    "evidence", _check, attrgetter("result.warnings"), to_state, partial(from_state, Evidence)
)
