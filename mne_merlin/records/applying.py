"""What a spatial filter passes of other data, and how that depends on the cause."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from ..inputs import channels, recording
from ..inputs.bands import make_band
from ..inputs.recording import without_gaps
from ..signals.spectra import Band
from ..utils.isolation import DISK, keeps_log_level, own_info
from ..utils.linear import correlation, pooled_interval
from ..utils.messages import check_number, check_type
from ..utils.terms import brief

# --- Apply a spatial filter to MNE objects.

_BLOCK_SAMPLES = 2**16  # of a raw recording, read at once so that it need not be loaded


@keeps_log_level()
def extract(
    inst: Any, fitted: mne.Info, weights: np.ndarray, name: str, filled: Band | None = None
) -> Any:
    """Return the filtered signal as one misc channel, in an object of the same kind.

    In epochs, the flat stretches in the window of ``filled`` are filled first, as a fit does.
    """
    kinds = mne.BaseEpochs | mne.io.BaseRaw | mne.Evoked
    check_type("inst", inst, kinds, "mne.Epochs, mne.io.Raw or mne.Evoked")
    own = own_info(inst.info)
    used = [ch_name for ch_name, weight in zip(fitted.ch_names, weights) if weight]
    if lost := [ch for ch in used if ch not in inst.ch_names or ch in inst.info["bads"]]:
        raise ValueError(
            f"The filter needs the channels {brief(lost)}, which are missing or bad in these data. "
            "Interpolate them, or fit again without them."
        )
    located = channels.locate(own, used)
    weights, rows = located.unproject(weights[weights != 0]), located.rows
    rows, weights = _at_grade(own, fitted, rows, weights)
    info = mne.create_info([name], inst.info["sfreq"], "misc")
    info.set_meas_date(inst.info["meas_date"])
    if isinstance(inst, mne.Evoked):
        signal = (weights @ inst.data[rows])[None]
        return mne.EvokedArray(signal, info, inst.tmin, inst.comment, inst.nave, verbose="error")
    if isinstance(inst, mne.io.BaseRaw):
        return _from_raw(inst, rows, weights, info)
    return _from_epochs(inst, rows, weights, info, filled)


def _from_raw(
    inst: mne.io.BaseRaw, rows: np.ndarray, weights: np.ndarray, info: mne.Info
) -> mne.io.RawArray:
    starts = range(0, inst.n_times, _BLOCK_SAMPLES)
    edges = [(start, min(start + _BLOCK_SAMPLES, inst.n_times)) for start in starts]
    with DISK:
        signal = np.concatenate([weights @ inst.get_data(rows, *each) for each in edges])
    raw = mne.io.RawArray(signal[None], info, inst.first_samp, verbose="error")
    marks = inst.annotations
    # With no date, set_annotations counts from the first sample.
    onset = marks.onset - (inst.first_time if marks.orig_time is None else 0)
    copied = mne.Annotations(onset, marks.duration, marks.description, marks.orig_time)
    return raw.set_annotations(copied)


def _from_epochs(
    inst: mne.BaseEpochs, rows: np.ndarray, weights: np.ndarray, info: mne.Info, filled: Band | None
) -> mne.EpochsArray:
    epochs = recording.settled(inst)
    trials: Iterator[np.ndarray] = (
        each[rows] for block in recording.blocks(epochs) for each in block
    )
    if filled is not None:
        trials = without_gaps(trials, (len(epochs), len(rows)), filled, epochs.times)
    signals = [weights @ trial for trial in trials]
    return mne.EpochsArray(
        np.array(signals)[:, None],
        info,
        epochs.events.copy(),
        epochs.tmin,
        dict(epochs.event_id),
        on_missing="ignore",
        metadata=None if epochs.metadata is None else epochs.metadata.copy(),
        selection=epochs.selection.copy(),
        drop_log=epochs.drop_log,
        verbose="error",
    )


def _at_grade(
    info: mne.Info, fitted: mne.Info, rows: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the filter for data whose CTF compensation grade may differ from the fit's."""
    grade = fitted.compensation_grade
    if grade is None or info.compensation_grade in (None, grade):
        return rows, weights
    if not info["comps"]:
        raise ValueError(
            f"The filter was fitted at CTF compensation grade {grade}, but these data have grade "
            f"{info.compensation_grade}, and no reference channels with which to change it. Call "
            f"apply_gradient_compensation({grade}) on the raw data."
        )
    identity = mne.io.RawArray(np.eye(info["nchan"]), info, verbose="error")
    compensator = identity.apply_gradient_compensation(grade, verbose="error").get_data()
    weights = weights @ compensator[rows]
    return np.flatnonzero(weights), weights[weights != 0]


# --- How an effect's dependence on the cause varies over frequency and over time.

_LEAST_BINS = 4  # in each estimate of power; fewer would be mostly sampling noise
_RELATIVE_WIDTH = 0.25  # of its frequency: rhythms grow broader as they grow faster
_LEAST_DURATION = 0.25  # s; amplitudes rarely follow each other faster
_STEPS_PER_WIDTH = 4  # enough for a smooth curve


class Waveforms(NamedTuple):
    """The effect's signal in the trials of a fit, with their stimulus and cause."""

    signals: np.ndarray  # (n_trials, n_times)
    times: np.ndarray
    sfreq: float
    stim: np.ndarray
    cause: np.ndarray

    def dependence(self, band: Band) -> dict[str, float]:
        """Return the correlation of the band's power with the cause, given the stimulus."""
        r = correlation(band.log_amplitude(band.transform(self.signals)), self.cause, self.stim)
        _, low, high = pooled_interval([r], [len(self.cause) - 3])
        return {"r": r, "low": low, "high": high}


def spectral_profile(
    waveforms: Waveforms, fit: Mapping[str, Any], passband: tuple[float, float]
) -> pd.DataFrame:
    """Slide a band over the passband, in the fit's window."""
    window = fit["tmin"], fit["tmax"]
    least = _LEAST_BINS / (fit["tmax"] - fit["tmin"])
    fmin, highest = max(passband[0], least / _LEAST_BINS), min(passband[1], waveforms.sfreq / 2)
    rows: list[dict[str, float]] = []
    while not rows or fmin + max(least, _RELATIVE_WIDTH * fmin) <= highest:
        width = max(least, _RELATIVE_WIDTH * fmin)
        fmax = min(fmin + width, waveforms.sfreq / 2)
        band = make_band(waveforms.sfreq, waveforms.times, (fmin, fmax), window)
        extent = {"frequency": (fmin + fmax) / 2, "fmin": fmin, "fmax": fmax}
        rows.append(extent | waveforms.dependence(band))
        fmin += width / _STEPS_PER_WIDTH
    return pd.DataFrame(rows)


def time_profile(
    waveforms: Waveforms, fit: Mapping[str, Any], duration: float | None
) -> pd.DataFrame:
    """Slide a window over the whole trial, in the fit's band."""
    times, frequencies = waveforms.times, (fit["fmin"], fit["fmax"])
    rows = [
        {"time": (start + stop) / 2, "tmin": start, "tmax": stop} | waveforms.dependence(band)
        for (start, stop), band in sliding_windows(times, waveforms.sfreq, frequencies, duration)
    ]
    return pd.DataFrame(rows)


def sliding_windows(
    times: np.ndarray, sfreq: float, frequencies: tuple[float, float], duration: float | None
) -> Iterator[tuple[tuple[float, float], Band]]:
    """Yield each window's start and end, and the band in it."""
    whole = times[-1] - times[0]
    if duration is None:
        duration = min(whole, max(_LEAST_DURATION, _LEAST_BINS / np.ptp(frequencies)))
    duration = min(whole, check_number("duration", duration, 1 / sfreq, whole + 1 / sfreq))
    n_steps = round(_STEPS_PER_WIDTH * (whole / duration - 1))
    names = ("fmin", "fmax", "the start of duration", "its end")
    for start in np.linspace(times[0], times[-1] - duration, n_steps + 1):
        window = start, start + duration
        yield window, make_band(sfreq, times, frequencies, window, False, names)
