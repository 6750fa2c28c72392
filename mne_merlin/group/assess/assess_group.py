"""Find the effect that participants share, and test the chain across them."""

from collections.abc import Mapping
from operator import attrgetter
from typing import Any, Unpack

import mne

from ..._files import PathLike
from ..._messages import Verbose, check_count, log_level, warn
from ...checking.keywords import checked, takes_options
from ...checking.memory import MAX_RESAMPLES
from ...checking.neighbours import check_forward
from ...checking.seeds import Seed, generator
from ...head import source_space
from .. import identity
from ..identity import check_heads
from ..runner.sessions import Analysis, Sessions, Task, by_name, run_sessions
from .conclusion import conclude
from .options import OF_THE_STUDY, StudyOptions
from .record import Study
from .search_grid import SearchGrid
from .survey import Survey, check_session

_SURVEY = Analysis(
    "survey", check_session, attrgetter("warnings"), Survey.to_state, Survey.from_state
)


@takes_options()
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
    **options: Unpack[StudyOptions],
) -> Study:
    """Test stimulus → cause → effect across participants, for an effect at a place they share.

    Each participant is tested at the place that the others choose, or at the ``target``. The claim
    is about the mean participant, so no session needs to show the chain by itself, and no single
    one can carry it.

    Parameters
    ----------
    sessions : mapping | list
        As in `fit_group`. The stimulus is the same two labels in all, or numbers in all. A dict
        may also hold the session's own ``"forward"``, and its ``"participant"``.
    forward : mne.Forward | mapping
        The head in which the place is given. It models each session that has no head of its own,
        if it describes that session's sensors; the template head models the rest. A mapping gives
        each session its head by name, and the first of them is the study's.
    fmin, fmax : float
        The band, in Hz.
    participants : mapping | list | None
        Whose each session is, by its name or in order; for a list of sessions, a table's column
        goes in order. A participant's sessions count as one.
        None takes each session for another person, unless it names its ``"participant"``.
    n_bootstrap : int
        The resamples of the participants, for the uncertainty of the place. The verdict rests on
        200 at least, and 0 leaves the radius unreported.
    folder : path-like | None
        As in `fit_group`.
    subjects_dir : path-like | None
        The FreeSurfer folder, through which heads other than the template are brought to MNI
        space. A head with no MRI there is taken for the template by its fiducials, with a warning.
    n_jobs : int | None
        The number of sessions analysed at once, through joblib.
    rng : int | numpy.random.Generator | None
        The seed of the resamples. None is a fixed one, so that the same data get the same verdict.
    verbose : bool | str | int | None
        MNE's log level.
    **options

    Returns
    -------
    study : Study
        The verdict, the place, and each participant's paths.
    """
    named, given = by_name(sessions), checked(StudyOptions, options)
    head, own_heads = _heads(forward, named)
    declared = identity.declared(participants, list(named), not isinstance(sessions, Mapping))
    tests = {name: given.pop(name) for name in OF_THE_STUDY}
    target = tests.pop("target")
    tests["n_bootstrap"] = check_count("n_bootstrap", n_bootstrap, 0, MAX_RESAMPLES)
    random = generator(0 if rng is None else rng)
    with log_level(verbose):
        subjects_dir = subjects_dir or mne.get_config("SUBJECTS_DIR")  # a worker's may be stale
        places = SearchGrid.of(head, subjects_dir)
        remarks = () if places.own_mri else (source_space.no_mri(head, subjects_dir),)
        for remark in remarks:
            warn(remark)
        common = given | {"fmin": fmin, "fmax": fmax, "subjects_dir": subjects_dir}
        common |= {"places": places, "shared_head": head, "study_target": target}
        tasks = [Task(name, each, own_heads.get(name, {})) for name, each in named.items()]
        finished = run_sessions(_SURVEY, tasks, common, folder, n_jobs)
    surveys = finished.values
    signatures = {name: each.signature for name, each in surveys.items()}
    members = identity.members(signatures, finished.participants | declared, finished.failures)
    return conclude(surveys, members, finished.failures, places, tests, random, remarks)


def _heads(forward: Any, named: dict[Any, Any]) -> tuple[mne.Forward, dict[Any, dict[str, Any]]]:
    """Return the study's head, and the argument that gives each session its own."""
    if check_heads(forward, list(named)):
        check_forward(forward)
        return forward, {}
    for head in forward.values():
        check_forward(head)
    return next(iter(forward.values())), {name: {"forward": forward[name]} for name in named}
