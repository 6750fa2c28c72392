"""`assess_group` and `fit_group`: many sessions, tested together or one by one."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

import mne

from .assessment import assess_request
from .group.across import conclude
from .group.grid import SearchGrid
from .group.runner import Job, run_sessions
from .group.survey import Survey, check_session
from .head import source_space
from .inputs.keywords import Seed, generator, takes_options
from .inputs.memory import MAX_RESAMPLES
from .inputs.options import ASSESS, STUDY, Options, check_forward
from .inputs.participants import (
    Sessions,
    by_name,
    check_heads,
    copy_warning,
    declared_participants,
    sessions_by_participant,
)
from .records.evidence import Evidence
from .records.group import Group
from .records.study import Study
from .session.judging import Streams, described_tests
from .session.request import check_request, check_tests
from .session.target import check_target
from .utils.files import PathLike
from .utils.messages import Verbose, check_count, log_level, warn

if TYPE_CHECKING:
    from .inputs.completion import AssessOptions, StudyOptions

# --- Find the effect that participants share, and test the chain across them.

_OF_THE_STUDY = ("alpha", "allow", "bursts_are_noise", "target")  # no session may have its own


@takes_options(STUDY)
def assess_group(
    sessions: Sessions,
    forward: mne.Forward | Mapping[Any, mne.Forward],
    fmin: float,
    fmax: float,
    *,
    participants: Any = None,
    n_bootstrap: int = 500,
    folder: PathLike | None = None,
    subjects_dir: PathLike | None = None,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
    **options: "Unpack[StudyOptions]",
) -> Study:
    """Test stimulus → cause → effect across participants, for an effect at a shared location.

    To avoid circularity, each participant is tested at the location that is best in all the other
    participants, or at the ``target``. The test is about the average participant. No session needs
    to show the chain by itself, and one strong session is not enough.

    Parameters
    ----------
    sessions : mapping | list
        The sessions by name, or a list, in which they are numbered from 0. Each is a tuple
        ``(epochs, stim, v)``, as `assess` takes them; or a dict with those keys and any options of
        its own, such as ``"runs"``, ``"forward"`` or ``"participant"``; or a function that loads
        either. The stimulus must be the same two labels in all, or numbers in all.
    forward : mne.Forward | mapping
        The head model in which the effect's location is reported. It also serves for each session
        that has none of its own, if it describes that session's sensors. The template head serves
        for the rest. A mapping gives each session its head model by name, and the first of them is
        the study's.
    fmin, fmax : float
        The band, in Hz.
    %(participants)s
    %(folder)s
    rng : int | numpy.random.Generator | None
        The seed of the bootstrap. If None, a fixed seed is used, so that the same data get the same
        verdict.
    **options
    n_bootstrap : int
        The number of bootstrap samples of the participants, which give the uncertainty of the
        location. The verdict always uses at least 200. With 0, the radius is not reported.
    subjects_dir : path-like | None
        The FreeSurfer subjects folder, which is needed to convert heads other than the template to
        MNI space. A head with no MRI there is aligned to the template by its fiducials, with a
        warning.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    study : Study
        The verdict, the effect's location, and each participant's paths.

    See Also
    --------
    fit_group : Test each session by itself.
    mediate_group : Mediation of a behavioural outcome, across participants.
    plan_study : Estimate statistical power from a pilot recording.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> sessions = []
    >>> for seed in range(4):
    ...     epochs, truth, forward = mm.simulation.neurofeedback_session(rng=seed)
    ...     sessions.append((epochs, truth.stim, truth.v))
    >>> study = mm.assess_group(sessions, forward, fmin=55, fmax=85)
    >>> len(study.to_data_frame())  # a row for each participant
    4
    >>> tests = study.tests()
    """
    named, given = by_name(sessions), Options(**options)
    head, own_heads = _heads(forward, named)
    declared = declared_participants(participants, list(named), not isinstance(sessions, Mapping))
    tests = given.named(("alpha", "bursts_are_noise")) | {"allow": list(given.allow)}
    tests["n_bootstrap"] = check_count("n_bootstrap", n_bootstrap, 0, MAX_RESAMPLES)
    random = generator(0 if rng is None else rng)
    with log_level(verbose):
        subjects_dir = subjects_dir or mne.get_config("SUBJECTS_DIR")  # a worker's may be stale
        places = SearchGrid.of(head, subjects_dir)
        remarks = () if places.own_mri else (source_space.no_mri(head, subjects_dir),)
        for remark in remarks:
            warn(remark)
        common = options | {"fmin": fmin, "fmax": fmax, "subjects_dir": subjects_dir}
        common |= {"forward": None, "places": places, "shared_head": head}
        surveys, failures, whose = run_sessions(
            check_session, Survey, named, common, folder, n_jobs, _OF_THE_STUDY, own_heads
        )
    signatures = {name: each.signature for name, each in surveys.items()}
    members = sessions_by_participant(signatures, whose | declared, failures)
    study = conclude(surveys, members, failures, places, tests, random, remarks)
    for message in study.mediation.warnings if study.mediation else ():
        warn(message)
    return study


def _heads(forward: Any, named: dict[Any, Any]) -> tuple[mne.Forward, Any]:
    """Return the study's head, and each session's by name if they have their own."""
    if check_heads(forward, list(named)):
        check_forward(forward)
        return forward, None
    for head in forward.values():
        check_forward(head)
    return next(iter(forward.values())), forward


# --- Judge many sessions, each by itself.


@takes_options(ASSESS, n_bootstrap=0)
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
    **options: "Unpack[AssessOptions]",
) -> Group:
    """Fit and assess many sessions. One that fails is reported, and the rest are kept.

    Each session gets a verdict of its own. `assess_group` tests one effect that all share.

    Parameters
    ----------
    sessions : mapping | list
        The sessions by name, or a list, in which they are numbered from 0. Each is a tuple
        ``(epochs, stim, v)``; or a dict with those keys and any options of its own, such as
        ``blocks``; or a function that loads either, so that only a worker holds the data.
    fmin, fmax : float
        The band, in Hz.
    %(folder)s
    rng : int | numpy.random.Generator | None
        The seed of the permutations and resamples. It gives the same result for any ``n_jobs``.
    **options
    n_effects : int
        The p-values are corrected for this number of effects. The first of them is kept.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    group : Group
        The sessions' evidence and failures.

    See Also
    --------
    assess : Test whether the chain is supported.
    assess_group : Test one effect that participants share.

    References
    ----------
    %(Weichwald)s

    Examples
    --------
    >>> import mne_merlin as mm
    >>> sessions = []
    >>> for seed in range(2):
    ...     epochs, truth, forward = mm.simulation.neurofeedback_session(rng=seed)
    ...     sessions.append((epochs, truth.stim, truth.v))
    >>> group = mm.fit_group(sessions, fmin=55, fmax=85, n_bootstrap=0, rng=0)
    >>> len(group.to_data_frame())  # a row for each session
    2
    """
    named = by_name(sessions)
    # A mistake that all sessions share is raised at once.
    check_tests(Options(**options), n_effects, n_jobs)
    # One seed serves every session, so that none depends on which others there are.
    common = {"fmin": fmin, "fmax": fmax, "n_effects": n_effects, **options}
    common |= {"rng": None if rng is None else _seed(rng), "n_jobs": 1}
    with log_level(verbose):
        evidence, failures, _ = run_sessions(_check, Evidence, named, common, folder, n_jobs)
    group = Group(evidence, failures)
    for name, original in group.copies.items():
        message = f"{copy_warning(name, original)} The test of the group counts them once."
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
    n_jobs: int | None,
    options: Options,
) -> Job[Evidence]:
    load = check_tests(options, n_effects, n_jobs)
    request = check_request(epochs, stim, v, fmin, fmax, options, load)
    target = check_target(request)
    seed = None if rng is None else _seed(rng)  # with none, any kept outcome serves
    tests = described_tests(options), options.n_folds, options.n_bootstrap, n_effects, seed
    return Job(
        (request, target, tests),
        lambda: assess_request(request, target, n_effects, n_jobs, Streams.of(seed))[0],
    )
