"""Might the chain run the other way, from the stimulus through the effect to the cause?"""

import numpy as np

from ..core.stats import correlation, span
from .quantity import Quantity

ORDER, HALVES = "stim_cause_minus_stim_effect", "effect_halves_given_cause"


def order(
    dose: np.ndarray, cause: np.ndarray, effect: np.ndarray, nuisance: np.ndarray
) -> Quantity:
    """Compare the stimulus's correlations with the two sources, by Williams's test.

    Each step of a chain adds noise, so the first source follows the stimulus more closely than the
    second. The p-value is small where that is the cause, and near 1 where it is the effect.
    """
    first, second = (correlation(dose, each, nuisance) for each in (cause, effect))
    between = correlation(cause, effect, nuisance) * np.sign(first * second)
    first, second = abs(first), abs(second)
    dof = len(dose) - span(nuisance).shape[1] - 2
    determinant = 1 - first**2 - second**2 - between**2 + 2 * first * second * between
    spread = 2 * determinant * (dof + 2) / dof + (first + second) ** 2 / 4 * (1 - between) ** 3
    error = np.sqrt(max(spread, 1e-24) / ((dof + 2) * max(1 + between, 1e-12)))
    return Quantity.t_tested(first - second, error, dof)


def halves_given_cause(
    effect_halves: np.ndarray, cause: np.ndarray, cause_halves: np.ndarray, *given: np.ndarray
) -> Quantity:
    """Correlate the effect's two halves of a trial, given the cause.

    What drives the effect leaves them a correlation of 0 or more. But if their sum drives the
    supposed cause, then given that, more of the one means less of the other. The p-value is near
    1 in that case.
    """
    given = cause, np.diff(cause_halves, axis=1), *given
    dof = len(cause) - span(*given).shape[1] - 1
    r = correlation(*effect_halves.T, *given)
    return Quantity.t_tested(r, np.sqrt(max(1 - r**2, 1e-24) / dof), dof)
