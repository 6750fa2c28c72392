"""What an objective sees: the stimulus, the cause and one candidate effect, as tensors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from . import kernels
from .settings import Settings
from .stats import span


def tensor(values: np.ndarray) -> Tensor:
    """Return a float64 CPU tensor, sharing memory where torch allows it."""
    return torch.from_numpy(np.require(values, float, ["C", "W"]))


class Design:
    """The parts of an objective that do not depend on the filter, computed once."""

    def __init__(
        self,
        stim: np.ndarray,
        cause: np.ndarray,
        covariates: np.ndarray,
        settings: Settings,
        robust_weights: np.ndarray | None = None,
    ) -> None:
        n_trials = len(cause)
        self.settings = settings
        self.robust = robust_weights is not None
        weights = np.ones(n_trials) if robust_weights is None else robust_weights
        weights = weights / weights.mean()
        nuisance = span(covariates)
        weighted = nuisance.T * weights
        self._nuisance = tensor(nuisance)
        self._nuisance_fit = tensor(np.linalg.solve(weighted @ nuisance, weighted))
        both = self.adjust(tensor(np.column_stack([cause, stim]))).numpy()
        covariance = (both.T * weights) @ both / (n_trials - 1)
        # The stimulus contrasts get unit covariance, which for one column is its z-score.
        variances, axes = np.linalg.eigh(covariance[1:, 1:])
        scales = np.where(variances > 1e-12, variances, np.inf) ** -0.5
        both[:, 1:] = both[:, 1:] @ (axes * scales) @ axes.T
        self._cause_sd = np.sqrt(covariance[0, 0]) or 1.0
        if self.robust:
            both[:, 0] /= self._cause_sd
            self._cause_sd = 1.0
        root = np.sqrt(weights)
        moved = (weights * both[:, 0]) @ both[:, 1:]
        self.weights, self.regressors = tensor(weights), tensor(both)
        self.cause, self.stim = self.regressors[:, 0], self.regressors[:, 1:]
        self.coefficient_map = tensor(np.linalg.pinv(both * root[:, None]) * root)
        self.path_direction = tensor(moved / (np.linalg.norm(moved) or 1.0))  # of S -> cause

    def adjust(self, values: Tensor) -> Tensor:
        """Remove the mean and the covariates."""
        return values - self._nuisance @ (self._nuisance_fit @ values)

    @cached_property
    def kernel_blocks(self) -> list[tuple[Tensor, ...]]:
        """Each block's trials, centred kernels of the cause and of (S, cause), and residual map."""
        cause = self.cause.numpy() / self._cause_sd
        both = np.column_stack([self.stim.numpy(), cause])
        return [
            (
                torch.from_numpy(block),
                tensor(kernels.centred_kernel(cause[block])),
                tensor(kernels.centred_kernel(both[block])),
                tensor(kernels.cross_fitted_residuals(cause[block])),
            )
            for block in kernels.blocks(cause)
        ]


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
    """

    effect: Tensor
    filter: Tensor
    _design: Design
    _coherency: Callable[[], Tensor] | None = None
    _smoothing: float = 0.0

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
