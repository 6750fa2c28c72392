"""One session's paths from the stimulus, through the cause, to an outcome."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..checking.keywords import checked, complete
from ..checking.outcome import Outcome, outcome_of
from ..core.linear import correlation, span, zscore
from ..evidence.assessment import Streams
from ..evidence.options import AssessOptions
from ..head.location import caption, template_mni
from ..reading.request import Request, check_request
from ..reading.session import Session, read_sessions
from ..sources.table import Sources
from ..stats.links import shared_factors
from ..stats.paths import PathModel
from ..stats.randomisation import Randomiser
from ..stats.sequence import UNTESTABLE
from ..wording import objections
from .options import MediateOptions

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
            raise ValueError(f"{objections.FAULTS[key].text} {objections.FAULTS[key].advice}")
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
        faults = [objections.FAULTS[key].text for key in doubts if key not in _NO_FAULT]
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
    if kind := session.classify(pattern[None])[0]:
        return "no brain source", [objections.artefact("cause", kind)]
    mni = template_mni(pattern, session.info)
    return "" if mni is None else caption(mni), []
