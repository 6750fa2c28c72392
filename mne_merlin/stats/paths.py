"""The paths of stimulus → cause → outcome. Sessions, studies and behaviour share this estimator."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from ..core.linear import residuals, span
from .quantity import Quantity


class Path(NamedTuple):
    """A slope of one outcome, or of one in each column."""

    estimate: np.ndarray
    variance: np.ndarray
    dof: int

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(self.variance)

    @property
    def t(self) -> np.ndarray:
        return self.estimate / np.maximum(self.error, 1e-150)

    @property
    def p(self) -> np.ndarray:
        """Two-sided, against a slope of 0."""
        return 2 * scipy.special.stdtr(self.dof, -np.abs(self.t))

    def at(self, column: int | np.ndarray) -> "Path":
        """Return that of some of the outcomes."""
        return Path(self.estimate[column], self.variance[column], self.dof)

    def times(self, factor: float | np.ndarray) -> "Path":
        """Return it in other units."""
        return Path(self.estimate * factor, self.variance * np.square(factor), self.dof)

    def pooled_with(self, other: "Path") -> "Path":
        """Return the inverse-variance mean of two independent estimates of one slope."""
        weight = other.variance / np.maximum(self.variance + other.variance, 1e-300)
        estimate = weight * self.estimate + (1 - weight) * other.estimate
        return Path(estimate, weight * self.variance, min(self.dof, other.dof))

    def tested(self, alpha: float = 0.05) -> Quantity:
        """Return one outcome's slope with its interval, and a two-sided test."""
        return Quantity.two_sided(float(self.estimate), float(self.error), self.dof, alpha)

    def positive(self) -> Quantity:
        """Return it with its 95% interval, and a test that it is over 0."""
        return Quantity.t_tested(float(self.estimate), float(self.error), self.dof)


class PathModel:
    """The regressions of any outcome, for one cause and one design.

    The link rests on what varies within each condition, and a response on what varies between them,
    so their errors are independent. ``cause`` holds one column, or those of a curve. The ``shared``
    factors are orthogonal to the stimulus, so they still count as noise in a response. ``serial``
    allows for errors that last over many trials.
    """

    def __init__(
        self,
        cause: np.ndarray,
        dose: np.ndarray,
        nuisance: np.ndarray,
        shared: np.ndarray,
        serial: bool = False,
    ) -> None:
        self._cause, self._serial = cause.reshape(len(cause), -1), serial
        self._to_link = least_squares(self._cause, dose, nuisance, shared)
        self._to_response = least_squares(dose[:, None], nuisance)[0]
        self._within, self._between = span(cause, dose, nuisance, shared), span(dose, nuisance)

    def response(self, outcome: np.ndarray) -> Path:
        """Return how much a unit of the dose moves it, in all."""
        return self._path(self._to_response, outcome, self._between)

    def link(self, outcome: np.ndarray) -> Path:
        """Return its slope on a cause of one column."""
        return self._path(self._to_link[0], outcome, self._within)

    def mediated(self, outcome: np.ndarray) -> Path:
        """Return how much a unit of the dose moves it through the cause, as that was observed."""
        return self._path(self._to_response @ self._cause @ self._to_link, outcome, self._within)

    def unmediated(self, outcome: np.ndarray) -> Path:
        """Return the rest of the response. Its variance leaves out that of the link."""
        return self.response(outcome - self._cause @ (self._to_link @ outcome))

    def spread(self, outcome: np.ndarray) -> np.ndarray:
        """Return the ratio of the outcome's errors to the cause's, in standard deviations."""
        left = outcome - self._within @ (self._within.T @ outcome)
        return np.linalg.norm(left, axis=0) * np.linalg.norm(self._to_link[0])

    def _path(self, weights: np.ndarray, outcome: np.ndarray, model: np.ndarray) -> Path:
        """Take the largest of the usual variance and those that assume less.

        The sandwich grows when a few extreme trials, such as artefacts, carry the estimate. Over
        cosines in place of trials, it grows when a few slow changes do.
        """
        left, dof = outcome - model @ (model.T @ outcome), len(outcome) - model.shape[1]
        variances = [weights @ weights * np.sum(left**2, axis=0) / dof]
        variances.append(_sandwich(weights, left, model, 1))
        if self._serial:
            cosines = partial(scipy.fft.dct, axis=0, norm="ortho")
            variances.append(_sandwich(cosines(weights), cosines(left), cosines(model), 2))
        return Path(weights @ outcome, np.max(variances, axis=0), dof)


def _sandwich(weights: np.ndarray, left: np.ndarray, model: np.ndarray, power: int) -> np.ndarray:
    """Return the estimate HC2 for a power of 1, and the more cautious HC3 for 2."""
    leverage = np.sum(model**2, axis=1)
    return weights**2 / np.maximum(1 - leverage, 1e-6) ** power @ left**2


def least_squares(columns: np.ndarray, *given: np.ndarray) -> np.ndarray:
    """Return the matrix that takes values to the coefficients of the columns."""
    left = residuals(columns, *given)
    left[:, np.linalg.norm(left, axis=0) < 1e-9 * np.linalg.norm(columns, axis=0)] = 0
    return np.linalg.pinv(left, rcond=1e-9)
