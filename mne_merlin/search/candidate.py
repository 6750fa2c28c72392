"""What an objective sees: the stimulus, the cause and one candidate effect, as tensors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from ..signals.covariances import Packed
from ..signals.trials import Trials
from ..utils.linear import span, unit

_Value = TypeVar("_Value")
TINY = 1e-300  # under a square root, keeps the gradient at zero finite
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
        During optimisation, the width over which kinks such as that of an absolute value may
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
        """Trial weights with mean 1, shape (n_trials,). High-power trials get less, by default."""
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


# --- Differentiable log-bandpower and imaginary coherency of a filtered signal.


class _QuadraticForms(torch.autograd.Function):
    """x' M x for a stack of symmetric matrices M."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, stack: Packed) -> Tensor:
        ctx.x, ctx.stack = x.detach().numpy(), stack
        return tensor(stack.quadratic(ctx.x))

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None]:
        return tensor(2 * (ctx.stack.sums(upstream.detach().numpy()) @ ctx.x)), None


def log_star(power: Tensor) -> Tensor:
    """Return the log amplitude, with the paper's log 0 = 0 and a finite gradient there."""
    return 0.5 * torch.where(power > 0, power, 1.0).log()


class CovarianceModel:
    """Candidates from trial covariances: the cost does not grow with the trials' length.

    ``covs`` are given in the coordinates x of the filter ``basis @ x``. ``lagged`` holds each
    channel's imaginary cross-spectrum with a cause of unit power, or is None.
    """

    def __init__(
        self, covs: Packed, basis: np.ndarray, lagged: np.ndarray | None, design: Design
    ) -> None:
        self._design, self._covs, self._basis = design, covs, tensor(basis)
        self._lagged = None if lagged is None else tensor(lagged[None] @ basis)

    def __call__(self, x: Tensor, smoothing: float = 0.0) -> tuple[Candidate, Tensor]:
        """Return the candidate, and its log-bandpower before any adjustment."""
        power = _QuadraticForms.apply(x, self._covs)
        level, w = log_star(power), self._basis @ x
        effect, coherency = self._design.adjust(level), self._coherency(x, power)
        return Candidate(effect, w / w.norm(), self._design, coherency, smoothing), level

    def candidates(self, points: np.ndarray) -> list[Candidate]:
        """Return the candidate of each row, from one pass over the trials and with no gradients."""
        powers = tensor(self._covs.quadratic(points))
        effects = self._design.adjust(log_star(powers).T).T
        filters = tensor(unit(points @ self._basis.numpy().T))
        return [
            Candidate(effect, w, self._design, self._coherency(x, power))
            for effect, w, x, power in zip(effects, filters, tensor(points), powers)
        ]

    def _coherency(self, x: Tensor, power: Tensor) -> Callable[[], Tensor] | None:
        lagged = self._lagged
        return None if lagged is None else lambda: lagged @ x / (power.mean() + TINY).sqrt()


class BinModel:
    """Candidates from Fourier coefficients, exactly as the paper defines them."""

    def __init__(self, trials: Trials, design: Design) -> None:
        self.design, self._coefs = design, tensor(trials.coefs)
        self._cause = None if trials.v is None else self._filtered(tensor(trials.v))

    def _filtered(self, w: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the real part, imaginary part and power, each (n_trials, n_bins)."""
        both = torch.bmm(w.expand(len(self._coefs), 1, -1), self._coefs)[:, 0]
        real, imaginary = both.chunk(2, dim=1)
        return real, imaginary, real * real + imaginary * imaginary

    def __call__(self, w: Tensor, smoothing: float = 0.0) -> Candidate:
        real, imaginary, power = self._filtered(w)
        cause = self._cause

        def coherency() -> Tensor:
            assert cause is not None
            cross = (cause[1] * real - cause[0] * imaginary).mean(dim=0)
            product = cause[2].mean(dim=0) * power.mean(dim=0)
            return cross / torch.where(product > 0, product, 1.0).sqrt()

        effect = self.design.adjust(log_star(power).mean(dim=1))
        return Candidate(effect, w / w.norm(), self.design, cause and coherency, smoothing)
