"""Might the chain run the other way, from the stimulus through the effect to the cause?"""

import numpy as np
import scipy.special

from ..core.linear import correlation, residuals, span
from .quantity import Quantity

ORDER, HALVES = "stim_cause_minus_stim_effect", "effect_halves_given_cause"


def order(dose: np.ndarray, cause: np.ndarray, effect: np.ndarray, *given: np.ndarray) -> Quantity:
    """Compare the stimulus's correlations with the two sources, by Williams's test.

    Each step of a chain adds noise, so the first source follows the stimulus more closely than the
    second. The p-value is small where that is the cause, and near 1 where it is the effect.
    """
    first, second = (correlation(dose, each, *given) for each in (cause, effect))
    between = correlation(cause, effect, *given) * np.sign(first * second)
    first, second = abs(first), abs(second)
    dof = len(dose) - span(*given).shape[1] - 2
    determinant = 1 - first**2 - second**2 - between**2 + 2 * first * second * between
    spread = 2 * determinant * (dof + 2) / dof + (first + second) ** 2 / 4 * (1 - between) ** 3
    error = np.sqrt(max(spread, 1e-24) / ((dof + 2) * max(1 + between, 1e-12)))
    return Quantity.t_tested(first - second, error, dof)


def together(order: Quantity, halves: Quantity) -> float:
    """Combine the two tests by Stouffer's method. The p-value is NaN if either is missing."""
    scores = scipy.special.ndtri(np.clip([order.p, halves.p], 1e-300, 1 - 1e-16))
    return float(scipy.special.ndtr(scores.sum() / np.sqrt(2)))


def halves_given_cause(
    halves: np.ndarray, cause: np.ndarray, cause_halves: np.ndarray, *given: np.ndarray
) -> tuple[np.ndarray, int]:
    """Correlate a source's two halves of a trial, on the last axis, given the cause.

    What drives the source leaves them a correlation of 0 or more. But if their sum drives the
    supposed cause, then given that, more of the one means less of the other. The degrees of freedom
    are returned too.
    """
    given = cause, np.diff(cause_halves, axis=1), *given
    early, late = (residuals(halves[..., index], *given) for index in (0, 1))
    sizes = np.linalg.norm(early, axis=0) * np.linalg.norm(late, axis=0)
    dof = len(cause) - span(*given).shape[1] - 1
    return np.sum(early * late, axis=0) / np.maximum(sizes, 1e-300), dof
