"""Does the stimulus look randomised?"""

from functools import partial

import numpy as np

from ..core.stats import span
from .randomisation import Randomiser

_LEVEL = 0.001  # so rare that it costs a randomised stimulus next to no power
_N_SHUFFLES = 1999  # enough to get under it
_MAX_LAG = 64  # events
_MIN_PAIRS = 12
# Shuffled pairs are the tightest design that is still random. Their lag-1 autocorrelation is -0.5,
# and exceeds that by this many times 1 / sqrt(n_trials) in one session of 2,000.
_OF_PAIRS, _OF_PAIRS_REACH = 0.5, 2.33


def sequence_faults(
    stim: np.ndarray, strata: np.ndarray, events: np.ndarray, rng: np.random.Generator
) -> list[str]:
    """Return the key of what is wrong with the order, if anything is.

    ``events`` numbers the trials among the original events, so that dropped epochs hide nothing.
    """
    randomiser = Randomiser(_N_SHUFFLES, rng)
    if randomiser.clusters(stim, strata) < _LEVEL:
        return ["clustered"]
    contrasts = span(stim)
    contrasts = contrasts - contrasts.mean(axis=0)
    contrasts /= np.sqrt(np.mean(np.sum(contrasts**2, axis=1)))
    for first, second in _pairs_by_lag(events):
        likeness = partial(_autocorrelations, contrasts, first, second)
        limit = min(1 - 1 / len(first), _OF_PAIRS + _OF_PAIRS_REACH / np.sqrt(len(first)))
        if likeness(np.arange(len(stim))[None])[0] <= limit:
            continue
        # With a rare condition, chance alone can reach the limit.
        if randomiser.p_value(likeness, strata, contrasts.shape[1]) < _LEVEL:
            return ["predictable"]
    return []


def _autocorrelations(
    contrasts: np.ndarray, first: np.ndarray, second: np.ndarray, orders: np.ndarray
) -> np.ndarray:
    """Return the size of the correlation between these pairs of trials, for each order."""
    products = np.sum(contrasts[orders[:, first]] * contrasts[orders[:, second]], axis=2)
    return np.abs(products.mean(axis=1))


def _pairs_by_lag(events: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the trials that lie each lag apart, counted in trials and counted in events."""
    found = []
    counts = [np.arange(len(events))] + [events] * bool(np.any(np.diff(events) != 1))
    for count in counts:
        for lag in range(1, _MAX_LAG + 1):
            _, first, second = np.intersect1d(count + lag, count, return_indices=True)
            if len(first) >= max(_MIN_PAIRS, len(events) // 2):
                found.append((first, second))
    return found
