"""One session's paths to every place of the study."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._files import PathLike
from ..core.search import Search
from ..core.stats import residuals, span, zscore
from ..core.threads import single_threaded
from ..evidence import share
from ..evidence.first_link import first_correlation
from ..evidence.fluctuation import shared_factors
from ..evidence.folds import Plan
from ..evidence.options import AssessOptions
from ..evidence.procedure import Streams, plan_tests
from ..evidence.sources import separate
from ..head import leadfield
from ..inputs import recording
from ..inputs.keywords import checked, complete
from ..inputs.memory import Load
from ..inputs.session import Session, prepare
from .beamformers import N_ORIENTATIONS
from .blending import Blender, Priors
from .candidates import Candidates
from .cause import can_unload, clean_cause
from .options import StudyOptions
from .places import head_for

SIGNS = (1, -1)  # of the link from the cause to the effect: the first axis of every map
_MIN_DOF = 10  # with fewer, a session's slopes are so wild that they only add noise
_RECORDED = ("drift", "external")


@dataclass(frozen=True)
class Survey:
    """Standardised slopes. Each map is (n_signs, n_places)."""

    MAPS = ("link", "link_error", "total", "total_error", "tissue", "artefact", "offset")

    first_link: float  # the correlation of the stimulus and the cause
    first_error: float  # its standard error
    cause_slope: float  # of the cause on the stimulus, in all trials
    link: np.ndarray  # of the effect on the cause, given the stimulus and what sources share
    link_error: np.ndarray
    total: np.ndarray  # of the effect on the stimulus
    total_error: np.ndarray
    reliability: float  # of the cause, between the halves of trials
    tissue: np.ndarray  # whether what leads at a place is the cause's own tissue
    artefact: np.ndarray  # whether it is an eye or a muscle
    offset: np.ndarray  # from each place to what is blended there, in metres, on a last axis
    cause: np.ndarray  # per trial
    cause_place: np.ndarray  # MNI, in metres; NaN if it has no pattern
    dof: int
    faults: list[str]  # keys of `verdict.FAULTS`
    params: dict[str, Any]
    warnings: list[str]

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Survey":
        """Undo `storage.state_of`."""
        return cls(**state)


def survey_session(
    epochs: Any,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    places: np.ndarray,
    shared_head: mne.Forward,
    subjects_dir: PathLike | None,
    forward: mne.Forward | None = None,
    **given: Any,
) -> Survey:
    """Check and read a session, and survey it at these MNI places. ``forward`` is its own head."""
    if "alpha" in given:
        raise TypeError("alpha belongs to the whole study. Pass it to assess_group.")
    options = complete(AssessOptions, checked(StudyOptions, complete(StudyOptions, given)))
    recording.check_epochs(epochs)
    warnings: list[str] = []
    if forward is None:
        forward, warnings = head_for(epochs.info, options["picks"], shared_head)
    leadfield.check_forward(forward)
    options["forward"] = forward
    load = Load(n_dipoles=N_ORIENTATIONS * len(places))
    session = prepare(epochs, stim, v, fmin, fmax, options, load, split=True)
    # Only the look for a clustered stimulus draws numbers, so one seed serves every session.
    plan, circumstances = plan_tests(session, options, Streams.of(0))
    _check_design(session, plan)
    faults = {
        "clustered": circumstances.clustered,
        "unplaced": circumstances.unplaced,
        "too_early": session.trials.precedes_cause,
    }
    with single_threaded():
        found, faults["artefact"] = _measure(session, plan, forward, places, subjects_dir)
    params = {key: options[key] for key in _RECORDED} | {"n_channels": session.info["nchan"]}
    params |= {"n_trials": len(session.trials), "runs": session.runs is not None}
    params["unloaded"] = can_unload(session.trials)
    return Survey(
        **found,
        faults=[name for name, holds in faults.items() if holds],
        params=session.params | params,
        warnings=warnings + session.warnings,
    )


def _check_design(session: Session, plan: Plan) -> None:
    stim = session.trials.stim
    if stim.shape[1] > 1:
        raise ValueError(
            f"stim has {stim.shape[1] + 1} categories, but paths are averaged over participants "
            "along one contrast. Keep two conditions, or give each a number."
        )
    if (dof := len(stim) - span(stim, plan.nuisance).shape[1] - 1) < _MIN_DOF:
        raise ValueError(
            f"epochs has too few trials: {len(stim)} leave {dof} degrees of freedom after the "
            f"stimulus, the cause, runs and covariates, and {_MIN_DOF} are needed."
        )
    if np.abs(residuals(stim, plan.nuisance)).max() < 1e-9:
        raise ValueError("stim does not vary within runs, so their means take its effect away.")


def _measure(
    session: Session, plan: Plan, head: mne.Forward, places: np.ndarray, folder: PathLike | None
) -> tuple[dict[str, Any], bool]:
    """Return the measured fields of a survey, and whether the cause is an artefact."""
    trials, nuisance = session.trials, plan.nuisance
    search = Search(trials, session.settings, 1)
    sources = separate(search)
    cause = clean_cause(search, sources.cause)
    candidates = Candidates.of(session, sources, cause, head, folder)
    shared = shared_factors(sources.levels[:, ~sources.own_tissue], trials.stim, nuisance)
    dof = len(trials) - span(trials.stim, nuisance, shared).shape[1] - 1

    stim, level = (zscore(residuals(x, nuisance)) for x in (trials.stim[:, 0], cause.level))
    priors = Priors.of(candidates.own_places, candidates.dipoles, places)
    blender = Blender.of(residuals(candidates.levels(session), nuisance), level, dof, priors)
    maps = []
    for sign in SIGNS:
        orientations, leaders = blender.leaders(sign)
        tissue, artefact = candidates.impostors(orientations, trials.covs.mean)
        paths = _regress(blender.blend(sign), stim, level, nuisance, shared)
        paths |= {"tissue": tissue[leaders], "artefact": artefact[leaders]}
        maps.append(paths | {"offset": blender.offsets(sign)})

    r, first_dof = first_correlation(session, plan, cause.level)
    reliable = share.reliability(cause, lambda values: values, trials.stim, nuisance, shared)
    found = {name: np.array([each[name] for each in maps]) for name in maps[0]}
    return found | {
        "first_link": r,
        "first_error": float(np.sqrt((1 - r**2) / max(first_dof, 1))),
        "cause_slope": float(stim @ level / (stim @ stim)),
        "reliability": float(reliable.estimate),
        "cause": cause.level,
        "cause_place": candidates.cause_place,
        "dof": dof,
    }, candidates.cause_artefact


def _regress(
    effects: np.ndarray,
    stim: np.ndarray,
    cause: np.ndarray,
    nuisance: np.ndarray,
    shared: np.ndarray,
) -> dict[str, np.ndarray]:
    link, link_error = _slopes(effects, cause, stim, nuisance, shared)
    total, total_error = _slopes(effects, stim, nuisance)
    return {"link": link, "link_error": link_error, "total": total, "total_error": total_error}


def _slopes(
    values: np.ndarray, predictor: np.ndarray, *given: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the slope of each column on a predictor, and its standard error."""
    left = residuals(predictor, *given)
    spread = max(left @ left, 1e-12)
    dof = len(values) - span(predictor, *given).shape[1]
    noise = np.sum(residuals(values, predictor, *given) ** 2, axis=0) / dof
    return left @ values / spread, np.sqrt(noise / spread)
