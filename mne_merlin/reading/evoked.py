"""Notice a phase-locked response that is large enough to hide the effect."""

import numpy as np

from ..core.measuring.space import data_space
from ..core.measuring.spectra import Band
from ..core.measuring.trials import Trials

_LARGE = 0.6  # of the band power in some direction; below this, benchmarks lose few effects
_CHANCE_MARGIN = 3.0  # times what the loudest direction of mere noise would reach
_TONE_BINS = 2  # on either side of a steady tone


def evoked_warnings(trials: Trials, evoked: np.ndarray, mains: float | None) -> list[str]:
    """Return a warning if, in some direction, most of the band's power is the same in all trials.

    ``evoked`` holds orthonormal sums over the trials, as (n_means, n_channels, 2 * n_bins).
    """
    n_means, response = len(evoked), np.hstack(list(evoked[:, :, _off_mains(trials.band, mains)]))
    evoked_cov = response @ response.T / len(trials)
    cov = trials.covs.mean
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


def _off_mains(band: Band, mains: float | None) -> np.ndarray:
    """Return which coefficients are free of mains noise, whose phase can be locked too."""
    step = band.sfreq / band.n_fft
    frequencies = step * np.arange(band.bins.start, band.bins.stop)
    clear = np.ones(band.n_bins, bool)
    for tone in [mains] if mains else [50, 60]:
        harmonics = tone * np.maximum(np.round(frequencies / tone), 1)
        clear &= np.abs(frequencies - harmonics) > _TONE_BINS * step
    return np.tile(clear, 2)
