"""What it is, in a filter's output, that responds to the stimulus.

As one source grows, so does each channel's covariance with any filter that passes some of it, in
proportion to the source's own pattern. This holds however little of it the filter passes, and
needs no head model.
"""

from typing import NamedTuple

import numpy as np
import scipy.special

from ... import limits
from ..linear import residuals, stimulus_axis
from ..measuring.covariances import Covariances

_USUAL_MIXTURE = 0.1  # of a separated source's power, that belongs to others


class Responding(NamedTuple):
    """A filter that is aimed at what responds in another. It passes unit variance."""

    filter: np.ndarray
    # Each trial's log-bandpower through the filter that the other trials give, which cannot have
    # been fitted to that trial's own stimulus.
    level: np.ndarray


class Responses:
    """The trials in the coordinates of separated sources, whose errors are nearly independent."""

    def __init__(
        self, covs: Covariances, blind: np.ndarray, stim: np.ndarray, nuisance: np.ndarray
    ) -> None:
        self._covs, self._blind, self._stim, self._nuisance = covs, blind, stim, nuisance
        weights = 1 / covs.powers(blind).mean(axis=1)  # so that no loud trial dominates
        self._weights = weights / weights.mean()
        self._cov = covs.weighted_mean(self._weights)
        self._to_filter = np.linalg.solve(blind @ self._cov @ blind.T, blind)

    def aim(self, w: np.ndarray) -> Responding:
        """Return the minimum-variance filter for the pattern of the response in ``w``."""
        covs, w = self._covs, w / np.sqrt(w @ self._cov @ w)
        passed = covs.outputs(w)
        with_sources = (passed[:, None] @ covs.factors)[:, 0] @ self._blind.T
        axis = stimulus_axis(self._stim, residuals(covs.levels(w), self._nuisance))
        dose = self._weights * residuals(axis, self._nuisance)
        growth = dose * np.sum(passed**2, axis=1)
        if not growth.sum():  # as when the nuisance determines the stimulus
            return Responding(covs.standardised(w[None])[0], covs.levels(w))
        along = np.outer(growth, self._blind @ self._cov @ w)
        across = dose[:, None] * with_sources - along
        aimed = self._shrunk(w, growth.sum(), across.sum(axis=0), across)
        held_out = self._shrunk(w, growth.sum() - growth, across.sum(axis=0) - across, across)
        outputs = np.einsum("nrc,nc->nr", covs.factors, covs.standardised(held_out))
        level = 0.5 * np.log(np.maximum(np.sum(outputs**2, axis=1), np.finfo(float).tiny))
        return Responding(covs.standardised(aimed)[0], level)

    def _shrunk(
        self, w: np.ndarray, growth: np.ndarray, sums: np.ndarray, terms: np.ndarray
    ) -> np.ndarray:
        """Add to ``w`` the part of ``sums / growth`` that is more than noise, by Wiener's rule."""
        growth, variances = np.reshape(growth, (-1, 1)), np.sum(terms**2, axis=0)
        signal = _USUAL_MIXTURE * growth**2
        trusted = np.maximum(signal / (signal + variances.sum()), _evident_share(terms))
        return w + trusted * sums / growth @ self._to_filter


def _evident_share(terms: np.ndarray) -> float:
    """Return James and Stein's factor for the columns' sums, or 0 if they may well be chance."""
    dof = terms.shape[1] - 1
    chi_square = np.sum(terms.sum(axis=0) ** 2 / np.maximum(np.sum(terms**2, axis=0), 1e-300))
    return (
        float(1 - dof / chi_square)
        if scipy.special.chdtrc(dof, chi_square) < limits.RARE_LEVEL
        else 0.0
    )
