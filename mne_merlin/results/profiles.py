"""How an effect's dependence on the cause varies over frequency and over time."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._messages import check_number
from ..checking.bands import make_band
from ..core.linear import correlation, pooled_interval
from ..core.measuring.spectra import Band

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


def spectrum(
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


def time_course(
    waveforms: Waveforms, fit: Mapping[str, Any], duration: float | None
) -> pd.DataFrame:
    """Slide a window over the whole trial, in the fit's band."""
    times, frequencies = waveforms.times, (fit["fmin"], fit["fmax"])
    whole = times[-1] - times[0]
    if duration is None:
        duration = min(whole, max(_LEAST_DURATION, _LEAST_BINS / (fit["fmax"] - fit["fmin"])))
    duration = min(
        whole, check_number("duration", duration, 1 / waveforms.sfreq, whole + 1 / waveforms.sfreq)
    )
    n_steps = round(_STEPS_PER_WIDTH * (whole / duration - 1))
    rows = []
    for start in np.linspace(times[0], times[-1] - duration, n_steps + 1):
        names = ("fmin", "fmax", "the start of duration", "its end")
        band = make_band(
            waveforms.sfreq, times, frequencies, (start, start + duration), False, names
        )
        extent = {"time": start + duration / 2, "tmin": start, "tmax": start + duration}
        rows.append(extent | waveforms.dependence(band))
    return pd.DataFrame(rows)
