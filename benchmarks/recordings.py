"""Stretches of both laboratories' recordings, whose own rhythms are linked."""

import itertools
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import mne
import numpy as np
from scipy.spatial.distance import pdist, squareform

import mne_merlin as mm
from mne_merlin import limits
from mne_merlin.simulation.linking import MIN_DISTANCE, BroadEffect, Link, Rhythms, choose_pair
from mne_merlin.simulation.planting import as_epochs

from .common import at_rest_for, background_for
from .motor import MOTOR_BAND

LABORATORIES = ("64 channels", "19 channels")
# The trials' length in seconds, by their number, so that each recording holds them.
DURATIONS = {
    "64 channels": {40: 4.0, 58: 12.0, 60: 4.0, 120: 4.0, 170: 4.0, 600: 1.0, 1000: 0.7},
    "19 channels": {40: 4.0, 58: 6.0, 60: 2.5, 120: 1.4, 170: 0.98, 600: 0.98, 1000: 0.98},
}
_N_STRONG = 12
NO_LINK, NO_TASK = Link("none", 0.0, 1.0, 0.0), BroadEffect(None, 0.0, 0.0)


def trials_for(laboratory: str, seed: int, duration: float) -> mne.Epochs:
    """Return this seed's recording, cut into consecutive trials."""
    return (background_for if laboratory == LABORATORIES[0] else at_rest_for)(seed, duration)


@cache
def template(laboratory: str, spacing: str = "ico4") -> mne.Forward:
    """Return the template head for a laboratory's cap."""
    return mm.template_forward(trials_for(laboratory, 0, 4.0).info, spacing=spacing)


def rhythms_for(laboratory: str, n_trials: int, seed: int, forward: Any = None) -> Rhythms:
    """Separate a stretch of this seed's subject, or of the next if it has no pair to link.

    The stretch is shorter than ``n_trials`` if the recording is.
    """
    rng = np.random.default_rng(seed)
    for turn in itertools.count(seed):
        epochs = trials_for(laboratory, turn, DURATIONS[laboratory][n_trials])
        found = Rhythms.of(epochs, *MOTOR_BAND, min(n_trials, len(epochs)), forward, rng)
        with suppress(ValueError):
            choose_pair(found.components.patterns, found.grid, None, rng)
            break
    return found


def impose_on_twins(rhythms: Rhythms, link: Link, seed: int) -> tuple[mne.Epochs, Any]:
    """Take the two strong dipolar rhythms whose powers correlate most, in either order."""
    own, rng = replace(rhythms, data=rhythms.data.copy()), np.random.default_rng([seed, 1])
    (filters, patterns), band = own.components, own.band
    fits = own.grid.fit(patterns)
    rows = np.flatnonzero(fits.goodness >= limits.CLEARLY_DIPOLAR)[:_N_STRONG]
    levels = np.array([band.log_amplitude(band.transform(filters[rows] @ t)) for t in own.data])
    apart = squareform(pdist(fits.positions[rows])) >= MIN_DISTANCE
    correlations = np.where(apart, np.corrcoef(levels.T), -1)
    pair = rng.permutation(rows[list(np.unravel_index(correlations.argmax(), apart.shape))])
    stim = rng.permutation(np.resize([-1.0, 1.0], len(own.data)))
    truth = link.join(own, NO_TASK, (pair, fits.positions[pair]), stim, rng)
    return as_epochs(own.data, own.info, stim, own.tmin), truth


def impose(
    rhythms: Rhythms, scenario: tuple[Link, BroadEffect], seed: int, near: Any = None
) -> tuple[mne.Epochs, Any]:
    """Do what `link_sources` does, but let all scenarios share one separation."""
    link, task = scenario
    own = replace(rhythms, data=rhythms.data.copy())
    return link.impose(own, task, np.random.default_rng([seed, 1]), near)
