"""The cause of one session, as cleanly as its filter allows.

Noise in the cause shrinks the mediated share in every participant alike, so no number of them
averages it out. A regularised beamformer passes more background than it must.
"""

import numpy as np

from ... import limits
from ...checking.filters import LOADINGS
from ...core.measuring.space import type_variances
from ...core.searching.search import Search
from ...reading.session import Session
from ...stats.sources import Cause


def can_unload(session: Session) -> bool:
    """Return whether v may be improved, and the covariances show what that makes of the cause."""
    trials, choice = session.trials, session.choice
    if session.settings.exact_cause or (choice is not None and choice.replaces):
        return False
    return trials.shares_band and trials.band.n_bins > 1


def clean_cause(session: Session, search: Search, separated: Cause) -> Cause:
    """Undo as much of the filter's loading as makes its output most like a single source.

    A mixture's power varies less between trials than a source's does. So at unit variance, the
    purest output has the lowest mean log power. The stimulus has no say in this.
    """
    trials = search.trials
    if trials.v is None or not can_unload(session) or search.coupling is not None:
        return separated
    whitener, cov = search.space.whitener, trials.covs.mean
    pattern = cov @ trials.v
    typical = type_variances(np.diag(cov), trials.channel_types)
    aims = pattern + LOADINGS[:, None] * typical * trials.v
    filters = trials.covs.standardised(aims @ whitener @ whitener.T)
    levels = trials.covs.levels(filters)
    faithful = filters @ cov @ filters[0] > limits.RELATED_WAVEFORM
    best = np.where(faithful, levels.mean(axis=0), np.inf).argmin()
    given = search.settings.cause_pattern
    pattern = cov @ filters[best] if given is None else given
    return Cause(levels[:, best], trials.halves(filters[best]), pattern, False, filters[best])
