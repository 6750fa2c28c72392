"""The terms from which the objectives are built."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .. import kernels
from ..candidate import Candidate, tensor

TINY = 1e-300  # under a square root, keeps the gradient at zero finite
_HSIC_GAIN = 30.0  # brings HSIC to the scale of the precision contrast


def trade_off(dependence: Tensor, direct_path: Tensor, lam: float) -> Tensor:
    """Reward the one and penalise the other. At ``lam=0.5`` this is their difference."""
    return 2 * (1 - lam) * dependence - 2 * lam * direct_path


def magnitude(values: Tensor, softness: Tensor | float) -> Tensor:
    """Return the norm, with its kink at zero rounded off over a squared width ``softness``."""
    floor = softness + TINY
    return ((values * values).sum() + floor).sqrt() - floor**0.5


def scaled_effect(candidate: Candidate, tau: float) -> Tensor:
    """Return the effect in the units of a kernel's width, which ``tau`` widens."""
    return candidate.effect / (candidate.effect.var() + (tau + 1e-150)).sqrt()


class _Block(NamedTuple):
    """Some trials, and what HSIC needs of their cause and stimulus."""

    trials: Tensor
    of_cause: Tensor  # a centred kernel
    of_both: Tensor  # the same, of the stimulus and the cause together
    to_residuals: Tensor  # of a kernel regression on the cause


def _blocks(candidate: Candidate) -> list[_Block]:
    cause, weights = candidate.cause.numpy(), candidate.weights.numpy()
    cause = cause / (np.sqrt(weights @ cause**2 / (len(cause) - 1)) or 1.0)
    both = np.column_stack([candidate.stim.numpy(), cause])
    return [
        _Block(
            trials=torch.from_numpy(trials),
            of_cause=tensor(kernels.centred_kernel(cause[trials])),
            of_both=tensor(kernels.centred_kernel(both[trials])),
            to_residuals=tensor(kernels.cross_fitted_residuals(cause[trials])),
        )
        for trials in kernels.blocks(cause)
    ]


def _hsic(centred_kernel: Tensor, values: Tensor) -> Tensor:
    kernel = torch.exp(-0.5 * (values[:, None] - values) ** 2)
    return _HSIC_GAIN * (centred_kernel * kernel).mean()


def hsic_with_cause(candidate: Candidate, values: Tensor) -> Tensor:
    """Return HSIC(cause, values)."""
    per_block = [_hsic(block.of_cause, values[block.trials]) for block in candidate.once(_blocks)]
    return torch.stack(per_block).mean()


def hsic_of_residuals(candidate: Candidate, values: Tensor) -> Tensor:
    """Return HSIC((S, cause), what a kernel regression on the cause leaves of the values)."""
    per_block = [
        _hsic(block.of_both, block.to_residuals @ values[block.trials])
        for block in candidate.once(_blocks)
    ]
    return torch.stack(per_block).mean()
