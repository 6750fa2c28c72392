"""Tests that rest on the randomisation of the stimulus, and checks that it was randomised."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.special

from .. import limits
from ..inputs.events import Events
from ..inputs.memory import MAX_PERMUTATIONS
from ..utils.linear import correlation, residuals, span
from .design import Design
from .paths import Quantity

# --- Tests that rest on nothing but the randomisation of the stimulus.

_BLOCK_VALUES = 2**18  # shuffled at once, so that they stay in cache
_BEYOND_LEVEL = 2  # times as many shuffles as the level itself needs


@dataclass(frozen=True)
class Randomiser:
    """Draws the stimulus anew, as the experiment could have."""

    count: int
    rng: np.random.Generator
    level: float = 1.0  # that a p-value must be able to reach

    def at(self, level: float) -> "Randomiser":
        """Return one that draws more, where its count alone keeps a p-value over this level."""
        return replace(self, level=level)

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
        bar, step = observed - 1e-9 * abs(observed), max(1, _BLOCK_VALUES // (len(strata) * width))

        def reaching(count: int) -> int:
            sizes = np.diff([*range(0, count, step), count])
            return sum(int(np.sum(statistic(shuffles(strata, n, self.rng)) >= bar)) for n in sizes)

        count, needed = self.count, min(np.ceil(_BEYOND_LEVEL / self.level), MAX_PERMUTATIONS)
        reached = 1 + reaching(count)
        while count < needed and reached <= _BEYOND_LEVEL:
            more = int(min(count, needed - count))
            reached, count = reached + reaching(more), count + more
        return reached / (count + 1)

    def moves(
        self,
        stim: np.ndarray,
        values: np.ndarray,
        nuisance: np.ndarray,
        strata: np.ndarray,
        rivals: Sequence[np.ndarray] = (),
    ) -> float:
        """Test whether the stimulus changes the mean of the values, in any direction.

        If they were chosen among the columns of ``rivals``, each shuffle may choose too.
        """
        every = np.column_stack([values, *rivals])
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
    rivals: Sequence[np.ndarray] = (),
) -> Quantity:
    """Test whether the stimulus moves the cause, which may have been chosen among ``rivals``."""
    p = randomiser.moves(stim, cause, design.nuisance, design.strata, rivals)
    return Quantity.of_correlation(*first_correlation(cause, design))._replace(p=p)


def first_correlation(cause: np.ndarray, design: Design) -> tuple[float, int]:
    """Return it with its degrees of freedom."""
    r = correlation(design.dose, cause, design.nuisance)
    return r, len(cause) - span(design.nuisance, design.terms).shape[1]


# --- Can the design be tested, and does the stimulus look randomised?

_N_SHUFFLES = 1999  # enough to get under it
_MAX_LAG = 64  # events
_MIN_PAIRS = 12
# With these, no test means anything.
UNTESTABLE = frozenset({"confounded", "windows"})


def design_faults(stim: np.ndarray, strata: np.ndarray, events: Events, ordered: bool) -> list[str]:
    """Return the key in `FAULTS` of what is wrong with the design, if anything is."""
    rng = np.random.default_rng(0)  # one design gets one answer, whatever the user's seed
    firsts = np.unique(strata, return_index=True)[1]
    if np.allclose(stim, stim[firsts[strata]]):
        return ["confounded"]
    if not ordered:
        return []
    among_trials = np.searchsorted(events.counted, events.trials)  # with no markers between them
    if _are_windows(stim, events.trials) or _are_windows(stim, among_trials):
        return ["windows"]
    # Ignored events are taken for markers, unless the stimulus runs through them in a cycle.
    numbers = events.trials if _shows_across_gaps(stim, events.trials) else among_trials
    varies = np.bincount(strata, ~np.isclose(stim, stim[firsts[strata]]).all(axis=1)) > 0
    if varies[strata].mean() < limits.MAJORITY:  # shuffles within such blocks would change little
        strata = np.zeros_like(strata)
    faults = sequence_faults(stim, strata, numbers, rng)
    if faults and np.any(np.diff(events.trials) < 0):
        return [f"{faults[0]}, reordered"]
    return ["selected"] if faults and _may_be_the_selection(events, rng) else faults


def _are_windows(stim: np.ndarray, events: np.ndarray) -> bool:
    """Return whether the stimulus changes only at every so many events, and not at all of those.

    That must be no coincidence: either it changes often, or the pieces also fill the session
    exactly, and a trial's stimulus is the one before far more often than by chance.
    """
    changes, gaps = np.any(np.diff(stim, axis=0) != 0, axis=1), np.diff(events)
    seen = events[1:][changes & (gaps == 1)]
    if not len(seen) or gaps.min() < 1:
        return False
    lasts = np.sum((np.unique(stim, axis=0, return_counts=True)[1] / len(stim)) ** 2)
    stays = scipy.special.bdtr(changes.sum(), len(changes), 1 - lasts) < limits.RARE_LEVEL
    ends = np.r_[0, seen, events[-1] + 1]
    for edges, level in (seen, limits.RARE_LEVEL), (ends, limits.USUAL_LEVEL * stays):
        stretches = np.diff(edges)
        size = int(np.gcd.reduce(stretches, initial=0))
        if size > 1 and np.ptp(stretches) > 0 and float(size) ** -len(stretches) < level:
            pieces = (events - seen[0]) // size
            if not np.any(changes & (np.diff(pieces) == 0)):  # not even across a gap
                return True
    return False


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
        limit = min(
            1 - 1 / len(first), limits.OF_PAIRS + limits.OF_PAIRS_REACH / np.sqrt(len(first))
        )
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
    counts = [np.arange(len(events))] + ([events] if np.any(np.diff(events) != 1) else [])
    for count in counts:
        for lag in range(1, _MAX_LAG + 1):
            _, first, second = np.intersect1d(count + lag, count, return_indices=True)
            if len(first) >= max(_MIN_PAIRS, len(events) // 2):
                found.append((first, second))
    return found
