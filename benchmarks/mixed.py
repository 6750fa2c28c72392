"""Sessions of any size, for timing."""

from typing import Any

import mne
import numpy as np

import mne_merlin as mm

BAND = (55, 85)


def session(
    n_channels: int, n_trials: int, n_times: int, seed: int = 0, placed: bool = False
) -> tuple[Any, ...]:
    """Return the arguments of a fit: a causal chain among as many mixed sources as channels."""
    rng = np.random.default_rng(seed)
    levels, stim, _, _ = mm.simulation.paper_data(
        n_channels, n_trials, 0.7, 0.7, stimulus="binary", mixing="identity", rng=rng
    )
    mixing = rng.standard_normal((n_channels, n_channels))
    data = np.empty((n_trials, n_channels, n_times))
    for trial, level in zip(data, levels):
        trial[:] = (mixing * np.exp(0.25 * level)) @ rng.standard_normal(trial.shape)
    info = cap(n_channels) if placed else mne.create_info(n_channels, 250.0, "eeg")
    return mne.EpochsArray(data, info), stim, np.linalg.inv(mixing)[0], *BAND


def cap(n_channels: int) -> mne.Info:
    """Return electrodes with positions, spread over a dense cap."""
    names = np.array(mne.channels.make_standard_montage("biosemi128").ch_names)
    chosen = names[np.linspace(0, len(names) - 1, n_channels).astype(int)].tolist()
    return mne.create_info(chosen, 250.0, "eeg").set_montage("biosemi128")


def route(epochs: mne.BaseEpochs, truth: Any, forward: mne.Forward, band: tuple = BAND) -> None:
    """Make a beamformer, fit and assess, as the README does."""
    v = mm.make_cause_filter(epochs, forward, truth.positions["cause"], *band)
    mm.fit_epochs(epochs, truth.stim, v, *band)
    mm.assess(epochs, truth.stim, v, *band, rng=0)
