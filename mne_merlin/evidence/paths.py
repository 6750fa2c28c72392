"""One fold's held-out regression of the effect on the cause and the stimulus."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
import scipy.stats

from ..core.kernels import fit_curve
from ..core.stats import residuals, span
from ..core.trials import Trials

_MIN_DOF = 3
_MIN_RELIABILITY = 0.1
_Link = Callable[[np.ndarray], np.ndarray]


def to_z(p: float | np.ndarray) -> np.ndarray:
    """Return the normal score of a one-sided p-value."""
    return scipy.stats.norm.isf(np.clip(p, 1e-300, 1 - 1e-12))


def learn_link(
    cause: np.ndarray, effect: np.ndarray, covariates: np.ndarray, curved: bool
) -> _Link:
    """Return, from training trials, the function of the cause with which the effect should rise."""
    if curved:
        return fit_curve(cause, residuals(effect, covariates))
    slope = residuals(cause, covariates) @ effect
    return partial(np.multiply, np.copysign(1, slope))


def stimulus_terms(stim: np.ndarray, curved: bool) -> np.ndarray:
    """Return the stimulus's columns. Through a curved link, a dose can act by its square too."""
    if curved and stim.shape[1] == 1 and len(np.unique(stim.round(9))) > 2:
        return np.hstack([stim, stim**2 - np.mean(stim**2)])
    return stim


def slopes(values: np.ndarray, terms: np.ndarray, nuisance: np.ndarray) -> np.ndarray:
    """Return the coefficients of the terms, given the nuisance."""
    left = residuals(terms, nuisance)
    left[:, np.linalg.norm(left, axis=0) < 1e-9] = 0
    return np.linalg.lstsq(left, values, rcond=1e-9)[0]


def reliability(
    trials: Trials, link: _Link, terms: np.ndarray, nuisance: np.ndarray, alpha: float
) -> np.ndarray:
    """Return the share of the cause's variance, given S, that is no noise: (low, estimate, high).

    Half the difference between a trial's halves is as large as the noise in the whole trial's
    value. A cause computed elsewhere has no halves, and counts as exact.
    """
    noise = np.diff(trials.cause_halves, axis=1)[:, 0] / 2
    noise = residuals(noise, terms)  # a trend within trials, such as an onset response, is no noise
    noise = (link(trials.cause + noise) - link(trials.cause - noise)) / 2
    dof = len(trials) - span(terms, nuisance).shape[1]
    total = np.sum(residuals(link(trials.cause), terms, nuisance) ** 2) / max(dof, 1)
    low, high = scipy.stats.f.ppf([alpha, 1 - alpha], max(dof, 1), len(trials) - 1)
    shares = np.mean(noise**2) / (total or 1.0) * np.array([high, 1, low])
    return np.clip(1 - shares, _MIN_RELIABILITY, 1)


@dataclass(frozen=True)
class Paths:
    """The effect's two coefficients: on the cause, and on the cause's mean under each stimulus.

    With these as b and c, and the cause's reliability as r, the stimulus's total effect is b + c,
    of which b / r passes through the cause. Both regressors are fixed once the stimulus and the
    cause are known, so every claim about the paths is a t-test of a linear contrast.
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    dof: int
    reliability: np.ndarray
    other_contrasts_z: float  # against direct paths from contrasts that do not move the cause

    def z(self, on_cause: float | np.ndarray, on_stim: float | np.ndarray) -> np.ndarray:
        """Return the normal score of a contrast of the coefficients."""
        contrast = np.stack(np.broadcast_arrays(on_cause, on_stim), axis=-1)
        variance = np.sum(contrast @ self.covariance * contrast, axis=-1)
        t = contrast @ self.coefficients / np.sqrt(np.maximum(variance, 1e-300))
        return np.sign(t) * to_z(scipy.stats.t.sf(np.abs(t), self.dof))

    def share_above(self, share: float | np.ndarray) -> np.ndarray:
        """Score that the mediated share exceeds ``share``, at the least favourable reliability."""
        return self.z(1 / self.reliability[2] - share, -share)

    def share_below(self, share: float | np.ndarray) -> np.ndarray:
        """Score that the mediated share is under ``share``, at the least favourable reliability."""
        return self.z(share - 1 / self.reliability[0], share)


def regress(
    effect: np.ndarray,
    driver: np.ndarray,
    terms: np.ndarray,
    first_link: np.ndarray,
    nuisance: np.ndarray,
    reliable: np.ndarray,
) -> Paths | None:
    """Return the paths, or None if these trials cannot tell the cause from the stimulus."""
    others = terms @ scipy.linalg.null_space(first_link[None])
    pair = np.column_stack([driver, terms @ first_link])
    n_fixed, n_all = span(nuisance, others).shape[1], span(nuisance, others, pair).shape[1]
    dof = len(effect) - n_all
    if n_all < n_fixed + 2 or dof < _MIN_DOF:
        return None
    inverse = np.linalg.pinv(residuals(pair, nuisance, others))
    left = np.sum(residuals(effect, nuisance, others, pair) ** 2)
    p_others = 0.5
    if n_others := n_all - span(nuisance, pair).shape[1]:
        gained = np.sum(residuals(effect, nuisance, pair) ** 2) - left
        p_others = scipy.stats.f.sf(gained / n_others / (left / dof), n_others, dof)
    covariance = inverse @ inverse.T * left / dof
    return Paths(inverse @ effect, covariance, dof, reliable, float(to_z(p_others)))
