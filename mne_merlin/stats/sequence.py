"""Can the design be tested, and does the stimulus look randomised?"""

from functools import partial

import numpy as np

from .. import limits
from ..checking.events import Events
from ..core.linear import span
from .randomisation import Randomiser

_N_SHUFFLES = 1999  # enough to get under it
_MAX_LAG = 64  # events
_MIN_PAIRS = 12
# Shuffled pairs are the tightest design that is still random. Their lag-1 autocorrelation is -0.5,
# and exceeds that by this many times 1 / sqrt(n_trials) in one session of 2,000.
_OF_PAIRS, _OF_PAIRS_REACH = 0.5, 2.33
# With these, no test means anything.
UNTESTABLE = frozenset({"confounded", "windows"})


def design_faults(
    stim: np.ndarray, strata: np.ndarray, events: Events, ordered: bool, rng: np.random.Generator
) -> list[str]:
    """Return the key in `objections.FAULTS` of what is wrong with the design, if anything is."""
    firsts = np.unique(strata, return_index=True)[1]
    if np.allclose(stim, stim[firsts[strata]]):
        return ["confounded"]
    if not ordered:
        return []
    if _are_windows(stim, events.trials):
        return ["windows"]
    faults = sequence_faults(stim, strata, events.trials, rng)
    if faults and np.any(np.diff(events.trials) < 0):
        return [f"{faults[0]}, reordered"]
    return ["selected"] if faults and _may_be_the_selection(events, rng) else faults


def _are_windows(stim: np.ndarray, events: np.ndarray) -> bool:
    """Return whether the stimulus changes only at every so many events, and not at all of those."""
    changes = np.any(np.diff(stim, axis=0) != 0, axis=1) & (np.diff(events) == 1)
    stretches = np.diff(events[1:][changes])
    size = int(np.gcd.reduce(stretches, initial=0))
    return size > 1 and np.ptp(stretches) > 0 and float(size) ** -len(stretches) < limits.RARE_LEVEL


def _may_be_the_selection(events: Events, rng: np.random.Generator) -> bool:
    """Return whether the experiment's own order may be in order."""
    known = np.flatnonzero(events.known)
    if _uneven_share(known) >= limits.UNEVEN:
        return not _shows_across_gaps(events.stim[known], known)
    if len(known) == len(events.trials):
        return False
    return not sequence_faults(events.stim[known], np.zeros(len(known), int), known, rng)


def _uneven_share(events: np.ndarray) -> float:
    return float(np.mean(np.diff(events) != np.diff(events).min()))


def _shows_across_gaps(stim: np.ndarray, events: np.ndarray) -> bool:
    """Return whether the event's number alone gives the stimulus, as a cycle does."""
    for period in range(2, min(_MAX_LAG, len(events) // 4) + 1):
        _, firsts, phases = np.unique(events % period, return_index=True, return_inverse=True)
        if np.allclose(stim, stim[firsts[phases]]):
            return True
    return False


def sequence_faults(
    stim: np.ndarray, strata: np.ndarray, events: np.ndarray, rng: np.random.Generator
) -> list[str]:
    """Return the key of what is wrong with the order, if anything is.

    ``events`` numbers the trials among the original events, so that dropped epochs hide nothing.
    """
    randomiser = Randomiser(_N_SHUFFLES, rng)
    if randomiser.clusters(stim, strata) < limits.RARE_LEVEL:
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
        if randomiser.p_value(likeness, strata, contrasts.shape[1]) < limits.RARE_LEVEL:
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
