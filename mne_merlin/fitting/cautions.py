"""The warnings that a search's solution calls for."""

from collections.abc import Iterable

import numpy as np
import scipy.stats

from .. import limits
from .._messages import warn
from ..core.linear import correlation, cosine, span, stimulus_axis
from ..core.searching.settings import Solution
from ..criteria import UNPLACED
from ..results.result import Result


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


def artefact_warning(source: str, kind: str) -> str:
    """Say that the cause or the effect is no brain source."""
    if kind == UNPLACED:
        return (
            f"The {source} is no brain source: it lies on channels that have no place on the head, "
            "as an EMG that was typed as EEG does. Look at plot_pattern, and give those channels "
            "their true type with set_channel_types, or a position."
        )
    return (
        f"The {source} looks like {kind} activity: no source in the brain explains it as well. "
        "Look at plot_pattern, and remove the artefact, with ICA for example."
    )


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
