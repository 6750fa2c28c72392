"""Tests that rest on nothing but the randomisation of the stimulus."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.linear import correlation, residuals, span, stimulus_axis
from .design import Design
from .quantity import Quantity

_BLOCK_VALUES = 2**18  # shuffled at once, so that they stay in cache


@dataclass(frozen=True)
class Randomiser:
    """Draws the stimulus anew, as the experiment could have."""

    count: int
    rng: np.random.Generator

    def p_value(
        self,
        statistic: Callable[[np.ndarray], np.ndarray],
        strata: np.ndarray,
        width: int = 1,
        observed: float | None = None,
    ) -> float:
        """Return how often a shuffle's statistic reaches the observed one.

        ``statistic`` maps orders of the trials, as (n_orders, n_trials), to one number each. It
        holds ``width`` values per trial meanwhile.
        """
        if observed is None:
            observed = statistic(np.arange(len(strata))[None])[0]
        bar, reached = observed - 1e-9 * abs(observed), 1
        step = max(1, _BLOCK_VALUES // (len(strata) * width))
        for first in range(0, self.count, step):
            orders = shuffles(strata, min(step, self.count - first), self.rng)
            reached += int(np.sum(statistic(orders) >= bar))
        return reached / (self.count + 1)

    def moves(
        self,
        stim: np.ndarray,
        values: np.ndarray,
        nuisance: np.ndarray,
        strata: np.ndarray,
        rivals: np.ndarray | None = None,
    ) -> float:
        """Test whether the stimulus changes the mean of the values, in any direction.

        If they were chosen among the columns of ``rivals``, each shuffle may choose too.
        """
        every = np.column_stack([values] if rivals is None else [values, rivals])
        contrasts, left = span(stim), residuals(every, nuisance)
        left = left.T / np.maximum(np.linalg.norm(left, axis=0), 1e-9)[:, None]

        def responses(orders: np.ndarray) -> np.ndarray:
            return np.sum((left @ contrasts[orders]) ** 2, axis=2)

        observed = responses(np.arange(len(stim))[None])[0, 0]
        return self.p_value(
            lambda o: responses(o).max(axis=1), strata, contrasts.shape[1], observed
        )

    def raises(
        self, dose: np.ndarray, values: np.ndarray, nuisance: np.ndarray, strata: np.ndarray
    ) -> float:
        """Test whether the values rise with one contrast of the stimulus."""
        left = residuals(values, nuisance)
        return self.p_value(lambda orders: dose[orders] @ left, strata)

    def clusters(self, stim: np.ndarray, strata: np.ndarray) -> float:
        """Test whether neighbouring trials share their stimulus more often than chance allows."""
        return self.p_value(
            lambda orders: np.sum(stim[orders[:, 1:]] * stim[orders[:, :-1]], axis=(1, 2)),
            strata,
            stim.shape[1],
        )


def shuffles(strata: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return permutations within strata, as (count, n_trials)."""
    drawn = np.argsort(strata + rng.random((count, len(strata))), axis=1)
    return drawn[:, np.argsort(np.argsort(strata, kind="stable"))]


def first_link(
    stim: np.ndarray,
    cause: np.ndarray,
    design: Design,
    randomiser: Randomiser,
    rivals: np.ndarray | None = None,
) -> Quantity:
    """Test whether the stimulus moves the cause, which may have been chosen among ``rivals``."""
    p = randomiser.moves(stim, cause, design.nuisance, design.strata, rivals)
    return Quantity.of_correlation(*first_correlation(stim, cause, design.nuisance))._replace(p=p)


def first_correlation(
    stim: np.ndarray, cause: np.ndarray, nuisance: np.ndarray
) -> tuple[float, int]:
    """Return it with its degrees of freedom."""
    r = correlation(stimulus_axis(stim, cause), cause, nuisance)
    return r, len(stim) - span(nuisance, stim).shape[1]
