"""The ways in which a user points at the cause, given only the data and the template head."""

from collections.abc import Callable
from typing import Any

import mne
import numpy as np
import scipy.fft
import scipy.signal

import mne_merlin as mm
from mne_merlin.head import leadfield, source_space

from .motor import MOTOR_BAND

OFF = (0.009, 0.013)  # m from the cause's dipole, as a coordinate from a paper would be
FAR = (0.045, 0.06)


def lcmv(
    epochs: mne.Epochs, forward: mne.Forward, place: np.ndarray, band: tuple = MOTOR_BAND
) -> Any:
    """Return MNE's own beamformer, with its defaults. The epochs need a reference projector."""
    data, sfreq = epochs.get_data(), epochs.info["sfreq"]
    data -= data.mean(axis=2, keepdims=True)
    data *= scipy.signal.windows.tukey(data.shape[2], 0.2)
    frequencies = scipy.fft.rfftfreq(data.shape[2], 1 / sfreq)
    in_band = (band[0] <= frequencies) & (frequencies <= band[1])
    coefs = np.hstack(list(scipy.fft.rfft(data, norm="ortho")[:, :, in_band]))
    matrix = (coefs @ coefs.conj().T).real / coefs.shape[1]  # as from filtering, but far quicker
    cov = mne.Covariance(matrix, epochs.ch_names, [], epochs.info["projs"], coefs.shape[1])
    row = leadfield.nearest_source(forward, place, "place")
    source = leadfield.source_estimate(forward, np.ones(1), [row])
    one = mne.forward.restrict_forward_to_stc(forward, source)
    return mne.beamformer.make_lcmv(epochs.info, one, cov, pick_ori="max-power")


ROUTES: dict[str, Callable[[mne.Epochs, mne.Forward, np.ndarray], Any]] = {
    "make_lcmv": lcmv,
    "make_cause_filter": lambda *given: mm.make_cause_filter(*given, *MOTOR_BAND),
    "CauseRegion": lambda _, forward, place: mm.CauseRegion(forward, place),
}


def place_at(
    distances: tuple[float, float], truth: Any, forward: mne.Forward, rng: np.random.Generator
) -> np.ndarray:
    """Draw a place on the cortex this far from the cause. A far one avoids the effect too."""
    points = forward["source_rr"][source_space.cortical_rows(forward)]
    to_cause, to_effect = (
        np.linalg.norm(points - truth.positions[name], axis=1) for name in ("cause", "effect")
    )
    beyond = np.abs(to_cause - np.clip(to_cause, *distances)) + (to_effect < distances[0])
    return rng.choice(points[beyond == beyond.min()])
