"""The published objectives. P is the precision matrix of stimulus S, cause C and effect E."""

from torch import Tensor

from ..candidate import Candidate
from .terms import hsic_of_residuals, hsic_with_cause, magnitude, scaled_effect, trade_off


def _precision_entries(candidate: Candidate, tau: float) -> tuple[Tensor, Tensor]:
    """Return |P(C, E)| and |P(S, E)|."""
    with_cause, with_stim, diagonal = candidate.precision(tau)
    return with_cause.abs(), magnitude(with_stim, candidate.smoothing**2 * diagonal)


def bp(candidate: Candidate, lam: float, tau: float) -> Tensor:
    """Return |P(C, E)| - |P(S, E)|, the objective of the basic algorithm too."""
    dependence, direct_path = _precision_entries(candidate, tau)
    return trade_off(dependence, direct_path, lam)


def bp_plus(candidate: Candidate, lam: float, tau: float) -> Tensor:
    """Return |sum of icoh(C, E) over the bins| * |P(C, E)| - |P(S, E)|."""
    dependence, direct_path = _precision_entries(candidate, tau)
    lagged = candidate.imaginary_coherency().sum().abs()
    return trade_off(lagged * dependence, direct_path, lam)


def nlbp(candidate: Candidate, lam: float, tau: float) -> Tensor:
    """Return HSIC(C, E) - HSIC((S, C), residuals of E on C)."""
    effect = scaled_effect(candidate, tau)
    dependence = hsic_with_cause(candidate, effect)
    direct_path = hsic_of_residuals(candidate, effect)
    return trade_off(dependence, direct_path, lam)
