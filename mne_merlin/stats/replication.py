"""What the filter of earlier trials finds in later ones. It describes, and does not decide."""

import numpy as np
import scipy.stats

from ..core.linear import chain_correlations, span, stimulus_axis, waveform_correlations
from ..core.measuring.trials import Trials
from .design import Design
from .quantity import Quantity, mean_correlation

_Fold = tuple[np.ndarray, np.ndarray]  # some trials, and a filter that they did not choose
HELD_OUT = ("cause_effect", "stim_effect", "stim_effect_given_cause")


def replicate(
    trials: Trials, design: Design, folds: list[_Fold], final: np.ndarray
) -> tuple[np.ndarray, dict[str, Quantity]]:
    """Return each trial's held-out effect, NaN in the first fold, and the rows that it gives."""
    axis, cov = stimulus_axis(trials.stim, trials.cause), trials.covs.mean
    held_out = np.full(len(trials), np.nan)
    correlations, dofs, signed = [], [], []
    for test, w in folds:
        held_out[test] = trials.effect(w)[test]
        nuisance = design.nuisance[test]
        four = chain_correlations(axis[test], trials.cause[test], held_out[test], nuisance)
        correlations.append(four)
        dofs.append(len(test) - span(nuisance).shape[1] - 2)
        signed.append((test, w * np.sign(waveform_correlations(cov, w[None], final[None]).item())))
    table = {
        f"held_out_{name}": mean_correlation([four[name] for four in correlations], dofs)
        if correlations
        else Quantity()
        for name in HELD_OUT
    }
    return held_out, table | {"imaginary_coherency": _imaginary_coherency(trials, signed)}


def _imaginary_coherency(trials: Trials, folds: list[_Fold]) -> Quantity:
    if trials.v is None or not folds:
        return Quantity()
    cause_power, parts = trials.covs.powers(trials.v), []
    for test, w in folds:
        power = cause_power[test].mean() * trials.covs.powers(w)[test].mean()
        parts.append(trials.lagged[test] @ w / np.sqrt(power))
    values = np.concatenate(parts)
    reach = scipy.stats.t.isf(0.025, len(values) - 1) * scipy.stats.sem(values)
    return Quantity(*(values.mean() + np.array([0, -reach, reach])).tolist())
