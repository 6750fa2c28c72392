"""Choose the cause among candidates, by its response to the stimulus in training trials."""

from dataclasses import dataclass

import numpy as np

from ..stats import residuals, span


def training_trials(n_trials: int) -> np.ndarray:
    """Mark every other pair of trials, which keeps randomised pairs whole and spans any drift."""
    return np.arange(n_trials) // 2 % 2 == 0


@dataclass(frozen=True)
class CauseChoice:
    """The candidates, kept so that a test can choose again under each shuffle of the stimulus."""

    levels: np.ndarray  # (n_trials, n_candidates): log-bandpower
    training: np.ndarray  # (n_trials,): whether each trial has a say
    _trained: np.ndarray  # those trials' levels, adjusted and standardised

    @classmethod
    def of(cls, levels: np.ndarray, nuisance: np.ndarray) -> "CauseChoice":
        """Set the training trials aside."""
        training = training_trials(len(levels))
        return cls(levels, training, standardised(levels[training], nuisance[training]))

    def chosen(self, stim: np.ndarray, orders: np.ndarray | None = None) -> np.ndarray:
        """Return the candidate that responds most, for each order of the stimulus in rows."""
        orders = np.arange(len(stim))[None] if orders is None else orders
        contrasts = span(stim)[orders[:, self.training]]
        responses = np.tensordot(contrasts, self._trained, (1, 0))
        return np.sum(responses**2, axis=1).argmax(axis=1)


def standardised(levels: np.ndarray, nuisance: np.ndarray) -> np.ndarray:
    """Return what the nuisance leaves of each column, with unit length unless that is nothing."""
    left = residuals(levels, nuisance)
    return left / np.maximum(np.linalg.norm(left, axis=0), 1e-9)
