"""The motor experiment as it was run."""

from functools import cache
from typing import Any

import mne
import numpy as np

import mne_merlin as mm

from .common import head

HAND_AREAS = {"left": (-0.038, -0.022, 0.056), "right": (0.038, -0.022, 0.056)}  # MNI
MOTOR_BAND = (8.0, 30.0)


@cache
def motor_session(subject: int, side: str) -> tuple[mne.Epochs, Any]:
    """Return the cued trials, and a beamformer for one hand area."""
    raw = mm.datasets.load_motor(subject)
    epochs = mne.Epochs(
        raw, event_id=["left", "right"], tmin=0.5, tmax=4, baseline=None, preload=True
    )
    v = mm.make_cause_filter(epochs, head(), HAND_AREAS[side], *MOTOR_BAND, coord_frame="mri")
    return epochs, v


def motor_design(n_trials: int) -> dict[str, np.ndarray]:
    """Return the runs of 15 trials, and the pairs within them."""
    runs, position = np.divmod(np.arange(n_trials), 15)
    return {"runs": runs, "blocks": position // 2}
