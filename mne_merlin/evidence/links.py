"""Test each link of S → cause → effect on held-out trials."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.stats

from ..core.stats import chain_correlations, correlation, span, stimulus_axis
from ..core.trials import Trials
from . import paths
from .folds import Plan
from .leakage import leakage, waveform_correlations
from .paths import Paths
from .randomisation import Randomiser

SHARE_BOUNDS = (0.5, 2.0)  # the mediated share must be shown to lie within these
_NEGLIGIBLE = (0.8, 1.25)  # a significant direct path is overlooked if the share stays within these
_SAME_SOURCE = 0.7  # waveform correlation between a fold's filter and the final one
_SHARES = np.linspace(-2, 5, 701)


class Quantity(NamedTuple):
    """One row of the evidence's table."""

    estimate: float = np.nan
    low: float = np.nan
    high: float = np.nan
    p: float = np.nan


@dataclass(frozen=True)
class Findings:
    """The held-out numbers of one effect, before any correction for the number of effects."""

    table: dict[str, Quantity]
    effect: np.ndarray  # per trial, and NaN where a trial was never held out
    n_tested: int
    n_strays: int  # folds whose filter is not the final one's source
    direct_path: bool


@dataclass(frozen=True)
class _Fold:
    test: np.ndarray
    w: np.ndarray
    paths: Paths
    reach_z: float
    stray: bool
    correlations: dict[str, float]


def examine(
    trials: Trials,
    plan: Plan,
    filters: list[np.ndarray],
    final: np.ndarray,
    curved: bool,
    alpha: float,
    randomiser: Randomiser,
) -> Findings:
    """Test the folds' filters, which track the source of the filter ``final``."""
    cov, axis = trials.covs.mean(axis=0), stimulus_axis(trials.stim, trials.cause)
    terms = paths.stimulus_terms(trials.stim, curved)
    held_out, folds = np.full(len(trials), np.nan), []
    for (train, test), w in zip(plan.splits, filters):
        effect, nuisance = trials.effect(w), plan.nuisance[test]
        link = paths.learn_link(
            trials.cause[train], effect[train], trials.covariates[train], curved
        )
        driver = link(trials.cause)
        found = paths.regress(
            effect[test],
            driver[test],
            terms[test],
            paths.slopes(driver, terms, plan.nuisance),
            nuisance,
            paths.reliability(trials, link, terms, plan.nuisance, alpha),
        )
        if found is None:
            continue
        dose = terms[test] @ paths.slopes(driver[train], terms[train], trials.covariates[train])
        reach = paths.to_z(randomiser.raises(dose, effect[test], nuisance, plan.strata[test]))
        likeness = waveform_correlations(cov, w[None], final[None]).item()
        four = chain_correlations(axis[test], trials.cause[test], effect[test], nuisance)
        shown = (driver if curved else trials.cause)[test]
        four["cause_effect_given_stim"] = correlation(shown, effect[test], terms[test], nuisance)
        stray = abs(likeness) < _SAME_SOURCE
        folds.append(_Fold(test, w * np.sign(likeness), found, float(reach), stray, four))
        held_out[test] = effect[test]

    dof = len(trials) - span(plan.nuisance, trials.stim).shape[1]
    table = {
        "stim_cause": _pooled([correlation(axis, trials.cause, plan.nuisance)], [dof])._replace(
            p=randomiser.moves(trials.stim, trials.cause, plan.nuisance, plan.strata)
        )
    }
    direct = False
    if folds:
        screening, p_direct = _screening(folds, alpha)
        table |= _links(folds) | screening
        table["imaginary_coherency"] = _imaginary_coherency(trials, folds)
        share = table["mediated_share"].estimate
        direct = p_direct < alpha and not _NEGLIGIBLE[0] <= share <= _NEGLIGIBLE[1]
        direct |= _p(_combine(folds, [fold.paths.other_contrasts_z for fold in folds])) < alpha / 2
        table["stim_effect_given_cause"] = table["stim_effect_given_cause"]._replace(p=p_direct)
    leak = leakage(trials, final)
    if folds and table["cause_effect_given_stim"].p < alpha:
        leak = max(leak, sum(leakage(trials[fold.test], fold.w) for fold in folds) / len(folds))
    table["leakage"] = Quantity(float(leak))
    n_tested = sum(len(fold.test) for fold in folds)
    return Findings(table, held_out, n_tested, sum(fold.stray for fold in folds), bool(direct))


def _combine(folds: list[_Fold], scores: list) -> np.ndarray:
    """Return Stouffer's score, with weights that the design alone sets."""
    weights = np.sqrt([fold.paths.dof for fold in folds])
    return weights @ np.array(scores) / np.linalg.norm(weights)


def _p(z: np.ndarray) -> float:
    return float(scipy.stats.norm.sf(z))


def _claim(folds: list[_Fold], scores: list) -> float:
    """Return a claim's p-value. A fold that found another source can count against, never for."""
    return _p(_combine(folds, [min(z, 0) if f.stray else z for f, z in zip(folds, scores)]))


def _pooled(correlations: list[float], dofs: list[int]) -> Quantity:
    """Average correlations as Fisher's z, with a 95% interval."""
    weights = np.maximum(np.array(dofs) - 1, 1)
    centre = np.average(np.arctanh(np.clip(correlations, -0.999999, 0.999999)), weights=weights)
    return Quantity(*np.tanh(centre + np.array([0, -1.96, 1.96]) / np.sqrt(weights.sum())).tolist())


def _links(folds: list[_Fold]) -> dict[str, Quantity]:
    dofs = [fold.paths.dof for fold in folds]
    table = {
        name: _pooled([fold.correlations[name] for fold in folds], dofs)
        for name in (
            "cause_effect",
            "stim_effect",
            "stim_effect_given_cause",
            "cause_effect_given_stim",
        )
    }
    for name, scores in (
        ("stim_effect", [fold.reach_z for fold in folds]),
        ("cause_effect_given_stim", [fold.paths.z(1, 0) for fold in folds]),
    ):
        table[name] = table[name]._replace(p=_claim(folds, scores))
    return table


def _screening(folds: list[_Fold], alpha: float) -> tuple[dict[str, Quantity], float]:
    """Bound the mediated share by two one-sided tests, and invert them for its interval.

    The second value is the p-value against a share of exactly 1.
    """
    each = [fold.paths for fold in folds]
    p = max(
        _claim(folds, [path.share_above(SHARE_BOUNDS[0]) for path in each]),
        _claim(folds, [path.share_below(SHARE_BOUNDS[1]) for path in each]),
    )
    above = _combine(folds, [path.share_above(_SHARES) for path in each])
    below = _combine(folds, [path.share_below(_SHARES) for path in each])
    possible = np.flatnonzero(np.maximum(above, below) < paths.to_z(alpha))
    ends = np.r_[-np.inf, _SHARES[1:-1], np.inf]
    low, high = ends[possible[[0, -1]]] if len(possible) else (-np.inf, np.inf)
    weights = [path.dof for path in each]
    mediated = np.dot(weights, [path.coefficients[0] / path.reliability[1] for path in each])
    total = np.dot(weights, [path.coefficients.sum() for path in each])
    whole = np.abs(_SHARES - 1).argmin()
    low_r, r, high_r = each[-1].reliability.tolist()
    return {
        "mediated_share": Quantity(float(mediated / (total or np.nan)), float(low), float(high), p),
        "reliability": Quantity(r, low_r, high_r),
    }, min(1.0, 2 * _p(max(above[whole], below[whole])))


def _imaginary_coherency(trials: Trials, folds: list[_Fold]) -> Quantity:
    if trials.v is None:
        return Quantity()
    cause_power, parts = trials.covs @ trials.v @ trials.v, []
    for fold in folds:
        power = cause_power[fold.test].mean() * (trials.covs @ fold.w @ fold.w)[fold.test].mean()
        parts.append(trials.lagged[fold.test] @ fold.w / np.sqrt(power))
    values = np.concatenate(parts)
    reach = scipy.stats.t.isf(0.025, len(values) - 1) * scipy.stats.sem(values)
    return Quantity(*(values.mean() + np.array([0, -reach, reach])).tolist())
