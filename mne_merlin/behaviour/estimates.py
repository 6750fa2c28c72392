"""Each session's paths to an outcome, and their means over participants."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.threads import single_threaded
from ..group import conditions
from ..group.copies import Signature
from ..mediation import words
from ..mediation.record import Mediation, by_participant, to_mediation
from ..reading.session import Session
from ..stats.quantity import Quantity
from ..stats.sizes import Sizes, across
from .checks import is_specific, p_unadjusted
from .session import Measured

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
def conclude(
    found: dict[Any, Estimates],
    members: dict[Any, list[Any]],
    failures: dict[Any, str],
    alpha: float,
) -> Mediation:
    """Test the mean of each path."""
    sessions = {name: each.params for name, each in found.items()}
    signs = conditions.one_coding({name: own.get("conditions") for name, own in sessions.items()})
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

    contrast = conditions.contrast([own["contrast"] for n, own in sessions.items() if signs[n] > 0])
    n_trials = sum(own["n_trials"] for own in sessions.values())
    params = words.of_outcome(_outcome(sessions), contrast, n_trials, alpha)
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
