"""Turn a search's solution into a result, with the warnings that it calls for."""

import numpy as np
import scipy.stats

from .core.settings import Solution
from .core.stats import chain_correlations, correlation, cosine, span, stimulus_axis
from .head import geometry
from .inputs.channels import type_scales
from .inputs.session import Session
from .result import Result

_WEAK_P = 0.05
_ALIKE = 0.9  # cosine between patterns
SAME_VALUES = 0.95  # correlation with a ready-made cause


def assemble(session: Session, solution: Solution) -> Result:
    """Return the result of one effect."""
    trials, w = session.trials, solution.point
    cov = trials.covs.mean(axis=0)
    pattern, effect = cov @ w, trials.effect(w)
    stim = stimulus_axis(trials.stim, trials.cause)
    correlations = chain_correlations(stim, trials.cause, effect, trials.covariates)
    warnings = session.warnings + search_warnings(
        trials.stim, trials.cause, trials.covariates, solution, session.settings.tol
    )
    cause_pattern = session.settings.cause_pattern
    if cause_pattern is None and trials.v is not None:
        cause_pattern = trials.cause_covs.mean(axis=0)
    if cause_pattern is not None:
        scales = type_scales(session.info, np.diag(cov))
        if (likeness := cosine(pattern / scales, cause_pattern / scales)) > _ALIKE:
            warnings.append(
                f"The effect's pattern resembles the cause's (cosine {likeness:.2f}), so it may be "
                "the cause itself, leaking through the filter. Check it with assess."
            )
    elif abs(correlations["cause_effect"]) > SAME_VALUES:
        warnings.append(
            f"The effect resembles the cause (r = {correlations['cause_effect']:.2f}), so it may "
            "be the cause's own source. Pass its topography as cause_pattern to keep it out."
        )
    artefacts = _artefacts(session, {"effect": pattern, "cause": cause_pattern})
    warnings += [artefact_warning(source, kind) for source, kind in artefacts.items()]
    return Result(
        filter=w,
        pattern=pattern,
        ch_names=list(session.info.ch_names),
        info=session.info,
        stim=stim,
        cause=trials.cause,
        effect=effect,
        correlations=correlations,
        converged=solution.converged,
        value=solution.value,
        n_iter=solution.n_iter,
        cause_filter=session.v,
        cause_pattern=cause_pattern,
        imaginary_coherency=float(trials.coherency(w).imag),
        selection=session.selection,
        params=dict(session.params),
        warnings=warnings,
        covariance=cov,
        artefacts=artefacts,
    )


def _artefacts(session: Session, patterns: dict[str, np.ndarray | None]) -> dict[str, str]:
    """Return the kind of artefact of each pattern that looks like one."""
    known = {source: pattern for source, pattern in patterns.items() if pattern is not None}
    if (found := geometry.of_sensors(session.info)) is None:
        return {}
    kinds = found.artefacts.classify(np.array(list(known.values())))
    return {source: kind for source, kind in zip(known, kinds) if kind is not None}


def artefact_warning(source: str, kind: str) -> str:
    """Say that the cause or the effect is no brain source."""
    return (
        f"The {source} looks like {kind} activity: a source outside the skull explains its pattern "
        "better than any in the brain. Look at plot_pattern, and remove the artefact, with ICA for "
        "example."
    )


def search_warnings(
    stim: np.ndarray, cause: np.ndarray, covariates: np.ndarray, solution: Solution, tol: float
) -> list[str]:
    """Return warnings about a weak first link and about the solver."""
    found = []
    r = correlation(stimulus_axis(stim, cause), cause, covariates)
    left = len(cause) - span(covariates, stim).shape[1]
    if scipy.stats.beta.sf(r**2, stim.shape[1] / 2, left / 2) > _WEAK_P:
        found.append(
            f"The stimulus hardly moves the cause (r = {r:.2f}, not significant), so a causal "
            "claim has no footing. Check stim, v, the band and the time window."
        )
    if not solution.converged:
        found.append(
            f"The solver did not converge to tol={tol:g} in {solution.n_iter} steps; the relative "
            f"gradient is {solution.gradient_norm:.1e}. Raise max_iter or tol."
        )
    return found
