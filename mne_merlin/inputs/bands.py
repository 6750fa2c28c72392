"""Frequency bands and time windows, checked against the recording."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from ..signals.spectra import Band
from ..utils.messages import check_number, check_type
from ..utils.terms import brief
from .options import Options

_CAUSE_NAMES = ("cause_band[0]", "cause_band[1]", "cause_window[0]", "cause_window[1]")
_MAINS_SECONDS = 8  # of a trial: bins of 1/8 Hz resolve a tone, and more would only cost time
_MAINS_PEAK = 12  # times the median power nearby; noise alone stays far below


def check_epochs(epochs: Any) -> None:
    """Raise unless these are epochs."""
    check_type("epochs", epochs, mne.BaseEpochs, "mne.Epochs (wrap an array in mne.EpochsArray)")


def pair(name: str, value: Any, default: tuple[Any, Any]) -> tuple[Any, Any]:
    """Return a (low, high) option, or its default."""
    if value is None:
        return default
    if np.ndim(value) != 1 or len(value) != 2:
        raise TypeError(f"{name} must be a pair of numbers, got {brief(value)}.")
    return value[0], value[1]


def make_band(
    sfreq: float,
    times: np.ndarray,
    frequencies: tuple[Any, Any],
    window: tuple[Any, Any] = (None, None),
    paper: bool = False,
    names: tuple[str, str, str, str] = ("fmin", "fmax", "tmin", "tmax"),
) -> Band:
    """Return the band, in a window that includes both of its ends."""
    fmin, fmax = (check_number(name, value, 0) for name, value in zip(names, frequencies))
    if fmin >= fmax:
        raise ValueError(f"{names[0]} ({fmin:g}) must be below {names[1]} ({fmax:g}). Swap them.")
    if fmax > sfreq / 2:
        raise ValueError(
            f"{names[1]} ({fmax:g} Hz) passes the Nyquist frequency, {sfreq / 2:g} Hz. Lower it, "
            "or use data with a higher sampling rate."
        )
    ends = []
    for name, value, default in zip(names[2:], window, (times[0], times[-1])):
        time = default if value is None else check_number(name, value)
        if not times[0] - 1.01 / sfreq <= time <= times[-1] + 1.01 / sfreq:
            raise ValueError(
                f"{name} ({time:g} s) lies outside the epochs. Choose a time from {times[0]:g} to "
                f"{times[-1]:g} s."
            )
        ends.append(int(np.abs(times - time).argmin()))
    n_times = ends[1] + 1 - ends[0]
    if n_times < 4:
        raise ValueError(
            f"{names[2]} must be at least 4 samples before {names[3]}. Widen the window."
        )
    step = sfreq / n_times
    if np.floor(fmax / step + 1e-9) < max(1, np.ceil(fmin / step - 1e-9)):
        raise ValueError(
            f"The band from {names[0]} to {names[1]} ({fmin:g}-{fmax:g} Hz) holds no frequency "
            f"bin: bins are {step:.3g} Hz apart in this window. Widen the band or the window."
        )
    return Band(sfreq, fmin, fmax, ends[0], ends[1] + 1, paper)


def effect_and_cause(epochs: Any, fmin: float, fmax: float, options: Options) -> tuple[Band, Band]:
    """Return the bands in which the effect and the cause are measured."""
    check_epochs(epochs)
    window, paper = (options.tmin, options.tmax), options.method == "paper"
    band = make_band(epochs.info["sfreq"], epochs.times, (fmin, fmax), window, paper)
    return band, cause_band_of(epochs, (fmin, fmax), options)


def cause_band_of(epochs: mne.BaseEpochs, default: tuple[float, float], options: Options) -> Band:
    """Return the cause's band, with these frequencies unless it has its own."""
    frequencies = pair("cause_band", options.cause_band, default)
    window = pair("cause_window", options.cause_window, (options.tmin, options.tmax))
    paper = options.method == "paper"
    return make_band(epochs.info["sfreq"], epochs.times, frequencies, window, paper, _CAUSE_NAMES)


def band_warnings(info: mne.Info, band: Band) -> list[str]:
    """Return what the recording's header says against this band."""
    found, label = [], f"The band {band.fmin:g}-{band.fmax:g} Hz"
    if band.fmin < info["highpass"] - 1e-6 or band.fmax > info["lowpass"] + 1e-6:
        found.append(
            f"{label} reaches outside the data's passband, {info['highpass']:g}-"
            f"{info['lowpass']:g} Hz, where little signal is left. Narrow the band, or filter less."
        )
    mains = info["line_freq"]
    if mains and (tone := np.floor(band.fmax / mains) * mains) >= max(band.fmin, mains):
        found.append(
            f"{label} holds mains (line) noise at {tone:g} Hz. Unless a notch filter has removed "
            "it, choose a band that avoids it."
        )
    return found


def mains_peak(info: mne.Info, signals: np.ndarray, band: Band) -> list[str]:
    """Look for a mains peak in one trial's signals, where the header names no mains frequency."""
    tones = [tone for tone in (50, 60) if band.fmin <= tone <= band.fmax]
    if info["line_freq"] or not tones:
        return []
    signals = signals[:, band.start : min(band.stop, band.start + int(_MAINS_SECONDS * band.sfreq))]
    window = np.hanning(signals.shape[1])
    power = np.abs(np.fft.rfft((signals - signals.mean(axis=1, keepdims=True)) * window)) ** 2
    power = (power / np.maximum(np.median(power, axis=1, keepdims=True), 1e-300)).mean(axis=0)
    frequencies = np.fft.rfftfreq(len(window), 1 / band.sfreq)
    for tone in tones:
        distance = np.abs(frequencies - tone)
        around = power[distance < max(5, 5 * frequencies[1])]
        if power[distance.argmin()] > _MAINS_PEAK * np.median(around):
            return [
                f"The band {band.fmin:g}-{band.fmax:g} Hz holds a peak at {tone} Hz that looks "
                "like mains (line) noise. Apply a notch filter, or choose a band that avoids it."
            ]
    return []


# --- The bands and windows to explore.

# Delta, theta, alpha, beta, and gamma on either side of the mains frequencies.
CLASSICAL = ((1, 4), (4, 8), (8, 13), (13, 30), (30, 45), (65, 95))
_LEAST_PART = 0.5  # of a classical band that must lie in the passband, for the name to be fair
_LEAST_BINS = 2  # in a default band; a window too short for that holds about one cycle


def make_cells(epochs: mne.BaseEpochs, bands: Any, windows: Any, options: Options) -> list[Band]:
    """Return every band in every window, band by band."""
    whole = options.tmin, options.tmax
    stretches = [whole] if windows is None else _pairs("windows", windows)
    sfreq, paper = epochs.info["sfreq"], options.method == "paper"
    frequencies = _classical(epochs, stretches) if bands is None else _pairs("bands", bands)
    cells = []
    for row, band in enumerate(frequencies):
        for column, window in enumerate(stretches):
            names = (f"bands[{row}][0]", f"bands[{row}][1]", *_window_names(column, windows))
            cells.append(make_band(sfreq, epochs.times, band, window, paper, names))
    if len(set(cells)) < len(cells):
        raise ValueError("bands or windows holds the same entry twice. Give each once.")
    return cells


def _window_names(column: int, windows: Any) -> tuple[str, str]:
    return (
        ("tmin", "tmax") if windows is None else (f"windows[{column}][0]", f"windows[{column}][1]")
    )


def _pairs(name: str, given: Any) -> list[tuple[Any, Any]]:
    """Return (low, high) pairs from a list of them, or from a mapping of names to them."""
    entries = list(given.values()) if isinstance(given, Mapping) else given
    if not isinstance(entries, list | tuple | np.ndarray) or not all(map(np.ndim, entries)):
        raise TypeError(f"{name} must be a list of (low, high) pairs, got {brief(given)}.")
    if not len(entries):
        raise ValueError(f"{name} is empty. Give at least one (low, high) pair, or None.")
    return [pair(f"{name}[{index}]", entry, (None, None)) for index, entry in enumerate(entries)]


def _classical(epochs: mne.BaseEpochs, windows: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """Return what the passband and the shortest window leave of the classical bands."""
    sfreq, lowest = epochs.info["sfreq"], epochs.info["highpass"]
    highest = min(epochs.info["lowpass"], sfreq / 2)
    names = ("fmin", "fmax", "a window's start", "a window's end")
    widest = [make_band(sfreq, epochs.times, (0, sfreq / 2), w, False, names) for w in windows]
    resolution = sfreq / min(band.n_times for band in widest)
    found = []
    for low, high in CLASSICAL:
        fmin, fmax = max(low, lowest), min(high, highest)
        if fmax - fmin >= max(_LEAST_PART * (high - low), _LEAST_BINS * resolution):
            found.append((fmin, fmax))
    if not found:
        raise ValueError(
            f"No classical band fits the passband, {lowest:g}-{highest:g} Hz, in windows with bins "
            f"{resolution:.3g} Hz apart. Pass bands."
        )
    return found
