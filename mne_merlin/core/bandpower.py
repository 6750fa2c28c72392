"""Differentiable log-bandpower and imaginary coherency of a filtered signal."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from .candidate import Candidate, Design, tensor
from .objectives.terms import TINY
from .trials import Trials


class _QuadraticForms(torch.autograd.Function):
    """x' M x for a stack of symmetric M. The gradient reuses M x, and so never reads the stack."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, stack: np.ndarray) -> Tensor:
        products = stack.reshape(-1, len(x)) @ x.detach().numpy()
        ctx.products = torch.from_numpy(products.reshape(len(stack), -1))
        return ctx.products @ x

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None]:
        return 2 * upstream @ ctx.products, None


def _log_star(power: Tensor) -> Tensor:
    """Return the log amplitude, with the paper's log 0 = 0 and a finite gradient there."""
    return 0.5 * torch.where(power > 0, power, 1.0).log()


class CovarianceModel:
    """Candidates from trial covariances: the cost does not grow with the trials' length.

    ``covs`` are given in the coordinates x of the filter ``basis @ x``.
    """

    def __init__(self, trials: Trials, covs: np.ndarray, basis: np.ndarray, design: Design) -> None:
        self.design, self._covs, self._basis = design, covs, tensor(basis)
        self._lagged = None
        if trials.v is not None:
            scale = np.sqrt(np.mean(trials.covs @ trials.v @ trials.v))
            bins = trials.band.n_bins if trials.band.paper else 1  # stands in for the paper's sum
            self._lagged = tensor(trials.lagged.mean(axis=0)[None] @ basis * bins / scale)

    def __call__(self, x: Tensor, smoothing: float = 0.0) -> tuple[Candidate, Tensor]:
        """Return the candidate, and its log-bandpower before any adjustment."""
        power = _QuadraticForms.apply(x, self._covs)
        level, w, lagged = _log_star(power), self._basis @ x, self._lagged
        coherency = None if lagged is None else lambda: lagged @ x / (power.mean() + TINY).sqrt()
        effect = self.design.adjust(level)
        return Candidate(effect, w / w.norm(), self.design, coherency, smoothing), level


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

        effect = self.design.adjust(_log_star(power).mean(dim=1))
        return Candidate(effect, w / w.norm(), self.design, cause and coherency, smoothing)
