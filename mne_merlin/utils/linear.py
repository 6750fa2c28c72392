"""Small statistical helpers that the search and the evidence share."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

_TRIALS_PER_CONDITION = 3  # with fewer, its mean would take most of each trial away


def zscore(values: np.ndarray) -> np.ndarray:
    """Standardise with ddof=1; a constant becomes zeros."""
    centred = values - values.mean()
    return centred / (centred.std(ddof=1) or 1.0)


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale vectors on the last axis to unit length."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def cosine(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the absolute cosine between vectors on the last axis."""
    return np.abs(np.sum(unit(first) * unit(second), axis=-1))


def joint_patterns(cov: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Return Haufe's patterns, in rows, for filters whose outputs may be correlated."""
    return np.linalg.solve(filters @ cov @ filters.T, filters @ cov)


def waveform_correlations(cov: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the correlations between the signals of two sets of filters, given in rows."""
    sds = [np.sqrt(np.sum(filters @ cov * filters, axis=1)) for filters in (first, second)]
    return first @ cov @ second.T / np.outer(*sds)


def passed(cov: np.ndarray, patterns: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Return the absolute correlation of a filter's output with each source of unit variance."""
    return np.abs(patterns @ w) / np.sqrt(max(w @ cov @ w, 1e-300))


def n_shared(first: np.ndarray, second: np.ndarray, rounding: float) -> int:
    """Count the values of ``first`` that occur in ``second``."""
    below, above = (np.searchsorted(np.sort(second), first + d) for d in (-rounding, rounding))
    return int(np.sum(above > below))


def medoid(points: np.ndarray) -> np.ndarray:
    """Return the row that lies nearest to all others."""
    return points[np.linalg.norm(points[:, None] - points, axis=2).sum(axis=1).argmin()]


def thin_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Decompose a matrix of any rank. LAPACK's quick routine fails on a few that have lost rank."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def span(*columns: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of a constant and the given columns."""
    design = np.column_stack([np.ones(len(columns[0])), *columns])  # scaled in place: it is large
    sizes = np.linalg.norm(design, axis=0)
    design[:, 1:] -= design[:, 1:].mean(axis=0)
    lengths = np.linalg.norm(design, axis=0)
    design /= np.where(lengths > 1e-12 * sizes, lengths, np.inf)
    basis, strengths, _ = thin_svd(design)
    return basis[:, : np.sum(strengths > 1e-9)]


def residuals(values: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    """Return what a constant and the given columns leave unexplained."""
    basis = span(*columns)
    return values - basis @ (basis.T @ values)


def explained(values: np.ndarray, tested: np.ndarray, *given: np.ndarray) -> np.ndarray:
    """Return what the tested columns explain, beyond a constant and the given ones."""
    return residuals(values, *given) - residuals(values, tested, *given)


def correlation(first: np.ndarray, second: np.ndarray, *given: np.ndarray) -> float:
    """Return the correlation, partial if columns are given, or 0 if nothing varies."""
    pair = np.column_stack([first, second])
    left = residuals(pair, np.ones(len(pair)), *given)
    lengths = np.linalg.norm(left, axis=0)
    if np.any(lengths <= 1e-12 * np.linalg.norm(pair, axis=0)):
        return 0.0
    return float(np.clip(left[:, 0] @ left[:, 1] / lengths.prod(), -1, 1))


def pooled_interval(correlations: list[float], dofs: list[int]) -> list[float]:
    """Average correlations as Fisher's z. Return the mean, and the ends of its 95% interval."""
    weights = np.maximum(np.array(dofs) - 1, 1)
    fisher_z = np.arctanh(np.clip(correlations, -0.999999, 0.999999))
    reach = 1.96 / np.sqrt(weights.sum())
    return np.tanh(np.average(fisher_z, weights=weights) + np.array([0, -reach, reach])).tolist()


class FTest(NamedTuple):
    """An F-test of each column of some values."""

    statistic: np.ndarray
    p: np.ndarray
    n_tested: int
    dof: int


def f_test(values: np.ndarray, tested: np.ndarray, *given: np.ndarray) -> FTest:
    """Test whether the columns ``tested`` explain more of the values than those given do."""
    without, full = span(*given), span(tested, *given)
    n_tested, dof = full.shape[1] - without.shape[1], len(values) - full.shape[1]
    if n_tested < 1 or dof < 1:
        return FTest(np.zeros(values.shape[1:]), np.ones(values.shape[1:]), n_tested, dof)
    before, after = (np.sum((values - b @ (b.T @ values)) ** 2, axis=0) for b in (without, full))
    noise = np.maximum(after, 1e-20 * np.sum(values**2, axis=0) + 1e-300) / dof
    statistic = np.maximum(before - after, 0) / n_tested / noise
    return FTest(statistic, scipy.special.fdtrc(n_tested, dof, statistic), n_tested, dof)


class Slopes(NamedTuple):
    """The slope of each column of some values on one predictor."""

    estimates: np.ndarray
    errors: np.ndarray
    dof: int


def slopes(values: np.ndarray, predictor: np.ndarray, *given: np.ndarray) -> Slopes:
    """Regress the values on a predictor, given other columns."""
    basis = span(*given)
    left, predictor = (each - basis @ (basis.T @ each) for each in (values, predictor))
    spread, dof = max(predictor @ predictor, 1e-12), len(values) - basis.shape[1] - 1
    estimates = predictor @ left / spread
    noise = np.maximum(np.sum(left**2, axis=0) - estimates**2 * spread, 1e-300) / dof
    return Slopes(estimates, np.sqrt(noise / spread), dof)


def stimulus_axis(stim: np.ndarray, cause: np.ndarray) -> np.ndarray:
    """Return one z-score per trial: the stimulus, or its contrast that best predicts the cause."""
    if stim.shape[1] == 1:
        return stim[:, 0]
    return zscore(cause - residuals(cause, stim))


def chain_correlations(
    stim: np.ndarray, cause: np.ndarray, effect: np.ndarray, *given: np.ndarray
) -> dict[str, float]:
    """Return the four correlations of the paper's table, with their signs."""
    return {
        "stim_cause": correlation(stim, cause, *given),
        "cause_effect": correlation(cause, effect, *given),
        "stim_effect": correlation(stim, effect, *given),
        "stim_effect_given_cause": correlation(stim, effect, cause, *given),
    }


def condition_means(stim: np.ndarray, runs: np.ndarray | None) -> np.ndarray:
    """Return a basis of each condition's mean in each run, as far as trials repeat often enough.

    Doses that hardly repeat get the powers of a cubic instead. A condition's only trial has no mean
    to remove, since that would leave nothing of it.
    """
    for design in [stim] if runs is None else [np.column_stack([stim, runs]), stim]:
        labels = np.unique(design.round(9), axis=0, return_inverse=True)[1].ravel()
        if labels.max() < max(stim.shape[1] + 1, len(stim) // _TRIALS_PER_CONDITION):
            indicators = np.eye(labels.max() + 1)[labels][:, np.bincount(labels) > 1]
            return indicators / np.sqrt(indicators.sum(axis=0))
    return span(stim, stim**2, stim**3)
