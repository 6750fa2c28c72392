"""Refuse a target that was found in the very trials that are to test it."""

from contextlib import suppress

import mne
import numpy as np

from .._messages import collected_warnings
from ..core.linear import correlation, n_shared
from ..core.measuring.trials import Trials
from ..results.result import Result

_N_MARKS = 16  # trials of a session by which a study knows it again
_ROUNDING = 1e-7  # of a log-bandpower
_FEW = 0.05  # of the trials: so many may have the same value by chance, or three
_SAME_COURSE = 0.98  # correlation that survives filtering and a new reference
_REFUSAL = (
    "target was found in these same trials, or in some of them, so it would be tested by the data "
    "that chose it. Take it from other trials or another session, or leave target out."
)


def refuse_own_trials(result: Result, epochs: mne.BaseEpochs) -> None:
    """Raise if the result's filter gives its own values again, here or at the same events."""
    here = np.empty(0)
    with suppress(ValueError), collected_warnings():  # with other channels or times, none can tell
        here = result.log_bandpower(epochs)
    if not len(here):
        return
    _, ours, theirs = np.intersect1d(epochs.selection, result.selection, return_indices=True)
    in_step = (
        len(ours) >= _N_MARKS and correlation(here[ours], result.effect[theirs]) > _SAME_COURSE
    )
    by_chance = max(3, _FEW * min(len(here), len(result.effect)))
    if in_step or n_shared(here, result.effect, _ROUNDING) > by_chance:
        raise ValueError(_REFUSAL)


def marks_of(trials: Trials) -> np.ndarray:
    """Return a few trials' total log-bandpower, which no filter or option changes."""
    return _totals(trials)[:: -(-len(trials) // _N_MARKS)]


def refuse_marked(marks: np.ndarray | None, trials: Trials) -> None:
    """Raise if a study has seen these trials, in this band and window."""
    if marks is not None and n_shared(_totals(trials), marks, _ROUNDING) > 3:
        raise ValueError(_REFUSAL)


def _totals(trials: Trials) -> np.ndarray:
    return 0.5 * np.log(np.einsum("nrc,nrc->n", trials.covs.factors, trials.covs.factors))
