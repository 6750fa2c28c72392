"""The warnings that a search's solution calls for."""

from collections.abc import Iterable

import numpy as np
import scipy.stats

from .. import limits
from .._messages import warn
from ..core.linear import correlation, cosine, span, stimulus_axis
from ..criteria import UNPLACED
from ..results.result import Result
from ..search.solution import Solution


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
    if scipy.stats.beta.sf(r**2, stim.shape[1] / 2, left / 2) > limits.USUAL_LEVEL:
        found.append(
            f"The stimulus hardly moves the cause (r = {r:.2f}, not significant), so a causal "
            "claim has no footing. Check stim, v, the band and the time window."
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
    what = "a source on channels that have no position" if kind == UNPLACED else f"{kind} activity"
    return [
        f"The best match to an effect was {what}, which is no brain source. It was passed over for "
        "the best source in the brain. evidence.sources() lists both. Check the other source's "
        "pattern for remains of it, or remove it first, with ICA for example."
    ]
