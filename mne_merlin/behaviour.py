"""`mediate` and `mediate_group`: how much of an effect on behaviour passes through the cause."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

import mne
import numpy as np

from . import limits
from .group.runner import Job, run_sessions
from .head.location import template_caption
from .inputs.keywords import Seed, generator, takes_options
from .inputs.options import MEDIATE, Options
from .inputs.outcomes import Outcome, outcome_of
from .inputs.participants import (
    Sessions,
    Signature,
    by_name,
    declared_participants,
    one_coding,
    sessions_by_participant,
    shared_contrast,
)
from .records import sizes
from .records.mediation import Mediation, described
from .session.judging import Streams
from .session.reading import Session, read_sessions
from .session.request import Request, check_request
from .sources.table import Sources
from .stats.links import shared_factors
from .stats.mediation import Sample
from .stats.misleading import Allowed, refuse_misleading
from .stats.randomisation import UNTESTABLE, Randomiser
from .utils.files import PathLike
from .utils.messages import Verbose, log_level, warn
from .utils.terms import brief
from .verdict.findings import FAULTS, artefact_warning

if TYPE_CHECKING:
    from .inputs.completion import MediateOptions

# --- One session's paths from the stimulus, through the cause, to an outcome.

_NO_FAULT = ("faint", "missed", "unplaced")  # told elsewhere, or only of concern to a brain effect


@dataclass(frozen=True)
class Measured:
    """The trials of a session that have an outcome, and what is known of them."""

    sample: Sample
    params: dict[str, Any]
    warnings: list[str]
    variances: np.ndarray | None = None  # of each channel, in the band

    @property
    def signature(self) -> Signature:
        """What its recording is known by."""
        return Signature.of(self.sample.cause, self.variances, self.params)


def check_behaviour(
    epochs: Any,
    stim: Any,
    v: Any,
    outcome: Any,
    fmin: float,
    fmax: float,
    options: Options,
    seed: Seed,
) -> Job[Measured]:
    """Check every argument of one session."""
    if outcome is None:
        raise TypeError("The session lacks its 'outcome'. Pass a dict with that key too.")
    request = check_request(epochs, stim, v, fmin, fmax, options)
    check_one_contrast(request.experiment.stim)
    values = outcome_of(request.rows, outcome, request.experiment.layout.events)
    inputs = request, values, options.external, options.alpha, seed
    return Job(inputs, lambda: _measure(request, values, Streams.of(seed)))


def _measure(request: Request, outcome: Outcome, streams: Streams) -> Measured:
    """Read the data. The cause and the design are found in all trials, as by `assess`."""
    refuse_untestable(request.experiment.faults)
    session = read_sessions(request)[0]
    options, sources, kept = session.options, session.sources(), np.isfinite(outcome.values)
    design = session.design(sources.cause)
    doubts = session.faults(design)
    refuse_untestable(doubts)
    randomiser = Randomiser(options.n_permutations, streams.shuffling, options.alpha)
    p_first = session.first_link(sources.cause, design, randomiser).p
    sample = session.sample(design, sources, outcome.values, p_first=p_first)[kept]
    # A cause with no pattern may be among the others, and allowing for them would remove it.
    apart = ~sources.of_cause & (sources.cause.pattern is not None)
    shared = shared_factors(sources.levels[np.ix_(kept, apart)], sample.dose, sample.adjustment)
    sample = replace(sample, shared=shared)
    check_estimable(sample, limits.LEAST_DOF_IN_A_GROUP)

    params = session.params | {"drift": options.drift, "runs": options.runs is not None}
    params |= {"allowed_for": design.allowed_for, "n_shared": shared.shape[1]}
    params |= {"n_trials": len(sample), "n_missing": int(np.sum(~kept))}
    params |= {"outcome": outcome.name, "contrast": request.experiment.contrast.words}
    place, artefacts = _place_of_cause(session, sources)
    faults = [FAULTS[key].text for key in doubts if key not in _NO_FAULT]
    warnings = session.warnings + outcome.warnings + faults + artefacts
    variances = np.diag(session.trials.covs.mean).copy()
    return Measured(sample, params | {"place": place}, warnings, variances)


def check_one_contrast(stim: np.ndarray) -> None:
    """Raise if the stimulus has three or more categories."""
    if stim.shape[1] > 1:
        raise ValueError(
            f"stim has {stim.shape[1] + 1} categories, but a size is a difference between two "
            "conditions, or a change per unit. Keep two, or give each a number."
        )


def refuse_untestable(faults: list[str]) -> None:
    """Raise if the design allows no estimate."""
    for key in UNTESTABLE.intersection(faults):
        raise ValueError(f"{FAULTS[key].text} {FAULTS[key].advice}")


def check_estimable(sample: Sample, least_dof: int) -> None:
    """Raise if a size would rest on too few trials, or on rounding error."""
    if sample.dof < least_dof:
        raise ValueError(
            f"Too few trials have an outcome: {len(sample)} leave {sample.dof} degrees of freedom "
            f"after the stimulus, the cause, runs and covariates, and {least_dof} are needed."
        )
    if not (sample.varies(sample.dose) and sample.varies(sample.cause, sample.dose, sample.shared)):
        raise ValueError(
            "Among the trials that have an outcome, runs and covariates determine stim or the "
            "cause completely. Leave that covariate out."
        )


def _check_outcomes(samples: Collection[Sample]) -> None:
    """Raise if no outcome varies. One participant's need not, as at ceiling."""
    if not any(np.ptp(each.outcome) for each in samples):
        raise ValueError("outcome is the same in every trial, so there is no effect to explain.")
    if not any(each.varies(each.outcome, each.dose) for each in samples):
        raise ValueError(
            "The indirect effect cannot be estimated: the stimulus, the runs, the drift over "
            "trials and the covariates determine outcome completely, as they do one rating per "
            "run. Give an outcome that was measured in each trial."
        )


def _place_of_cause(session: Session, sources: Sources) -> tuple[str, list[str]]:
    """Return its caption on the template, and a warning if it is no brain source."""
    if (pattern := sources.cause.pattern) is None:
        return "", []
    if kind := sources.cause_artefact:
        return "no brain source", [artefact_warning("cause", kind)]
    return template_caption(pattern, session.head.info) or "", []


# --- How much of the stimulus's effect on a behaviour passes through the cause, in one session.


@takes_options(MEDIATE)
def mediate(
    epochs: mne.BaseEpochs,
    stim: Any,
    v: Any,
    outcome: Any,
    fmin: float,
    fmax: float,
    *,
    rng: Seed = None,
    verbose: Verbose = None,
    **options: "Unpack[MediateOptions]",
) -> Mediation:
    """Estimate how much of the stimulus's effect on an outcome passes through the cause.

    The cause is found as in `assess`, and the estimates are adjusted in the same way for the design
    and for global power. End the window before the earliest response, with ``tmax``, because a
    movement changes bandpower itself.

    Parameters
    ----------
    epochs : mne.Epochs
        One epoch for each randomised trial, in the order of recording. Keep the trials with wrong
        answers too.
    stim : array-like | str | mapping
        The randomised stimulus: two conditions, or a dose. Give one number or label per epoch, the
        name of a metadata column, or a mapping from event name to value.
    %(v)s
    outcome : array-like | str
        One value per epoch or per original event, or the name of a metadata column: numbers, such
        as reaction times or ratings; or booleans or two labels, whose sizes are differences in
        proportion. A missing value marks a trial with no response, which is left out and counted.
    fmin, fmax : float
        The cause's band, in Hz.
    rng : int | numpy.random.Generator | None
        The seed of the permutations. If None, a fixed seed is used.
    **options
    %(verbose)s

    Returns
    -------
    mediation : Mediation
        The indirect, direct and total effects, and how strong a confounder would have to be.

    See Also
    --------
    mediate_group : Mediation of a behavioural outcome, across participants.
    mediate_table : Mediation from a table of trials.

    References
    ----------
    %(Imai)s

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> rt = 0.5 + 0.05 * truth.levels["effect"]  # simulated reaction times, in seconds
    >>> sizes = mm.mediate(epochs, truth.stim, truth.v, rt, fmin=55, fmax=85)
    >>> bool(sizes.indirect.low > 0)
    True
    """
    checked, seed = Options(**options), 0 if rng is None else rng
    with log_level(verbose):
        measured = check_behaviour(epochs, stim, v, outcome, fmin, fmax, checked, seed).run()
    mediation = of_session(measured, checked.alpha, checked.allow)
    for message in mediation.warnings:
        warn(message)
    return mediation


def of_session(measured: Measured, alpha: float, allow: Allowed = ()) -> Mediation:
    """Return the sizes of one session."""
    own = measured.params
    check_estimable(measured.sample, limits.LEAST_DOF)
    _check_outcomes([measured.sample])
    refuse_misleading({None: measured.sample}, allow, is_source=False)
    params = own | sizes.outcome_params(own["outcome"], own["contrast"], alpha, allow)
    found = sizes.of_session(measured.sample, params)
    warnings = measured.warnings + found.warnings
    return described(replace(found, n_missing=own["n_missing"], warnings=warnings))


# --- The same across participants.


def of_group(
    found: dict[Any, Measured],
    members: dict[Any, list[Any]],
    failures: dict[Any, str],
    alpha: float,
    allow: Allowed = (),
) -> Mediation:
    """Return the mean sizes, and issue the warnings about the group as a whole."""
    sessions = {name: each.params for name, each in found.items()}
    signs = one_coding({name: own.get("conditions") for name, own in sessions.items()})
    samples = {name: each.sample.turned(signs[name]) for name, each in found.items()}
    contrast = shared_contrast([own["contrast"] for n, own in sessions.items() if signs[n] > 0])
    _check_outcomes(samples.values())
    name = _outcome([sessions[n]["outcome"] for n, each in samples.items() if np.ptp(each.outcome)])
    samples, contrast = sizes.made_alike(samples, contrast, allow, is_source=False)
    params = sizes.outcome_params(name, contrast, alpha, allow)
    params |= {"table": True} if any(own.get("table") for own in sessions.values()) else {}
    mean = sizes.of_group(samples, members, params)
    for message in mean.warnings:
        warn(message)
    for level in mean.by_level.values():
        level.sessions = sessions
    told = [f"Session {name!r}: {text}" for name, each in found.items() for text in each.warnings]
    n_missing = sum(own["n_missing"] for own in sessions.values())
    warnings = mean.warnings + told
    return described(
        replace(mean, n_missing=n_missing, sessions=sessions, failures=failures, warnings=warnings)
    )


def _outcome(named: list[str]) -> str:
    """Return the outcome's name. One that says what was counted must say the same in all."""
    names = list(dict.fromkeys(named))
    if len({name.partition(" (share of ")[2].casefold() for name in names}) > 1:
        raise ValueError(
            f"The sessions' outcomes are coded differently: {brief(names)}. Use the same two "
            "labels in all, or booleans or numbers in all."
        )
    return names[0] if len(names) == 1 else "outcome"


@takes_options(MEDIATE)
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
    **options: "Unpack[MediateOptions]",
) -> Mediation:
    """Estimate the mean participant's effects on an outcome, and the part through the cause.

    Parameters
    ----------
    sessions : mapping | list
        The sessions by name, or a list, in which they are numbered from 0. Each is a dict with
        ``"epochs"``, ``"stim"``, ``"v"`` and ``"outcome"``, as `mediate` takes them, or a function
        that loads such a dict. The outcome must have the same units in all.
    fmin, fmax : float
        The cause's band, in Hz.
    outcome : str | None
        A column of the metadata, for each session that has no ``"outcome"`` of its own.
    %(participants)s
    %(folder)s
    rng : int | numpy.random.Generator | None
        The seed of the test that each stimulus was randomised. If None, a fixed seed is used.
    **options
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    mediation : Mediation
        The mean effects, tested across participants.

    See Also
    --------
    mediate : Mediation of a behavioural outcome, in one session.
    mediate_table : Mediation from a table of trials.
    assess_group : Test one effect that participants share.

    References
    ----------
    %(Imai)s

    Examples
    --------
    >>> import mne_merlin as mm
    >>> sessions = []
    >>> for seed in range(4):
    ...     epochs, truth, forward = mm.simulation.neurofeedback_session(rng=seed)
    ...     rt = 0.5 + 0.05 * truth.levels["effect"]  # simulated reaction times
    ...     sessions.append({"epochs": epochs, "stim": truth.stim, "v": truth.v, "outcome": rt})
    >>> sizes = mm.mediate_group(sessions, fmin=55, fmax=85)
    >>> bool(sizes.indirect.estimate > 0)
    True
    """
    named, checked = by_name(sessions), Options(**options)
    declared = declared_participants(participants, list(named), not isinstance(sessions, Mapping))
    seed = int(generator(0 if rng is None else rng).integers(2**63))
    common = options | {"fmin": fmin, "fmax": fmax, "outcome": outcome, "seed": seed}
    with log_level(verbose):
        found, failures, whose = run_sessions(
            check_behaviour, Measured, named, common, folder, n_jobs, fixed=("alpha", "allow")
        )
    signatures = {name: each.signature for name, each in found.items()}
    members = sessions_by_participant(signatures, whose | declared, failures)
    return of_group(found, members, failures, checked.alpha, checked.allow)
