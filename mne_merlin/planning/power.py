"""From simulated sessions to power, with its interval."""

from typing import NamedTuple

import numpy as np
import scipy.stats

from ..core.threads import single_threaded
from ..criteria import SUPPORTED
from ..group.assess.across import examine
from ..group.assess.group_maps import GroupMaps, radius
from ..group.assess.obstacles import with_radius
from ..group.assess.search_grid import SearchGrid
from ..rules.verdict import judge

_STUDIES_PER_SESSION = 5  # drawn for the estimate: enough that the sessions are what limits it
_MAX_RESAMPLES = 40  # of the sessions, and as many studies from each, for the interval
_PLACE_RESAMPLES = 20  # of each study, for its radius; their noise averages out over the studies


class Power(NamedTuple):
    """The share of simulations that were supported, and its 95% interval."""

    power: float
    low: float
    high: float


def of_sessions(share: float, n_sessions: int) -> Power:
    """Return Wilson's interval."""
    test = scipy.stats.binomtest(round(share * n_sessions), n_sessions)
    low, high = test.proportion_ci(method="wilson")
    return Power(share, min(share, float(low)), max(share, float(high)))


@single_threaded()
def of_studies(places: SearchGrid, alpha: float, task: tuple[GroupMaps, int, int]) -> Power:
    """Draw studies of this many participants from a pool, by this seed.

    Studies from one pool share its luck, so the interval comes from resampling the pool itself. It
    is never narrower than that of as many single sessions.
    """
    pool, n_participants, seed = task
    rng, everyone = np.random.default_rng(seed), np.arange(len(pool))

    def share(members: np.ndarray, n_studies: int) -> float:
        drawn = rng.choice(members, (n_studies, n_participants))
        testable = (rows for rows in drawn if np.ptp(rows))  # one session alone has no others
        return sum(_is_supported(pool, rows, places, alpha, rng) for rows in testable) / n_studies

    least = of_sessions(share(everyone, _STUDIES_PER_SESSION * len(pool)), len(pool))
    count = min(len(pool), _MAX_RESAMPLES)
    resampled = [share(rng.choice(everyone, len(pool)), count) for _ in range(count)]
    low, high = np.quantile(resampled, [0.025, 0.975])
    return Power(least.power, min(least.low, float(low)), max(least.high, float(high)))


def _is_supported(
    pool: GroupMaps, rows: np.ndarray, places: SearchGrid, alpha: float, rng: np.random.Generator
) -> bool:
    """Judge a study as `assess_group` does. The radius is slow, so it is left until it matters."""
    group = pool[rows]
    tested = examine(group, places, alpha, origins=rows)
    if judge(tested.findings, alpha).word != SUPPORTED:
        return False
    uncertainty = radius(group, places, tested.choice.mni[0], _PLACE_RESAMPLES, rng)
    return judge(with_radius(tested.findings, uncertainty), alpha).word == SUPPORTED
