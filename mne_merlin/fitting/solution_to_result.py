"""Turn a search's solution into a result, with the warnings that it calls for."""

import numpy as np

from ..checking.channels import type_scales
from ..core.linear import chain_correlations, stimulus_axis
from ..core.threads import single_threaded
from ..reading.session import Session
from ..results.result import Result
from ..search.solution import Solution
from ..stats.links import Links
from ..wording import objections
from . import cautions


@single_threaded()
def to_result(session: Session, solution: Solution, links: Links | None = None) -> Result:
    """Return the result of one effect. ``links`` are those that it was chosen by."""
    trials, w = session.trials, solution.point
    cov = trials.covs.mean
    (pattern, *beside), effect = solution.patterns(cov), trials.effect(w)
    cause_pattern = session.settings.pattern_of_cause(trials)
    if beside and session.settings.cause_pattern is None:  # that of v holds some of the effect's
        cause_pattern = beside[0] * (beside[0] @ cause_pattern) / (beside[0] @ beside[0])
    stim = stimulus_axis(trials.stim, session.cause)
    correlations = chain_correlations(stim, session.cause, effect, trials.covariates)
    artefacts = _artefacts(session, {"effect": pattern, "cause": cause_pattern})

    tol = session.settings.options["tol"]
    warnings = list(session.warnings)
    warnings += cautions.search_warnings(
        trials.stim, trials.cause, trials.covariates, solution, tol
    )
    if cause_pattern is None:
        warnings += cautions.alike_values(correlations["cause_effect"])
    else:
        scales = type_scales(session.info, np.diag(cov))
        warnings += cautions.alike_patterns(pattern / scales, cause_pattern / scales)
    warnings += [objections.artefact(source, kind) for source, kind in artefacts.items()]
    if links is not None and "effect" not in artefacts and not trials.band.paper:
        warnings += cautions.passed_over(links.winning_artefact())
    return Result(
        filter=w,
        pattern=pattern,
        ch_names=list(session.info.ch_names),
        info=session.info,
        stim=stim,
        cause=session.cause,
        effect=effect,
        correlations=correlations,
        converged=solution.converged,
        value=solution.value,
        n_iter=solution.n_iter,
        cause_filter=session.v,
        cause_pattern=cause_pattern,
        imaginary_coherency=float(trials.coherency(w).imag),
        selection=np.array(session.events.trials),
        params=session.params | ({"coherent_pair": True} if beside else {}),
        warnings=warnings,
        covariance=cov,
        artefacts=artefacts,
    )


def _artefacts(session: Session, patterns: dict[str, np.ndarray | None]) -> dict[str, str]:
    """Return the kind of artefact of each pattern that looks like one."""
    known = {source: pattern for source, pattern in patterns.items() if pattern is not None}
    kinds = session.classify(np.array(list(known.values())))
    return {source: kind for source, kind in zip(known, kinds) if kind is not None}
