"""The paper's neurofeedback study, simulated on the template head."""

from functools import cache
from typing import Any

import mne
import numpy as np

from ..checking.seeds import Seed, generator
from ..head.electrodes import with_positions
from ..head.template import template_forward
from .planting import simulate_epochs
from .truth import Truth

# MNI coordinates, in metres.
_PLACES = {
    "cause": (0.026, -0.060, 0.062),  # right superior parietal cortex
    "effect": (0.007, 0.052, 0.028),  # medial prefrontal cortex
    "direct": (-0.020, -0.094, 0.012),  # left visual cortex, which sees the instruction
    "confounded": (-0.058, -0.022, 0.002),  # left temporal cortex
}


@cache
def _head() -> tuple[mne.Info, mne.Forward]:
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    info = with_positions(mne.create_info(names, 250.0, "eeg"))
    return info, template_forward(info)


def neurofeedback_session(
    *, jitter: float = 0.0, rng: Seed = None, **options: Any
) -> tuple[mne.EpochsArray, Truth, mne.Forward]:
    """Simulate a session in which right superior parietal gamma drives medial prefrontal gamma.

    The stimulus is the instruction to raise or lower the parietal 55-85 Hz power. A visual source
    follows the instruction directly, and a temporal one shares a hidden driver with the cause.
    There are 60 trials of 10 s, on 64 channels at 250 Hz, and the coupling has a phase lag.

    Parameters
    ----------
    jitter : float
        The standard deviation of a random shift of each source, in metres, as between people.
    rng : int | numpy.random.Generator | None
        The seed.
    **options
        Further arguments of `simulate_epochs`.

    Returns
    -------
    epochs : mne.Epochs
        The session.
    truth : Truth
        The stimulus, a filter for the cause, and what was planted.
    forward : mne.Forward
        The template head.
    """
    info, forward = _head()
    random = generator(rng)
    positions = {
        name: mne.transforms.apply_trans(forward["mri_head_t"], np.array(place))
        + jitter * random.standard_normal(3)
        for name, place in _PLACES.items()
    }
    options = {"duration": 10.0, "coherence": 0.3, "power": 0.05, "positions": positions, **options}
    return *simulate_epochs(info, forward, 55, 85, rng=random, **options), forward.copy()
