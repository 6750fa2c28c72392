"""The MERLiN family. Each objective maps a `Candidate` to a number to maximise."""

from collections.abc import Callable

import torch
from torch import Tensor

from .candidate import Candidate

TINY = 1e-300
_LAG_GAIN, _LAG_SCALE = 1.0, 0.1  # bounded, or mains noise would win by its lag alone
_FORGIVEN = 0.5
_HSIC_GAIN = 30.0  # brings HSIC to the scale of the precision contrast


def _magnitude(values: Tensor, softness: Tensor) -> Tensor:
    """Return the norm, with its kink at zero rounded off over a squared width ``softness``."""
    return ((values * values).sum() + softness + TINY).sqrt() - (softness + TINY).sqrt()


def bp(candidate: Candidate, gain: Tensor | float = 1.0) -> Tensor:
    """Reward the precision entry of (cause, effect) and penalise that of (S, effect)."""
    design, settings = candidate._design, candidate._design.settings
    on_cause, on_stim, variance = candidate.regression()
    # Dividing the coefficients by the residual variance gives the two precision entries.
    spread = variance + (settings.tau + 1e-150)
    softness = candidate._smoothing**2 * spread
    direct = _magnitude(on_stim, softness)
    if design.robust:
        # Noise in the cause leaves a direct path with the sign of the mediated one.
        along = on_stim @ design.path_direction * on_cause.sign()
        direct = direct - _FORGIVEN * (along + _magnitude(along, softness)) / 2
    return 2 * ((1 - settings.lam) * gain * on_cause.abs() - settings.lam * direct) / spread


def bp_plus(candidate: Candidate) -> Tensor:
    """Weigh the dependence by the imaginary coherency, which volume conduction cannot cause."""
    icoh = candidate.imaginary_coherency().sum()
    # The robust gain starts from 1, so that it is plain bp where the coupling has no lag.
    gain = 1 + _LAG_GAIN * icoh**2 / (icoh**2 + _LAG_SCALE**2)
    return bp(candidate, gain if candidate._design.robust else icoh.abs())


def nlbp(candidate: Candidate) -> Tensor:
    """Reward HSIC(cause, effect) and penalise HSIC((S, cause), residuals of effect on cause)."""
    settings = candidate._design.settings
    effect = candidate.effect / (candidate.effect.var() + (settings.tau + 1e-150)).sqrt()

    def hsic(centred_kernel: Tensor, values: Tensor) -> Tensor:
        return (centred_kernel * torch.exp(-0.5 * (values[:, None] - values) ** 2)).mean()

    own = effect
    if candidate._design.robust:  # a source that only S drives depends on the cause too, through S
        own = effect - candidate.stim @ (effect @ candidate.stim) / (len(effect) - 1)
    per_block = [
        torch.stack([hsic(of_cause, own[trials]), hsic(of_both, residual_map @ effect[trials])])
        for trials, of_cause, of_both, residual_map in candidate._design.kernel_blocks
    ]
    dependence, leftover = torch.stack(per_block).mean(dim=0)
    return 2 * _HSIC_GAIN * ((1 - settings.lam) * dependence - settings.lam * leftover)


_BY_NAME: dict[str, Callable[[Candidate], Tensor]] = {"bp": bp, "bp+": bp_plus, "nlbp": nlbp}


def score(candidate: Candidate) -> Tensor:
    """Return the chosen objective, less the complexity penalty."""
    settings = candidate._design.settings
    objective = settings.objective
    value = (_BY_NAME[objective] if isinstance(objective, str) else objective)(candidate)
    if not isinstance(value, Tensor) or value.numel() != 1:
        found = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else type(value).__name__
        raise TypeError(f"objective must return a torch.Tensor that holds one number, got {found}.")
    if candidate.filter.requires_grad and not value.requires_grad:
        raise TypeError(
            "objective returned a value with no gradient. Build it from candidate.effect with "
            "torch operations, without .item(), .detach() or NumPy."
        )
    if settings.penalty:
        # The L1 norm, rounded off at a tenth of a typical weight.
        softness = 0.01 / len(candidate.filter)
        value = value - settings.penalty * (candidate.filter**2 + softness).sqrt().sum()
    return value.reshape(())
