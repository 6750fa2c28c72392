"""The bands and windows to explore."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from ..checking.bands import make_band, pair
from ..core.measuring.spectra import Band

# Delta, theta, alpha, beta, and gamma on either side of the mains frequencies.
CLASSICAL = ((1, 4), (4, 8), (8, 13), (13, 30), (30, 45), (65, 95))
_LEAST_PART = 0.5  # of a classical band that must lie in the passband, for the name to be fair
_LEAST_BINS = 2  # in a default band; a window too short for that holds about one cycle


def make_cells(
    epochs: mne.BaseEpochs, bands: Any, windows: Any, options: Mapping[str, Any]
) -> list[Band]:
    """Return every band in every window, band by band."""
    whole = options["tmin"], options["tmax"]
    stretches = [whole] if windows is None else _pairs("windows", windows)
    sfreq, paper = epochs.info["sfreq"], options["method"] == "paper"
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
        raise TypeError(f"{name} must be a list of (low, high) pairs, got {given!r}.")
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
