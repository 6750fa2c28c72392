"""Find the effect that participants share, and test the chain across them."""

from collections.abc import Mapping
from typing import Any, Unpack

import mne
import numpy as np
from mne.minimum_norm import InverseOperator

from .._files import PathLike
from .._messages import Verbose, check_count, check_type, log_level
from .._version import __version__
from ..core.stats import medoid
from ..core.threads import single_threaded
from ..evidence.verdict import judge
from ..group.sessions import Analysis, Sessions, Task, by_name, run_sessions, warn_by_session
from ..head import leadfield, source_space
from ..inputs.keywords import checked, takes_options
from ..inputs.memory import MAX_RESAMPLES
from ..inputs.seeds import Seed, generator
from . import participants as people
from .across import examine
from .obstacles import faults_by_session, with_radius, with_sessions
from .options import StudyOptions
from .panel import Panel, radius
from .places import Places
from .record import Study
from .survey import Survey, survey_session

_SURVEY = Analysis("survey", survey_session, Survey.to_state, Survey.from_state)
_LEAST_RESAMPLES = 200  # for the verdict, which needs the place to be certain enough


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

    Each participant is tested at the place that the others choose. The claim is about the mean
    participant, so no session needs to show the chain by itself, and no single one can carry it.

    Parameters
    ----------
    sessions : mapping | list
        As in `fit_group`. Code the stimulus alike in all: as two conditions, or as numbers. A dict
        may also hold the session's own ``"forward"``, and its ``"participant"``.
    forward : mne.Forward | mapping
        The head in which the place is given. It models each session that has no head of its own,
        if it describes that session's sensors; the template head models the rest. A mapping gives
        each session its head by name, and the first of them is the study's.
    fmin, fmax : float
        The band, in Hz.
    participants : mapping | list | None
        Whose each session is, by its name or in order. A participant's sessions count as one.
        None takes each session for another person, unless it names its ``"participant"``.
    n_bootstrap : int
        The resamples of the participants, for the uncertainty of the place. The verdict rests on
        200 at least, and 0 leaves the radius unreported.
    folder : path-like | None
        As in `fit_group`.
    subjects_dir : path-like | None
        The FreeSurfer folder, through which heads other than the template are brought to MNI
        space. A head with no MRI there is taken for the template, by its fiducials.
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
    declared = people.declared(participants, named)
    n_bootstrap = check_count("n_bootstrap", n_bootstrap, 0, MAX_RESAMPLES)
    random = generator(0 if rng is None else rng)
    alpha, bursts_are_noise = given.pop("alpha"), given.pop("bursts_are_noise")
    with log_level(verbose):
        places = Places.of(head, subjects_dir)
        common = given | {"fmin": fmin, "fmax": fmax, "subjects_dir": subjects_dir}
        common |= {"places": places.mni, "shared_head": head}
        tasks = [Task(name, each, own_heads.get(name, {}), {}) for name, each in named.items()]
        finished = run_sessions(_SURVEY, tasks, common, folder, n_jobs)
    surveys = finished.values
    members = people.members(surveys, finished.participants | declared, finished.failures)
    faults = faults_by_session(surveys)
    warnings = {name: each.warnings + faults[name] for name, each in surveys.items()}
    warn_by_session(warnings)

    cause = _typical_cause(surveys)
    places = places.away_from(cause, max(each.params["min_distance"] for each in surveys.values()))
    with single_threaded():
        panel = Panel.of([[surveys[name] for name in names] for names in members.values()])
        tested = examine(panel, places, alpha, bursts_are_noise)
        mni = tested.choice.mni[0]
        uncertainty = radius(panel, places, mni, max(n_bootstrap, _LEAST_RESAMPLES), random)
    verdict = judge(with_radius(with_sessions(tested.findings, surveys), uncertainty), alpha)
    screening = tested.findings.screening
    params = {"version": __version__, "alpha": alpha, "bursts_are_noise": bursts_are_noise}
    params |= {"n_bootstrap": n_bootstrap and max(n_bootstrap, _LEAST_RESAMPLES)}
    params |= {"n_participants": len(panel), "n_places": len(places.rows)}
    params["noise_allowed_for"] = screening is not None and screening.corrected
    return Study(
        verdict=verdict.word,
        reasons=verdict.reasons,
        p_value=verdict.p_value,
        position=places.to_head(mni),
        radius=uncertainty if n_bootstrap else np.nan,
        mni=1000 * mni,
        region=source_space.region_at(mni),
        cause_mni=1000 * cause,
        numbers={name: row._asdict() for name, row in tested.findings.table.items()},
        paths=people.rows(members, surveys, tested),
        places_mni=1000 * places.mni,
        scores=panel.brain_map(tested.choice.signs[0]),
        sessions={name: each.params for name, each in surveys.items()},
        warnings=warnings,
        failures=finished.failures,
        params=params,
        responses=people.responses(members, surveys, tested),
    )


def _heads(forward: Any, named: dict[Any, Any]) -> tuple[mne.Forward, dict[Any, dict[str, Any]]]:
    """Return the study's head, and the argument that gives each session its own."""
    check_type("forward", forward, Mapping, "an mne.Forward, or a mapping of one per session")
    if isinstance(forward, mne.Forward | InverseOperator):
        leadfield.check_forward(forward)
        return forward, {}
    if missing := [name for name in named if name not in forward]:
        raise ValueError(f"forward has no head for the sessions {missing}. Add them.")
    for head in forward.values():
        leadfield.check_forward(head)
    return next(iter(forward.values())), {name: {"forward": forward[name]} for name in named}


def _typical_cause(surveys: Mapping[Any, Survey]) -> np.ndarray:
    """Return the place of the cause that lies nearest to all others, or NaN if none has one."""
    places = np.array([each.cause_place for each in surveys.values()])
    places = places[np.isfinite(places).all(axis=1)]
    if not len(places):
        return np.full(3, np.nan)
    return medoid(places)
