"""Differentiable log-bandpower and imaginary coherency of a filtered signal."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..linear import unit
from ..measuring.packed import Packed
from ..measuring.trials import Trials
from .candidate import Candidate, Design, tensor
from .objectives.terms import TINY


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
