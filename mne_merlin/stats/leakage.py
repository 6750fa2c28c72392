"""Is the effect just the cause again?"""

import numpy as np

from .. import limits
from ..core.linear import correlation, cosine
from ..core.measuring.space import data_space
from ..core.measuring.trials import Trials


def leakage(trials: Trials, w: np.ndarray) -> float:
    """Return how much of the effect is the cause's own waveform, from 0 to 1.

    Where the cause grows, the two filters' 2-by-2 covariance grows too. If one source makes both
    grow, that growth has rank one; if two sources do, it is diagonal. Its squared correlation
    tells these apart even when noise hides the shared waveform from a plain correlation.
    """
    if trials.v is None:
        return float(abs(correlation(trials.cause, trials.effect(w))) > limits.SAME_VALUES)
    if not trials.shares_band:  # v need not isolate the cause here, so go by the cause's pattern
        cov, pattern = trials.covs.mean, trials.cause_covs.mean(axis=0)
        whitener = data_space(cov, trials.channel_types, np.arange(len(cov)), None).whitener
        return float(cosine(w @ cov @ whitener, pattern @ whitener) ** 2)
    cause, effect = trials.covs.outputs(trials.v), trials.covs.outputs(w)
    entries = np.sum([cause * cause, effect * effect, cause * effect], axis=2).T
    of_cause, of_effect, shared = entries.mean(axis=0)
    plain = shared**2 / (of_cause * of_effect)
    # Where the powers are hardly related, their ratio of slopes is mostly noise.
    if min(correlation(trials.cause, entries[:, k]) for k in (0, 1)) < limits.SMALL_LINK:
        return float(plain)
    of_cause, of_effect, shared = (trials.cause - trials.cause.mean()) @ entries
    return float(min(1, max(plain, shared**2 / (of_cause * of_effect))))
