"""The MERLiN family of objectives. Like a user's own, each maps a `Candidate` to a number."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..inputs.options import Options
from ..utils.kernels import centred_kernel, cross_fitted_residuals, kernel_blocks
from .candidate import TINY, Candidate, tensor

# --- The terms from which the objectives are built.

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
            of_cause=tensor(centred_kernel(cause[trials])),
            of_both=tensor(centred_kernel(both[trials])),
            to_residuals=tensor(cross_fitted_residuals(cause[trials])),
        )
        for trials in kernel_blocks(cause)
    ]


def _hsic(centred: Tensor, values: Tensor) -> Tensor:
    kernel = torch.exp(-0.5 * (values[:, None] - values) ** 2)
    return _HSIC_GAIN * (centred * kernel).mean()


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


# --- The published objectives. P is the precision matrix of stimulus S, cause C and effect E.


def _precision_entries(candidate: Candidate, tau: float) -> tuple[Tensor, Tensor]:
    """Return |P(C, E)| and |P(S, E)|."""
    with_cause, with_stim, diagonal = candidate.precision(tau)
    return with_cause.abs(), magnitude(with_stim, candidate.smoothing**2 * diagonal)


def paper_bp(candidate: Candidate, lam: float, tau: float) -> Tensor:
    """Return |P(C, E)| - |P(S, E)|, the objective of the basic algorithm too."""
    dependence, direct_path = _precision_entries(candidate, tau)
    return trade_off(dependence, direct_path, lam)


def paper_bp_plus(candidate: Candidate, lam: float, tau: float) -> Tensor:
    """Return |sum of icoh(C, E) over the bins| * |P(C, E)| - |P(S, E)|."""
    dependence, direct_path = _precision_entries(candidate, tau)
    lagged = candidate.imaginary_coherency().sum().abs()
    return trade_off(lagged * dependence, direct_path, lam)


def paper_nlbp(candidate: Candidate, lam: float, tau: float) -> Tensor:
    """Return HSIC(C, E) - HSIC((S, C), residuals of E on C)."""
    effect = scaled_effect(candidate, tau)
    dependence = hsic_with_cause(candidate, effect)
    direct_path = hsic_of_residuals(candidate, effect)
    return trade_off(dependence, direct_path, lam)


# --- The objectives of the robust method. docs/method.md says why they depart from the paper's.

_FORGIVEN = 0.5  # of a direct path with the mediated one's sign: noise in the cause leaves one
_LAG_GAIN = 1.0  # the most that a lag adds; with no bound, mains noise would win by its lag alone
_LAG_SCALE = 0.1  # the imaginary coherency that earns half of it; chance stays well below


def _first_link(candidate: Candidate) -> Tensor:
    """Return the contrast of the stimulus that raises the cause, with unit length."""
    moved = (candidate.weights * candidate.cause) @ candidate.stim
    return moved / (moved.norm().item() or 1.0)


def _paths(candidate: Candidate, tau: float) -> tuple[Tensor, Tensor]:
    """Return the paper's two precision entries, with part of the direct path forgiven."""
    on_cause, on_stim, variance = candidate.regression()
    spread = variance + (tau + 1e-150)
    softness = candidate.smoothing**2 * spread if candidate.smoothing else 0.0
    along = on_stim @ candidate.once(_first_link) * np.sign(on_cause.item())
    like_the_chain = along + magnitude(along, softness)  # twice its positive part
    direct_path = magnitude(on_stim, softness) - _FORGIVEN / 2 * like_the_chain
    return on_cause.abs() / spread, direct_path / spread


def robust_bp(candidate: Candidate, lam: float, tau: float) -> Tensor:
    """Reward the slope on the cause, and penalise that on the stimulus."""
    dependence, direct_path = _paths(candidate, tau)
    return trade_off(dependence, direct_path, lam)


def lag_gain(imaginary_coherency: Any) -> Any:
    """Return the factor by which a phase lag makes a link count for more."""
    return 1 + _LAG_GAIN * imaginary_coherency**2 / (imaginary_coherency**2 + _LAG_SCALE**2)


def robust_bp_plus(candidate: Candidate, lam: float, tau: float) -> Tensor:
    """Favour a phase lag, which volume conduction cannot cause. With no lag, this is `bp`."""
    dependence, direct_path = _paths(candidate, tau)
    gain = lag_gain(candidate.imaginary_coherency().sum())
    return trade_off(gain * dependence, direct_path, lam)


def robust_nlbp(candidate: Candidate, lam: float, tau: float) -> Tensor:
    """Reward only the dependence that S leaves, since a source that S drives has some too."""
    effect, stim = scaled_effect(candidate, tau), candidate.stim
    through_stim = stim @ (effect @ stim) / (len(effect) - 1)
    dependence = hsic_with_cause(candidate, effect - through_stim)
    direct_path = hsic_of_residuals(candidate, effect)
    return trade_off(dependence, direct_path, lam)


# --- The MERLiN family. Like a user's own, each objective maps a `Candidate` to a number.

Score = Callable[[Candidate], Tensor]
_BUILT_IN = {
    "paper": {"bp": paper_bp, "bp+": paper_bp_plus, "nlbp": paper_nlbp},
    "robust": {"bp": robust_bp, "bp+": robust_bp_plus, "nlbp": robust_nlbp},
}
_L1_SOFTNESS = 0.1  # of a typical weight: the width over which the L1 norm's kink is rounded off


def scorer(options: Options) -> Score:
    """Return the function that a search with these options maximises."""
    objective = options.objective
    if isinstance(objective, str):
        built_in = _BUILT_IN[options.method][objective]
        objective = partial(built_in, lam=options.lam, tau=options.tau)
    return partial(_score, objective, options.penalty)


def _score(objective: Score, penalty: float, candidate: Candidate) -> Tensor:
    value = objective(candidate)
    _check(value, needs_gradient=candidate.filter.requires_grad)
    if penalty:
        softness = _L1_SOFTNESS**2 / len(candidate.filter)
        value = value - penalty * (candidate.filter**2 + softness).sqrt().sum()
    return value.reshape(())


def _check(value: Any, needs_gradient: bool) -> None:
    if not isinstance(value, Tensor) or value.numel() != 1:
        found = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else type(value).__name__
        raise TypeError(f"objective must return a torch.Tensor that holds one number, got {found}.")
    if needs_gradient and not value.requires_grad:
        raise TypeError(
            "objective returned a value with no gradient. Build it from candidate.effect with "
            "torch operations, without .item(), .detach() or NumPy."
        )
