"""The design: which trials may trade their stimulus, what to allow for, and the folds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..checking.columns import MIN_TRIALS
from .design import Predicted

_FIRST_FOLD = 0.85  # of an even share: a filter needs fewer trials than a test does
_TRIALS_PER_DEGREE, _MAX_DEGREE = 50, 4  # of the polynomial drift; longer sessions bend more
_MANY_BLOCKS = 10  # from here on, whole blocks are the units that are shuffled and resampled


@dataclass(frozen=True)
class Plan:
    """The design of a session, and folds in which each replicates the filter of all before."""

    fold: np.ndarray  # per trial
    strata: np.ndarray  # per trial: the stimulus was randomised within these
    nuisance: np.ndarray  # (n_trials, n_columns): each run's mean, drift and covariates
    predicted: Predicted | None = None  # the other traces of the stimulus in the cause
    testable: bool = True

    @property
    def adjustment(self) -> np.ndarray:
        """All that a regression allows for.

        A shuffle allows for the nuisance alone, which is not made from the stimulus.
        """
        if self.predicted is None:
            return self.nuisance
        return np.hstack([self.nuisance, self.predicted.columns])

    @property
    def splits(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The indices of each (training, test) pair."""
        later = range(1, self.fold.max() + 1)
        return [(np.flatnonzero(self.fold < k), np.flatnonzero(self.fold == k)) for k in later]

    def resample(self, rng: np.random.Generator) -> np.ndarray:
        """Return the trials of one bootstrap sample."""
        units = _units(self.strata)
        counts = np.bincount(rng.integers(units.max() + 1, size=units.max() + 1))
        return np.repeat(np.arange(len(units)), np.pad(counts, (0, len(units)))[units])


def make_plan(
    covariates: np.ndarray,
    blocks: np.ndarray | None,
    runs: np.ndarray | None,
    n_folds: int,
    drift: bool,
    rng: np.random.Generator,
) -> Plan:
    """Cut the trials into folds, between runs or blocks."""
    n_trials = len(covariates)
    zeros = np.zeros(n_trials, int)
    run = zeros if runs is None else runs
    strata = pd.factorize(run * n_trials + (zeros if blocks is None else blocks))[0]
    by_run = run.max() > 0
    units = run if by_run else _units(strata)
    if not drift:
        units = rng.permutation(units.max() + 1)[units]
    order = np.argsort(units, kind="stable")
    allowed = np.flatnonzero(np.diff(units[order])) + 1
    smallest = MIN_TRIALS + covariates.shape[1]
    fold = zeros.copy()
    for count in range(min(n_folds, n_trials // smallest), 1, -1):
        first = max(smallest + 1, _FIRST_FOLD * n_trials / count)
        ideal = np.linspace(first, n_trials, count)[:-1]
        cuts = allowed[np.abs(allowed - ideal[:, None]).argmin(axis=1)]
        if np.diff([0, *cuts, n_trials]).min() >= smallest:
            fold[order] = np.searchsorted(cuts, np.arange(n_trials), "right")
            break
    degree = int(np.clip(n_trials // _TRIALS_PER_DEGREE, 1, _MAX_DEGREE)) * drift
    trends = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_trials), degree)[:, 1:]
    return Plan(fold, strata, np.hstack([np.eye(run.max() + 1)[run], trends, covariates]))


def _units(strata: np.ndarray) -> np.ndarray:
    return strata if strata.max() + 1 >= _MANY_BLOCKS else np.arange(len(strata))


def shuffles(strata: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return permutations within strata, as (count, n_trials)."""
    drawn = np.argsort(strata + rng.random((count, len(strata))), axis=1)
    return drawn[:, np.argsort(np.argsort(strata, kind="stable"))]
