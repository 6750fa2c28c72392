"""Notice a phase-locked response that is large enough to hide the effect."""

import numpy as np

from ..core.space import data_space
from ..core.trials import Trials

_LARGE = 0.6  # of the band power in some direction; below this, benchmarks lose few effects
_CHANCE_MARGIN = 3.0  # times what the loudest direction of mere noise would reach


def evoked_warnings(trials: Trials, evoked_cov: np.ndarray, n_means: int) -> list[str]:
    """Return a warning if, in some direction, most of the band's power is the same in all trials.

    ``evoked_cov`` is the part of the mean covariance that ``n_means`` means over trials explain.
    """
    cov = trials.covs.mean(axis=0)
    space = data_space(cov, trials.channel_types, np.arange(len(cov)), None)
    share = np.linalg.eigvalsh(space.whitener.T @ evoked_cov @ space.whitener).max(initial=0)
    # The upper edge of the Marchenko-Pastur law, for each direction's share under noise alone.
    n_values = 2 * trials.band.n_bins * n_means
    chance = n_means / len(trials) * (1 + np.sqrt(space.rank / n_values)) ** 2
    if share < max(_LARGE, _CHANCE_MARGIN * chance):
        return []
    return [
        f"An evoked (phase-locked) response makes up {share:.0%} of one source's power in this "
        "band. It adds the same to every trial, which can hide the effect or distort the cause. "
        "Call subtract_evoked() on each condition's epochs, or start the window after the response."
    ]
