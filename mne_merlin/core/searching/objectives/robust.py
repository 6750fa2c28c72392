"""The objectives of the robust method. docs/method.md says why they depart from the paper's."""

from typing import Any

import numpy as np
from torch import Tensor

from ..candidate import Candidate
from .terms import hsic_of_residuals, hsic_with_cause, magnitude, scaled_effect, trade_off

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


def bp(candidate: Candidate, lam: float, tau: float) -> Tensor:
    """Reward the slope on the cause, and penalise that on the stimulus."""
    dependence, direct_path = _paths(candidate, tau)
    return trade_off(dependence, direct_path, lam)


def lag_gain(imaginary_coherency: Any) -> Any:
    """Return the factor by which a phase lag makes a link count for more."""
    return 1 + _LAG_GAIN * imaginary_coherency**2 / (imaginary_coherency**2 + _LAG_SCALE**2)


def bp_plus(candidate: Candidate, lam: float, tau: float) -> Tensor:
    """Favour a phase lag, which volume conduction cannot cause. With no lag, this is `bp`."""
    dependence, direct_path = _paths(candidate, tau)
    gain = lag_gain(candidate.imaginary_coherency().sum())
    return trade_off(gain * dependence, direct_path, lam)


def nlbp(candidate: Candidate, lam: float, tau: float) -> Tensor:
    """Reward only the dependence that S leaves, since a source that S drives has some too."""
    effect, stim = scaled_effect(candidate, tau), candidate.stim
    through_stim = stim @ (effect @ stim) / (len(effect) - 1)
    dependence = hsic_with_cause(candidate, effect - through_stim)
    direct_path = hsic_of_residuals(candidate, effect)
    return trade_off(dependence, direct_path, lam)
