"""From where a search has ended to a result, with the warnings that it calls for."""

from collections.abc import Iterable

import numpy as np
import scipy.special

from .. import limits
from ..inputs.channels import type_scales
from ..records.result import Result
from ..search.solution import Solution
from ..stats.links import Links
from ..utils.linear import chain_correlations, correlation, cosine, span, stimulus_axis
from ..utils.messages import warn
from ..utils.parallel import single_threaded
from ..utils.terms import REFERENCE, UNPLACED
from ..verdict.findings import artefact_warning
from .reading import Session

# --- The warnings that a search's solution calls for.


def announce(results: Iterable[Result]) -> None:
    """Issue the results' warnings, each once."""
    for message in dict.fromkeys(text for result in results for text in result.warnings):
        warn(message)


def alike_patterns(pattern: np.ndarray, cause_pattern: np.ndarray) -> list[str]:
    """Return a warning if the effect's topography is the cause's."""
    if (likeness := cosine(pattern, cause_pattern)) <= limits.SAME_PATTERN:
        return []
    return [
        f"The effect's pattern resembles the cause's (cosine {likeness:.2f}), so it may be the "
        "cause itself, leaking through the filter. Check it with assess."
    ]


def alike_values(r: float) -> list[str]:
    """Return a warning if the effect's values are those of a cause that has no pattern."""
    if abs(r) <= limits.SAME_VALUES:
        return []
    return [
        f"The effect resembles the cause (r = {r:.2f}), so it may be the cause's own source. Pass "
        "its topography as cause_pattern to keep it out."
    ]


def search_warnings(
    stim: np.ndarray, cause: np.ndarray, covariates: np.ndarray, solution: Solution, tol: float
) -> list[str]:
    """Return warnings about a weak first link and about the solver."""
    found = []
    r = correlation(stimulus_axis(stim, cause), cause, covariates)
    left = len(cause) - span(covariates, stim).shape[1]
    if scipy.special.betaincc(stim.shape[1] / 2, left / 2, r**2) > limits.USUAL_LEVEL:
        found.append(
            f"The stimulus hardly moves the cause (r = {r:.2f}, not significant), so a chain "
            "cannot be shown. Check stim, v, the band and the time window."
        )
    if not (solution.converged or solution.abandoned):
        found.append(
            f"The solver did not converge to tol={tol:g} in {solution.n_iter} steps; the relative "
            f"gradient is {solution.gradient_norm:.1e}. Raise max_iter or tol."
        )
    return found


def passed_over(kind: str | None) -> list[str]:
    """Return a warning if an artefact follows the cause better than any brain source does."""
    if kind is None:
        return []
    others = {UNPLACED: "a source on channels that have no position", REFERENCE: "reference noise"}
    what = others.get(kind, f"{kind} activity")
    return [
        f"The best match to an effect was {what}, which is no brain source. It was passed over for "
        "the best source in the brain. evidence.sources() lists both. Check the other source's "
        "pattern for remains of it, or remove it first, with ICA for example."
    ]


# --- Turn a search's solution into a result, with the warnings that it calls for.


@single_threaded()
def to_result(
    session: Session, solution: Solution, links: Links | None = None, searched: bool = True
) -> Result:
    """Return the result of one effect. The published algorithm needs no ``links``."""
    trials, w = session.trials, solution.point
    cov = trials.covs.mean
    (pattern, *beside), effect = solution.patterns(cov), trials.effect(w)
    cause_pattern = session.settings.pattern_of_cause(trials)
    if beside and session.settings.cause_pattern is None:  # that of v holds some of the effect's
        cause_pattern = beside[0] * (beside[0] @ cause_pattern) / (beside[0] @ beside[0])
    cause, v = _cause_and_filter(session, links)
    stim = stimulus_axis(trials.stim, cause)
    correlations = chain_correlations(stim, cause, effect, trials.covariates)
    artefacts = _artefacts(session, {"effect": pattern, "cause": cause_pattern})
    if links is not None and searched:
        row, likeness = links.sources.match(w)
        if likeness >= limits.SAME_WAVEFORM:  # it is that source, whose kind the table knows
            artefacts.pop("effect", None)
            artefacts |= {"effect": kind} if (kind := links.sources.artefacts[row]) else {}
    tol = session.options.tol
    warnings = list(session.warnings)
    warnings += search_warnings(trials.stim, cause, trials.covariates, solution, tol)
    if cause_pattern is None:
        warnings += alike_values(correlations["cause_effect"])
    else:
        scales = type_scales(session.head.info, np.diag(cov))
        warnings += alike_patterns(pattern / scales, cause_pattern / scales)
    warnings += [artefact_warning(source, kind) for source, kind in artefacts.items()]
    if links is not None and searched and "effect" not in artefacts and not trials.band.paper:
        warnings += passed_over(links.winning_artefact())
    return Result(
        filter=w,
        pattern=pattern,
        ch_names=list(session.head.info.ch_names),
        info=session.head.info,
        stim=stim,
        cause=cause,
        effect=effect,
        correlations=correlations,
        converged=solution.converged,
        value=solution.value,
        n_iter=solution.n_iter,
        cause_filter=v,
        cause_pattern=cause_pattern,
        imaginary_coherency=float(trials.coherency(w).imag),
        selection=np.array(session.experiment.layout.events.trials),
        params=session.params | ({"coherent_pair": True} if beside else {}),
        warnings=warnings,
        covariance=cov,
        artefacts=artefacts,
    )


def _cause_and_filter(
    session: Session, links: Links | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the cause that is tested, on the scale of the user's own filter."""
    v, cov = session.request.v, session.trials.covs.mean
    if links is None or not links.sources.cause.separated:
        return session.trials.cause, v
    w = links.sources.cause.filter
    assert v is not None and w is not None
    gain = np.sqrt((v @ cov @ v) / (w @ cov @ w))
    return links.cause + np.log(gain), np.copysign(gain, v @ cov @ w) * w


def _artefacts(session: Session, patterns: dict[str, np.ndarray | None]) -> dict[str, str]:
    """Return the kind of artefact of each pattern that looks like one."""
    known = {source: pattern for source, pattern in patterns.items() if pattern is not None}
    kinds = session.classify(np.array(list(known.values())))
    return {source: kind for source, kind in zip(known, kinds) if kind is not None}
