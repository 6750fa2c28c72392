"""What a fit's filter passes of other data."""

from typing import Any

import mne
import numpy as np

from .._messages import check_type
from ..checking.bands import make_band
from ..checking.filters import real_array
from .apply_filter import extract
from .fit import sensors
from .profiles import Waveforms


def effect_of(fit: "Result", inst: Any) -> Any:
    """Return the effect's waveform in an MNE object, or its values in an array."""
    if fit.info is not None:
        return extract(inst, fit.info, fit.filter, "effect")
    data = real_array("inst", inst, "an array")
    if data.shape[-1:] != fit.filter.shape:
        raise ValueError(f"inst must have {len(fit.filter)} columns, got shape {data.shape}.")
    return data @ fit.filter


def log_bandpower(fit: "Result", epochs: mne.BaseEpochs) -> np.ndarray:
    """Measure the effect in the fit's band and window."""
    info, params = sensors(fit, "log_bandpower"), fit.params
    check_type("epochs", epochs, mne.BaseEpochs, "mne.Epochs")
    band = make_band(
        epochs.info["sfreq"],
        epochs.times,
        (params["fmin"], params["fmax"]),
        (params["tmin"], params["tmax"]),
        params["method"] == "paper",
    )
    source = extract(epochs, info, fit.filter, "effect", filled=band)
    return band.log_amplitude(band.transform(_samples(source)))


def fitted_waveforms(fit: "Result", epochs: mne.BaseEpochs) -> Waveforms:
    """Return the effect's waveforms in the very trials that were fitted."""
    sensors(fit, "A spectrum or a time course")
    check_type("epochs", epochs, mne.BaseEpochs, "mne.Epochs")
    source = effect_of(fit, epochs)
    if not np.array_equal(source.selection, fit.selection):
        raise ValueError(
            f"epochs holds {len(source)} trials that are not the {len(fit.selection)} of the "
            "fit, whose cause is known. Pass the epochs that were fitted."
        )
    return Waveforms(_samples(source), source.times, source.info["sfreq"], fit.stim, fit.cause)


def _samples(source: mne.BaseEpochs) -> np.ndarray:
    return real_array("epochs", source.get_data(copy=False)[:, 0], "Epochs")
