"""What the planted sources sit in: a recording or simulated activity, and artefacts."""

from typing import Any

import mne
import numpy as np
import scipy.fft

from .._isolation import DISK
from .._messages import check_number
from ..checking.channels import projector_of, type_scales
from ..checking.memory import check_simulation
from ..head.electrodes import with_positions
from ..reading import recording

_N_DIPOLES = 300  # more than any cap resolves, as in a brain
_SENSOR_NOISE = 0.15  # of the brain's amplitude
_TYPICAL_RMS = {"mag": 2e-13, "grad": 5e-12}  # anything else is in volts


def trials(
    background: Any,
    info: mne.Info,
    fields: np.ndarray,
    n_trials: int,
    n_spare: int,
    duration: float | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return ``n_trials`` of background, followed by up to ``n_spare`` others."""
    if isinstance(background, mne.Info):
        return _simulated(fields, info, n_trials + n_spare, duration, rng)
    return _recorded(background, info, n_trials, n_spare, duration, rng)


def as_trials(name: str, recorded: Any, duration: float | None) -> mne.BaseEpochs:
    """Return epochs as they are, or a continuous recording cut into consecutive trials."""
    if isinstance(recorded, mne.io.BaseRaw):
        with DISK:
            return mne.make_fixed_length_epochs(recorded, _seconds(duration), verbose="error")
    if duration is not None:
        raise ValueError(f"duration is set by the {name}'s epochs. Crop them, or pass Raw.")
    return recorded


def _seconds(duration: float | None) -> float:
    return 4.0 if duration is None else check_number("duration", duration, 0.01)


def _recorded(
    background: Any,
    info: mne.Info,
    n_trials: int,
    n_spare: int,
    duration: float | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return a recording's trials, shuffled."""
    epochs = recording.settled(as_trials("background", background, duration))
    if len(epochs) < n_trials + 10:
        raise ValueError(
            f"background holds {len(epochs)} trials, but n_trials={n_trials} needs 10 more than "
            "that for the cause's filter. Lower n_trials, or pass an Info for simulated background."
        )
    chosen = rng.permutation(len(epochs))[: n_trials + n_spare]
    check_simulation(len(chosen), info["nchan"], len(epochs.times))
    data = recording.read(epochs, chosen, info.ch_names)
    return projector_of(info) @ data


def _simulated(
    fields: np.ndarray,
    info: mne.Info,
    n_trials: int,
    duration: float | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return trials of 1/f dipoles whose power varies between trials, plus white sensor noise."""
    n_times = round(_seconds(duration) * info["sfreq"])
    check_simulation(n_trials, info["nchan"], n_times)
    chosen = fields[rng.integers(len(fields), size=_N_DIPOLES)]
    mixing = np.einsum("so,soc->cs", rng.standard_normal(chosen.shape[:2]), chosen)
    scales = type_scales(info, np.sum(mixing**2, axis=1))
    frequencies = scipy.fft.rfftfreq(n_times, 1 / info["sfreq"])
    shape = (frequencies + 2) ** -0.5 * (1 + 2 * np.exp(-0.5 * ((frequencies - 10) / 1.5) ** 2))
    shape /= np.sqrt(np.mean(shape**2))
    projector = projector_of(info)
    data = np.empty((n_trials, info["nchan"], n_times))
    for trial in data:
        gains = np.exp(0.15 * rng.standard_normal(_N_DIPOLES))
        brain = (mixing * gains) @ rng.standard_normal((_N_DIPOLES, n_times))
        trial[:] = scipy.fft.irfft(scipy.fft.rfft(brain) * shape, n_times)
        trial += (projector * _SENSOR_NOISE * scales) @ rng.standard_normal(trial.shape)
    return data * _TYPICAL_RMS.get(info.get_channel_types()[0], 1e-5) / scales[0]


def add_artefacts(
    data: np.ndarray, info: mne.Info, share: float, band_rms: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Add a blink and a muscle burst to a share of the trials, in place, and return which.

    Blinks peak at 15 times the typical broadband amplitude. Bursts last a quarter of the trial,
    at 10 times the typical amplitude in the band, and come from a new low sensor each time.
    """
    if not share:
        return np.array([], int)
    n_trials, _, n_times = data.shape
    info = with_positions(info)
    positions = np.nan_to_num([channel["loc"][:3] for channel in info["chs"]])
    if not positions.any():
        raise ValueError("artefacts need sensor positions. Set a montage on the background.")
    broad_rms = type_scales(info, np.median(data.var(axis=2), axis=0))
    low = np.flatnonzero(positions[:, 2] <= np.quantile(positions[:, 2], 0.3))
    projector, times = projector_of(info), np.arange(n_times) / info["sfreq"]

    def around(index: Any, width: float) -> np.ndarray:
        return np.exp(-np.linalg.norm(positions - positions[index], axis=1) / width)

    eyes = projector @ (15 * broad_rms * around(positions[:, 1].argmax(), 0.05))
    spoilt = np.sort(rng.permutation(n_trials)[: round(share * n_trials)])
    for index in spoilt:
        blink = np.exp(-0.5 * ((times - rng.uniform(0, times[-1])) / 0.06) ** 2)
        data[index] += np.outer(eyes, blink)
        start = rng.integers(n_times - n_times // 4)
        burst = rng.standard_normal(n_times // 4)
        muscle = projector @ (10 * band_rms * around(rng.choice(low), 0.025))
        data[index, :, start : start + len(burst)] += np.outer(muscle, burst)
    return spoilt
