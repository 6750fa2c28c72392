"""What an objective sees: the stimulus, the cause and one candidate effect, as tensors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from ..linear import span

_Value = TypeVar("_Value")
_LEAST_VARIANCE = 1e-150  # keeps a precision, and its square, finite


def tensor(values: np.ndarray) -> Tensor:
    """Return a float64 CPU tensor, sharing memory where torch allows it."""
    return torch.from_numpy(np.require(values, float, ["C", "W"]))


class Design:
    """The parts of a candidate that do not depend on the filter, computed once.

    With ``weights``, the trials count unequally and the cause is z-scored.
    """

    def __init__(
        self,
        stim: np.ndarray,
        cause: np.ndarray,
        covariates: np.ndarray,
        weights: np.ndarray | None = None,
    ) -> None:
        scale_cause = weights is not None
        weights = np.ones(len(cause)) if weights is None else weights / weights.mean()
        nuisance = span(covariates)
        weighted = nuisance.T * weights
        self._nuisance = tensor(nuisance)
        self._nuisance_fit = tensor(np.linalg.solve(weighted @ nuisance, weighted))

        adjusted = self.adjust(tensor(np.column_stack([cause, stim]))).numpy()
        regressors = _standardised(adjusted, weights, scale_cause)
        root = np.sqrt(weights)
        self.weights, self.regressors = tensor(weights), tensor(regressors)
        self.cause, self.stim = self.regressors[:, 0], self.regressors[:, 1:]
        self.coefficient_map = tensor(np.linalg.pinv(regressors * root[:, None]) * root)
        self.remembered: dict[Callable[..., Any], Any] = {}

    def adjust(self, values: Tensor) -> Tensor:
        """Remove the mean and the covariates."""
        return values - self._nuisance @ (self._nuisance_fit @ values)


def _standardised(columns: np.ndarray, weights: np.ndarray, scale_cause: bool) -> np.ndarray:
    """Give the stimulus's contrasts, after the cause in column 0, unit covariance."""
    covariance = (columns.T * weights) @ columns / (len(columns) - 1)
    variances, axes = np.linalg.eigh(covariance[1:, 1:])
    scales = np.where(variances > 1e-12, variances, np.inf) ** -0.5
    stim = columns[:, 1:] @ (axes * scales) @ axes.T
    cause_sd = np.sqrt(covariance[0, 0]) if scale_cause else 1.0
    return np.column_stack([columns[:, 0] / (cause_sd or 1.0), stim])


@dataclass(frozen=True)
class Candidate:
    """A candidate effect, as an objective sees it.

    An objective is a function that takes a `Candidate` and returns a scalar tensor to maximise.
    All tensors are float64. Means and covariates are already removed.

    Attributes
    ----------
    effect : torch.Tensor, shape (n_trials,)
        The candidate's log-bandpower or, in `fit`, its value. Gradients flow through it.
    filter : torch.Tensor, shape (n_channels,)
        The candidate's spatial filter, of unit norm. Gradients flow through it.
    smoothing : float
        While the solver climbs, the width over which kinks such as that of an absolute value may
        be rounded off, in residual standard deviations. It is 0 when candidates are compared.
    """

    effect: Tensor
    filter: Tensor
    _design: Design
    _coherency: Callable[[], Tensor] | None = None
    smoothing: float = 0.0

    @property
    def cause(self) -> Tensor:
        """The cause, shape (n_trials,). The robust method z-scores it."""
        return self._design.cause

    @property
    def stim(self) -> Tensor:
        """The z-scored stimulus, shape (n_trials, n_contrasts): one column unless categorical."""
        return self._design.stim

    @property
    def weights(self) -> Tensor:
        """Trial weights with mean 1, shape (n_trials,). The robust method lowers loud trials'."""
        return self._design.weights

    def regression(self) -> tuple[Tensor, Tensor, Tensor]:
        """Regress the effect on the cause and the stimulus.

        Returns
        -------
        on_cause : torch.Tensor, shape ()
            The cause's coefficient.
        on_stim : torch.Tensor, shape (n_contrasts,)
            The stimulus's coefficients.
        variance : torch.Tensor, shape ()
            The residual variance.
        """
        coefficients = self._design.coefficient_map @ self.effect
        left = self.effect - self._design.regressors @ coefficients
        return coefficients[0], coefficients[1:], (left * left) @ self.weights / (len(left) - 1)

    def precision(self, ridge: float = 0.0) -> tuple[Tensor, Tensor, Tensor]:
        """Return the effect's row of the inverse covariance of cause, stimulus and effect.

        Parameters
        ----------
        ridge : float
            Added to the effect's variance.

        Returns
        -------
        with_cause : torch.Tensor, shape ()
            Zero if the effect is uncorrelated with the cause, given the stimulus.
        with_stim : torch.Tensor, shape (n_contrasts,)
            Zero if it is uncorrelated with the stimulus, given the cause.
        diagonal : torch.Tensor, shape ()
            The inverse of its residual variance.
        """
        on_cause, on_stim, variance = self.regression()
        diagonal = (variance + (ridge + _LEAST_VARIANCE)).reciprocal()
        return -diagonal * on_cause, -diagonal * on_stim, diagonal

    def once(self, function: Callable[["Candidate"], _Value]) -> _Value:
        """Compute something that all candidates of a search share, the first time only.

        Parameters
        ----------
        function : callable
            Of a candidate, of which it may read ``cause``, ``stim`` and ``weights``. Pass the same
            function each time.

        Returns
        -------
        value : object
            What it returned.
        """
        remembered = self._design.remembered
        if function not in remembered:
            remembered[function] = function(self)
        return remembered[function]

    def imaginary_coherency(self) -> Tensor:
        """Return the imaginary coherency between the cause's waveform and the candidate's.

        Returns
        -------
        icoh : torch.Tensor
            One value per frequency bin for the paper's method, and one for the band otherwise.
        """
        if self._coherency is None:
            raise ValueError("Imaginary coherency needs time series and a cause filter v.")
        return self._coherency()
