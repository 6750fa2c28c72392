"""One session's paths to every place of the study."""

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from ... import limits, saving
from ..._files import PathLike
from ..._messages import warn
from ...checking.bands import check_epochs
from ...checking.columns import against
from ...checking.keywords import checked, complete
from ...checking.memory import Load
from ...checking.neighbours import check_forward
from ...core.linear import residuals, slopes, span, zscore
from ...core.threads import single_threaded
from ...evidence.novelty import marks_of, refuse_marked
from ...evidence.options import AssessOptions
from ...evidence.target import check_target
from ...head import source_space
from ...reading.request import check_request
from ...reading.session import Session, read_sessions
from ...stats import breadth
from ...stats.design import Design
from ...stats.randomisation import first_correlation
from ...stats.reliability import reliabilities
from ...wording import objections
from ..copies import Signature
from ..runner.sessions import Job
from .beamformers import N_ORIENTATIONS
from .options import OF_THE_STUDY, StudyOptions
from .paths import path_maps
from .search_grid import SearchGrid, head_for
from .signals import Signals

_RECORDED = ("drift", "external")
# What changes its sign with the stimulus's.
_SIGNED = ("first_link", "cause_slope", "cause_response", "responses")
_SIGNED_MAPS = ("total", "reach", "response", "indirect", "bias", breadth.TYPICAL, breadth.NEARBY)


@dataclass(frozen=True)
class Survey:
    """Standardised slopes, and responses in log amplitude. Each map is (n_signs, n_places)."""

    first_link: float  # the correlation of the stimulus and the cause
    first_error: float  # its standard error
    cause_slope: float  # of the cause on the stimulus, in all trials
    reliability: float  # of the cause, between the halves of trials
    measurement_reliability: float  # the same, if only sampling noise counts
    # link: of the effect on the cause, given the stimulus and what sources share, with link_error.
    # total: of the effect on the stimulus, with total_error; reach is their correlation, and
    # response the same slope in log amplitude, as are indirect and bias of `Sizes`. Then the fields
    # of `Blends` that say what leads at a place, the entries of `Breadth.summary`, halves as from
    # `halves_given_cause`, and the estimates of `timing.ROWS`.
    maps: dict[str, np.ndarray]
    cause_response: float
    responses: np.ndarray  # of each separated source; NaN for the cause's own tissue
    cause: np.ndarray  # per trial, as it was given
    variances: np.ndarray  # of each channel, in the band
    cause_place: np.ndarray  # MNI, in metres; NaN if it has no pattern
    target_places: np.ndarray  # the same, in rows; none with no target
    marks: np.ndarray  # as from `marks_of`
    step: float  # of the z-scored stimulus, for which sizes are given
    dof: int
    faults: list[str]  # keys of `objections.FAULTS`
    params: dict[str, Any]
    warnings: list[str]

    @property
    def signature(self) -> Signature:
        """What its recording is known by."""
        return Signature.of(self.cause, self.variances, self.params)

    def turned(self, sign: int) -> "Survey":
        """Return the survey of the stimulus times this sign."""
        numbers = {name: sign * getattr(self, name) for name in _SIGNED}
        maps = self.maps | {name: sign * self.maps[name] for name in _SIGNED_MAPS}
        params = dict(self.params)
        if "conditions" in params:
            params["conditions"] = params["conditions"][::sign]
            params["contrast"] = against(params["conditions"])
        return replace(self, **numbers, maps=maps, params=params)

    def to_state(self) -> dict[str, Any]:
        """Return what is kept in a folder."""
        state = saving.state_of(self)
        maps = state.pop("maps")
        return state | saving.nest("maps", maps)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Survey":
        """Undo `to_state`."""
        maps = saving.unnest("maps", state)
        return cls(maps=maps, **state)


def check_session(
    epochs: Any,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    places: SearchGrid,
    shared_head: mne.Forward,
    subjects_dir: PathLike | None,
    forward: mne.Forward | None = None,
    study_target: Any = None,
    **given: Any,
) -> Job[Survey]:
    """Check a session for a survey at the shared head's places. ``forward`` is its own head."""
    for name in given.keys() & OF_THE_STUDY:
        raise TypeError(f"{name} belongs to the whole study. Pass it to assess_group.")
    options = complete(AssessOptions, checked(StudyOptions, complete(StudyOptions, given)))
    check_epochs(epochs)
    head = head_for(epochs.info, options["picks"], shared_head) if forward is None else forward
    check_forward(head)
    own = places if head is shared_head else SearchGrid.of(head, subjects_dir)
    if not own.own_mri:
        warn(source_space.no_mri(head, subjects_dir))
    options["forward"] = head
    load = Load(n_dipoles=N_ORIENTATIONS * len(places.rows))
    request = check_request(epochs, stim, v, fmin, fmax, options, load)
    target = check_target(request, options | {"target": study_target, "subjects_dir": subjects_dir})

    def run() -> Survey:
        session = read_sessions(request)[0]
        found = survey(session, options, own, places.mni)
        if target is None:
            return found
        refuse_marked(target.marks, session.trials)
        named = own.to_mni(target.places(session.heads.match(head).grid, session.trials))
        return replace(found, target_places=named, params=found.params | {"target": target.words})

    recorded = {key: options[key] for key in _RECORDED}
    return Job((request, head, own, places.mni, recorded, target), run)


def survey(
    session: Session, options: dict[str, Any], own: SearchGrid, places: np.ndarray
) -> Survey:
    """Measure the paths to these MNI places. ``own`` are those of the head in ``options``."""
    # Only the look at the stimulus's order draws numbers, so one seed serves every session.
    design = session.design(options["drift"])
    doubts = session.faults(design, options["external"], np.random.default_rng(0))
    _check_design(session, design)
    with single_threaded():
        signals = Signals.of(session, design, options["forward"], own, places)
        found = _measure(session, design, signals)
    faults = ["too_early"] * session.trials.precedes_cause + ["artefact"] * signals.cause_artefact
    faults += doubts
    params = {key: options[key] for key in _RECORDED} | {"n_channels": session.info["nchan"]}
    params |= {"n_trials": len(session.trials), "runs": session.runs is not None}
    params |= {"unloaded": session.can_unload, "allowed_for": design.allowed_for}
    params["contrast"] = session.contrast.words
    told = [key for key in faults if key not in ("faint", "missed")]  # no faults by themselves
    return Survey(
        **found,
        faults=faults,
        params=session.params | params,
        warnings=session.warnings + [objections.FAULTS[key].text for key in told],
    )


def _check_design(session: Session, design: Design) -> None:
    stim = session.trials.stim
    if stim.shape[1] > 1:
        raise ValueError(
            f"stim has {stim.shape[1] + 1} categories, but paths are averaged over participants "
            "along one contrast. Keep two conditions, or give each a number."
        )
    if (dof := len(stim) - span(stim, design.adjustment).shape[1] - 1) < limits.LEAST_DOF:
        raise ValueError(
            f"epochs has too few trials: {len(stim)} leave {dof} degrees of freedom after the "
            f"stimulus, the cause, runs and covariates, and {limits.LEAST_DOF} are needed."
        )
    if np.abs(residuals(stim, design.nuisance)).max() < 1e-9:
        raise ValueError("stim does not vary within runs, so their means take its effect away.")


def _measure(session: Session, design: Design, signals: Signals) -> dict[str, Any]:
    """Return the measured fields of a survey."""
    trials, nuisance = session.trials, design.adjustment
    sources, cause = signals.links.sources, signals.links.sources.cause
    stim, level = (zscore(residuals(x, nuisance)) for x in (trials.stim[:, 0], cause.level))
    r, first_dof = first_correlation(trials.stim, cause.level, design.nuisance)
    given = trials.stim, nuisance, signals.shared
    reliable = reliabilities(cause, trials.cause_band, lambda values: values, *given)
    every = breadth.Breadth.of(sources, stim, nuisance)
    return {
        "first_link": r,
        "first_error": float(np.sqrt((1 - r**2) / max(first_dof, 1))),
        "cause_slope": float(stim @ level / (stim @ stim)),
        "reliability": float(reliable.split_half.estimate),
        "measurement_reliability": float(reliable.measurement.estimate),
        "maps": path_maps(signals, every, stim, nuisance),
        "cause_response": float(slopes(cause.level, stim, nuisance).estimates),
        "responses": np.where(sources.of_cause, np.nan, every.responses),
        "cause": trials.cause,
        "variances": np.diag(trials.covs.mean).copy(),
        "cause_place": signals.cause_place,
        "target_places": np.empty((0, 3)),
        "marks": marks_of(trials),
        "step": float(1 / residuals(session.dose, nuisance).std(ddof=1)),
        "dof": signals.dof,
    }
