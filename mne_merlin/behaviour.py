"""`mediate` and `mediate_group`: how much of an effect on behaviour passes through the cause."""

from collections.abc import Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple, Unpack

import mne
import numpy as np
import pandas as pd

from . import limits
from .assessment import Streams
from .group.runner import Analysis, Job, Sessions, Task, by_name, run_sessions
from .head.location import caption, template_mni
from .inputs.columns import Outcome, outcome_of
from .inputs.keywords import Seed, checked, complete, generator, takes_options
from .inputs.options import AssessOptions, MediateOptions
from .inputs.participants import (
    Signature,
    declared_participants,
    one_coding,
    sessions_by_participant,
    shared_contrast,
)
from .records.files import state_of
from .records.mediation import Mediation, by_participant, outcome_params, to_mediation
from .session.reading import Session, read_sessions
from .session.request import Request, check_request
from .sources.table import Sources
from .stats.chain import response_order
from .stats.links import shared_factors
from .stats.paths import PathModel, Quantity, Sizes, across
from .stats.randomisation import UNTESTABLE, Randomiser
from .utils.files import PathLike
from .utils.linear import correlation, span, zscore
from .utils.messages import Verbose, log_level, warn
from .utils.parallel import single_threaded
from .verdict.findings import FAULTS, artefact_warning

# --- What is asked of a link to a behaviour, in one session and in a group alike.


def p_unadjusted(link: Quantity, unadjusted: Quantity) -> float:
    """Test for the link before the shared factors are removed, with the sign that it has after.

    Removing a factor that both the cause and the outcome drive would otherwise create one.
    """
    return unadjusted.p if link.estimate * unadjusted.estimate > 0 else 1.0


def is_specific(with_recording: Quantity, p_cause_leads: float, alpha: float) -> bool:
    """Return False if the recording predicts the outcome, and the cause not clearly better."""
    return with_recording.p > alpha or p_cause_leads <= alpha


# --- One session's paths from the stimulus, through the cause, to an outcome.

_NO_FAULT = ("faint", "missed", "unplaced")  # told elsewhere, or only of concern to a brain effect


class Measured(NamedTuple):
    """The trials that have an outcome."""

    dose: np.ndarray  # in the user's units
    cause: np.ndarray
    outcome: np.ndarray
    nuisance: np.ndarray
    shared: np.ndarray
    recording: np.ndarray | None  # the mean log-bandpower of all other sources
    p_first: float  # of the shuffles, which allow for the choice of the cause
    params: dict[str, Any]
    warnings: list[str]

    def model(self, with_shared: bool = True) -> PathModel:
        """Return the regressions."""
        shared = self.shared if with_shared else self.shared[:, :0]
        return PathModel(self.cause, self.dose, self.nuisance, shared, self.params["drift"])

    @property
    def dof(self) -> int:
        """That of a correlation within conditions."""
        return len(self.dose) - span(self.dose, self.nuisance).shape[1] - 1

    def correlation_with(self, values: np.ndarray | None) -> float:
        """Return the outcome's correlation with these values, within conditions."""
        if values is None:
            return np.nan
        return correlation(self.outcome, values, self.dose, self.nuisance)


@dataclass(frozen=True)
class Behaviour:
    """A session with an outcome, whose arguments are checked and whose data are still unread."""

    request: Request
    outcome: Outcome
    options: dict[str, Any]

    @classmethod
    def of(
        cls,
        epochs: Any,
        stim: Any,
        v: Any,
        outcome: Any,
        fmin: float,
        fmax: float,
        given: Mapping[str, Any],
    ) -> "Behaviour":
        """Check every argument."""
        options = complete(AssessOptions, checked(MediateOptions, complete(MediateOptions, given)))
        request = check_request(epochs, stim, v, fmin, fmax, options)
        if request.stim.shape[1] > 1:
            raise ValueError(
                f"stim has {request.stim.shape[1] + 1} categories, but a size is a difference "
                "between two conditions, or a change per unit. Keep two, or give each a number."
            )
        return cls(request, outcome_of(request.rows, outcome, request.stim), options)

    def measure(self, streams: Streams) -> tuple[Measured, Session]:
        """Read the data. The cause and the design are found in all trials, as by `assess`."""
        session, options = read_sessions(self.request)[0], self.options
        design = session.design(options["drift"])
        doubts = session.faults(design, options["external"], streams.folding)
        for key in UNTESTABLE.intersection(doubts):
            raise ValueError(f"{FAULTS[key].text} {FAULTS[key].advice}")
        sources = session.sources()
        randomiser = Randomiser(options["n_permutations"], streams.shuffling)
        p_first = session.first_link(design, randomiser).p
        kept = np.isfinite(self.outcome.values)
        dose, nuisance = session.dose[kept], design.adjustment[kept]
        others = sources.levels[np.ix_(kept, ~sources.of_cause)]
        # A cause with no pattern may be among the others, and allowing for them would remove it.
        apart = others if sources.cause.pattern is not None else others[:, :0]
        shared = shared_factors(apart, dose, nuisance)
        cause = sources.cause.level[kept]
        _check_enough_left(cause, dose, nuisance, shared)

        params = session.params | {"drift": options["drift"], "runs": session.runs is not None}
        params |= {"allowed_for": design.allowed_for, "n_shared": shared.shape[1]}
        params |= {"n_trials": len(dose), "n_missing": int(np.sum(~kept))}
        params |= {"outcome": self.outcome.name, "contrast": session.contrast.words}
        place, artefacts = _place_of_cause(session, sources)
        faults = [FAULTS[key].text for key in doubts if key not in _NO_FAULT]
        measured = Measured(
            dose=dose,
            cause=cause,
            outcome=self.outcome.values[kept],
            nuisance=nuisance,
            shared=shared,
            recording=zscore(others.mean(axis=1)) if others.size else None,
            p_first=p_first,
            params=params | {"place": place},
            warnings=session.warnings + self.outcome.warnings + faults + artefacts,
        )
        return measured, session


def _check_enough_left(cause: np.ndarray, dose: np.ndarray, *given: np.ndarray) -> None:
    sizes = [span(*columns, *given).shape[1] for columns in ((), (dose,), (dose, cause))]
    if (dof := len(dose) - sizes[-1]) < limits.LEAST_DOF:
        raise ValueError(
            f"Too few trials have an outcome: {len(dose)} leave {dof} degrees of freedom after the "
            f"stimulus, the cause, runs and covariates, and {limits.LEAST_DOF} are needed."
        )
    if len(set(sizes)) < len(sizes):
        raise ValueError(
            "Among the trials that have an outcome, runs and covariates determine stim or the "
            "cause completely. Leave that covariate out."
        )


def _place_of_cause(session: Session, sources: Sources) -> tuple[str, list[str]]:
    """Return its caption on the template, and a warning if it is no brain source."""
    if (pattern := sources.cause.pattern) is None:
        return "", []
    if kind := sources.cause_artefact:
        return "no brain source", [artefact_warning("cause", kind)]
    mni = template_mni(pattern, session.info)
    return "" if mni is None else caption(mni), []


# --- How much of the stimulus's effect on a behaviour passes through the cause, in one session.


@takes_options()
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
    **options: Unpack[MediateOptions],
) -> Mediation:
    """Estimate how much of the stimulus's effect on an outcome passes through the cause.

    The cause, the model of the design and the shared fluctuation are those of `assess`. End the
    window before the earliest response, with ``tmax``: a movement changes bandpower itself.

    Parameters
    ----------
    epochs, stim, v
        As in `fit_epochs`. The stimulus is two conditions, or a dose.
    outcome : array-like | str
        One value per epoch or per original event, or the name of a metadata column: numbers, such
        as reaction times or ratings; or booleans or two labels, whose sizes are differences in
        proportion. A missing value marks a trial with no response, which is left out and counted.
    fmin, fmax : float
        The cause's band, in Hz.
    rng : int | numpy.random.Generator | None
        The seed of the shuffles. None is a fixed one.
    verbose : bool | str | int | None
        MNE's log level.
    **options

    Returns
    -------
    mediation : Mediation
        The indirect, direct and total effects, and how strong a confounder would have to be.

    See Also
    --------
    mediate_group
    """
    streams = Streams.of(0 if rng is None else rng)
    with log_level(verbose):
        behaviour = Behaviour.of(epochs, stim, v, outcome, fmin, fmax, options)
        measured, _ = behaviour.measure(streams)
    mediation = _of_session(measured, behaviour.options["alpha"])
    for message in mediation.warnings:
        warn(message)
    return mediation


@single_threaded()
def _of_session(measured: Measured, alpha: float) -> Mediation:
    """Return the sizes of one session."""
    model, cause, outcome, own = measured.model(), measured.cause, measured.outcome, measured.params
    first, link = model.response(cause).tested(alpha), model.link(outcome).tested(alpha)
    first = first._replace(p=max(first.p, measured.p_first))
    unadjusted = measured.model(with_shared=False).link(outcome).tested(alpha)
    link = link._replace(p=max(link.p, p_unadjusted(link, unadjusted)))
    sizes = Sizes.of_trials(model, cause, outcome, alpha).needing(max(first.p, link.p), alpha)

    numbers = {"stim_cause": first, "cause_outcome": link}
    numbers["with_cause"] = Quantity.of_correlation(measured.correlation_with(cause), measured.dof)
    specific = None
    if (recording := measured.recording) is not None:
        of_all = Quantity.of_correlation(measured.correlation_with(recording), measured.dof)
        lead = response_order(outcome, cause, recording, measured.dose, measured.nuisance)
        numbers["with_recording"], specific = of_all, is_specific(of_all, lead.p, alpha)
    return to_mediation(
        sizes,
        own | outcome_params(own["outcome"], own["contrast"], own["n_trials"], alpha),
        numbers={name: row._asdict() for name, row in numbers.items()},
        specific=specific,
        n_missing=own["n_missing"],
        warnings=measured.warnings,
    )


# --- Each session's paths to an outcome, and their means over participants.

_SIGNED = ["first", "indirect", "total", "bias"]  # these change their sign with the stimulus's


@dataclass(frozen=True)
class Estimates:
    """What is kept of one session."""

    paths: dict[str, float]
    cause: np.ndarray  # per trial
    variances: np.ndarray  # of each channel, in the band
    params: dict[str, Any]
    warnings: list[str]

    @classmethod
    @single_threaded()
    def of(cls, measured: Measured, session: Session) -> "Estimates":
        """Estimate its paths."""
        model, outcome = measured.model(), measured.outcome
        first, link = model.response(measured.cause).estimate, model.link(outcome)
        paths = {
            "first": first,
            "link": link.estimate,
            "unadjusted": measured.model(with_shared=False).link(outcome).estimate,
            "indirect": first * link.estimate,
            "total": model.response(outcome).estimate,
            "bias": first * model.spread(outcome),
            "with_cause": measured.correlation_with(measured.cause),
            "with_recording": measured.correlation_with(measured.recording),
            "dof": link.dof,
        }
        return cls(
            paths={name: float(value) for name, value in paths.items()},
            cause=session.trials.cause,
            variances=np.diag(session.trials.covs.mean).copy(),
            params=measured.params,
            warnings=measured.warnings,
        )

    @property
    def signature(self) -> Signature:
        """What its recording is known by."""
        return Signature.of(self.cause, self.variances, self.params)


@single_threaded()
def _of_group(
    found: dict[Any, Estimates],
    members: dict[Any, list[Any]],
    failures: dict[Any, str],
    alpha: float,
) -> Mediation:
    """Test the mean of each path."""
    sessions = {name: each.params for name, each in found.items()}
    signs = one_coding({name: own.get("conditions") for name, own in sessions.items()})
    people = pd.DataFrame([_merged(names, found, signs) for names in members.values()])
    weight = np.sqrt(people.dof.to_numpy())

    def mean(values: pd.Series) -> Quantity:
        return across(values.to_numpy(), weight).tested(alpha)

    first, link = mean(people["first"]), mean(people.link)
    link = link._replace(p=max(link.p, p_unadjusted(link, mean(people.unadjusted))))
    indirect, total, bias = people[["indirect", "total", "bias"]].to_numpy().T
    sizes = Sizes.of_participants(indirect, total, bias, weight, alpha)

    numbers = {"stim_cause": first, "cause_outcome": link, "with_cause": mean(people.with_cause)}
    specific = None
    if people.with_recording.notna().all():
        numbers["with_recording"] = mean(people.with_recording)
        both = people[["with_cause", "with_recording"]]
        of_cause, of_all = (both * np.sign(weight @ both)).to_numpy().T
        lead = across(of_cause - of_all, weight).positive()
        specific = is_specific(numbers["with_recording"], lead.p, alpha)

    contrast = shared_contrast([own["contrast"] for n, own in sessions.items() if signs[n] > 0])
    n_trials = sum(own["n_trials"] for own in sessions.values())
    params = outcome_params(_outcome(sessions), contrast, n_trials, alpha)
    return to_mediation(
        sizes.needing(max(first.p, link.p), alpha),
        params | {"n_participants": len(members)},
        numbers={name: row._asdict() for name, row in numbers.items()},
        specific=specific,
        n_missing=sum(own["n_missing"] for own in sessions.values()),
        participants=by_participant(members, indirect, total),
        sessions=sessions,
        failures=failures,
        warnings=[
            f"Session {name!r}: {text}" for name, each in found.items() for text in each.warnings
        ],
    )


def _merged(names: list[Any], found: dict[Any, Estimates], signs: dict[Any, int]) -> pd.Series:
    """Average one participant's sessions, in the coding of the stimulus that all share."""
    paths = pd.DataFrame([found[name].paths for name in names])
    paths[_SIGNED] = paths[_SIGNED].mul([signs[name] for name in names], axis=0)
    merged = paths.mul(paths.dof / paths.dof.sum(), axis=0).sum(skipna=False)
    merged["dof"] = paths.dof.sum()
    return merged


def _outcome(sessions: dict[Any, dict[str, Any]]) -> str:
    """Return the outcome's name. One that says what was counted must say the same in all."""
    names = list(dict.fromkeys(own["outcome"] for own in sessions.values()))
    if len({name.partition(" (share of ")[2].casefold() for name in names}) > 1:
        raise ValueError(
            f"The sessions' outcomes are coded differently: {names}. Use the same two labels in "
            "all, or booleans or numbers in all."
        )
    return names[0] if len(names) == 1 else "outcome"


# --- The same as `mediate`, across participants.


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
    declared = declared_participants(participants, list(named), not isinstance(sessions, Mapping))
    alpha, tasks = common.pop("alpha"), [Task(name, each, {}) for name, each in named.items()]
    seed = int(generator(0 if rng is None else rng).integers(2**63))
    common |= {"fmin": fmin, "fmax": fmax, "outcome": outcome, "seed": seed}
    with log_level(verbose):
        finished = run_sessions(_ANALYSIS, tasks, common, folder, n_jobs)
    signatures = {name: each.signature for name, each in finished.values.items()}
    members = sessions_by_participant(
        signatures, finished.participants | declared, finished.failures
    )
    return _of_group(finished.values, members, finished.failures, alpha)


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


_ANALYSIS = Analysis("paths", _check, attrgetter("warnings"), state_of, _from_state)
