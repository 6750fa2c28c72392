"""Impose a known link between two of a recording's own sources."""

from typing import Any

import mne
import numpy as np
import pandas as pd
import scipy.fft
from scipy.ndimage import uniform_filter1d

from .._isolation import keeps_log_level
from .._messages import check_count, check_number, check_option
from ..core.spectra import Band
from ..head import geometry, leadfield
from ..inputs import channels, recording
from ..inputs.bands import make_band
from ..inputs.columns import check_enough
from ..inputs.memory import check_simulation
from ..inputs.options import Seed, generator
from . import components
from .planting import as_epochs
from .truth import Truth

LINKS = ("chain", "envelope", "latent", "direct", "none")
_SMOOTHING, _DELAY = 0.5, 0.05  # s, of the envelope


@keeps_log_level()
def link_sources(
    epochs: mne.BaseEpochs,
    fmin: float,
    fmax: float,
    *,
    link: str = "chain",
    n_trials: int | None = None,
    stimulus: float = 0.3,
    slope: float = 1.0,
    bypass: float = 0.0,
    forward: Any = None,
    rng: Seed = None,
) -> tuple[mne.EpochsArray, Truth]:
    """Make one of a recording's own rhythms drive another.

    Nothing is planted. ICA finds two strong, dipolar brain sources at least 4 cm apart. The first,
    the cause, is multiplied by ``exp(stimulus * S)``, with S = ±1 drawn anew. The second is
    multiplied by ``exp(slope * driver + bypass * S)``. Waveforms, bursts, topographies and the
    fluctuations that sources share all stay real.

    Parameters
    ----------
    epochs : mne.Epochs
        Consecutive trials of EEG or MEG, which are never modified.
    fmin, fmax : float
        The band in which the sources are separated and measured, in Hz.
    link : "chain" | "envelope" | "latent" | "direct" | "none"
        The driver. ``"chain"``: the cause's log amplitude in that trial. ``"envelope"``: its log
        envelope, smoothed over 0.5 s and 50 ms later. ``"latent"``: ``stimulus * (S + N)`` with a
        standard normal N, which scales the cause too. The last two hold no chain: ``"direct"`` is
        ``stimulus * S``, and ``"none"`` is 0.
    n_trials : int | None
        Use this many consecutive trials, from a random start. None uses all.
    stimulus, slope, bypass : float
        The coefficients above.
    forward : mne.Forward | None
        The head in which the sources are placed. None is a sphere under the sensors.
    rng : int | numpy.random.Generator | None
        The seed. For any link, it gives the same trials, sources and stimulus.

    Returns
    -------
    epochs : mne.Epochs
        The good brain channels, with the link imposed and with any projectors applied.
    truth : Truth
        The stimulus, a filter for the cause, and the two sources.
    """
    check_option("link", link, LINKS)
    for name, value in {"stimulus": stimulus, "slope": slope, "bypass": bypass}.items():
        check_number(name, value)
    random = generator(rng)
    epochs = recording.settled(epochs)
    band = make_band(epochs.info["sfreq"], epochs.times, (fmin, fmax))
    names = channels.good_picks(epochs.info, None)
    info = channels.subset(epochs.info, names)
    if forward is not None:
        leadfield.check_forward(forward)
    grid = (
        geometry.grid_of_sensors(info) if forward is None else leadfield.dipole_grid(forward, info)
    )
    if grid is None:
        raise ValueError(
            f"epochs has fewer than {geometry.MIN_SENSORS} EEG or MEG channels with a position, so "
            "its sources cannot be placed. Set a montage, or pass forward."
        )
    data = _consecutive_trials(epochs, names, n_trials, random)
    scales = channels.type_scales(info, np.median(data.var(axis=2), axis=0))
    found = components.separate(data, band, scales, random)
    if (sensors := geometry.of_sensors(info)) is not None:
        in_brain = np.array([kind is None for kind in sensors.artefacts.classify(found.patterns)])
        found = components.Components(found.filters[in_brain], found.patterns[in_brain])
    pair, positions = components.choose_pair(found.patterns, grid, random)
    filters, patterns = found.filters[pair], found.patterns[pair]

    stim = random.permutation(np.resize([-1.0, 1.0], len(data)))
    pushed = stimulus * stim[:, None]
    if link == "latent":
        pushed = pushed + stimulus * random.standard_normal(pushed.shape)
    before = filters @ data
    before -= before.mean(axis=2, keepdims=True)  # a DC offset is no part of a source
    cause = before[:, 0] * np.exp(pushed)
    driver = _driver(link, cause, pushed, band)
    effect = before[:, 1] * np.exp(slope * driver + bypass * stim[:, None])
    after = np.stack([cause, effect], axis=1)
    data += patterns.T @ (after - before)

    sources = ("cause", "effect")
    levels = [band.log_amplitude(band.transform(signal)) for signal in (cause, effect)]
    truth = Truth(
        stim=stim,
        v=filters[0],
        levels=pd.DataFrame(dict(zip(sources, levels))),
        patterns=dict(zip(sources, patterns)),
        positions=dict(zip(sources, positions)),
        calibration=None,
        artefact_trials=np.array([], int),
        scales=scales,
    )
    return as_epochs(data, info, stim, epochs.tmin), truth


def _consecutive_trials(
    epochs: mne.BaseEpochs, names: list[str], n_trials: int | None, rng: np.random.Generator
) -> np.ndarray:
    count = len(epochs) if n_trials is None else check_count("n_trials", n_trials)
    check_enough(count)
    if count > len(epochs):
        raise ValueError(f"n_trials is {count}, but epochs holds {len(epochs)} trials. Lower it.")
    check_simulation(count, len(names), len(epochs.times))
    first = rng.integers(len(epochs) - count + 1)
    located = channels.locate(epochs.info, names)
    data = recording.read(epochs, slice(first, first + count), located.rows)
    if not np.isfinite(data).all():
        trial, row, _ = np.argwhere(~np.isfinite(data))[0]
        raise ValueError(
            f"epochs has NaN or infinite values in channel {epochs.ch_names[located.rows[row]]} of "
            f"epoch {first + trial}. Drop the epoch, or mark the channel as bad."
        )
    return data if located.projector is None else located.projector @ data


def _driver(link: str, cause: np.ndarray, pushed: np.ndarray, band: Band) -> np.ndarray:
    """Return the log of the effect's gain, per trial or per sample."""
    if link == "none":
        return np.zeros_like(pushed)
    if link in ("latent", "direct"):
        return pushed
    if link == "chain":
        level = band.log_amplitude(band.transform(cause))[:, None]
    else:
        level = _log_envelope(cause, band)
    return level - level.mean()


def _log_envelope(signals: np.ndarray, band: Band) -> np.ndarray:
    """Return the log of the band's smoothed and delayed envelope."""
    n_times = signals.shape[1]
    mirrored = np.hstack([signals, signals[:, ::-1]])  # so that the ends meet without a jump
    frequencies = scipy.fft.fftfreq(2 * n_times, 1 / band.sfreq)
    inside = (band.fmin <= frequencies) & (frequencies <= band.fmax)
    envelope = np.abs(scipy.fft.ifft(scipy.fft.fft(mirrored) * inside))
    smooth = uniform_filter1d(envelope, max(1, round(_SMOOTHING * band.sfreq)), mode="wrap")
    return np.log(np.roll(smooth, round(_DELAY * band.sfreq), axis=1)[:, :n_times])
