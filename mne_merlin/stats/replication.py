"""What the filter of earlier trials finds in later ones. It describes, and does not decide."""

import numpy as np
import scipy.stats

from ..core.linear import chain_correlations, span, stimulus_axis, waveform_correlations
from ..core.measuring.trials import Trials
from .folds import Plan
from .quantity import Quantity, mean_correlation

HELD_OUT = ("cause_effect", "stim_effect", "stim_effect_given_cause")


def replicate(
    trials: Trials, plan: Plan, filters: list[np.ndarray], final: np.ndarray
) -> tuple[np.ndarray, dict[str, Quantity]]:
    """Return each trial's held-out effect, NaN in the first fold, and the rows that it gives."""
    axis, cov = stimulus_axis(trials.stim, trials.cause), trials.covs.mean
    held_out = np.full(len(trials), np.nan)
    correlations, dofs, signed = [], [], []
    for (_, test), w in zip(plan.splits, filters):
        held_out[test] = trials.effect(w)[test]
        nuisance = plan.nuisance[test]
        four = chain_correlations(axis[test], trials.cause[test], held_out[test], nuisance)
        correlations.append(four)
        dofs.append(len(test) - span(nuisance).shape[1] - 2)
        signed.append(w * np.sign(waveform_correlations(cov, w[None], final[None]).item()))
    table = {
        f"held_out_{name}": mean_correlation([four[name] for four in correlations], dofs)
        if correlations
        else Quantity()
        for name in HELD_OUT
    }
    return held_out, table | {"imaginary_coherency": _imaginary_coherency(trials, plan, signed)}


def _imaginary_coherency(trials: Trials, plan: Plan, filters: list[np.ndarray]) -> Quantity:
    if trials.v is None or not filters:
        return Quantity()
    cause_power, parts = trials.covs.powers(trials.v), []
    for (_, test), w in zip(plan.splits, filters):
        power = cause_power[test].mean() * trials.covs.powers(w)[test].mean()
        parts.append(trials.lagged[test] @ w / np.sqrt(power))
    values = np.concatenate(parts)
    reach = scipy.stats.t.isf(0.025, len(values) - 1) * scipy.stats.sem(values)
    return Quantity(*(values.mean() + np.array([0, -reach, reach])).tolist())
