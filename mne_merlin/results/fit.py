"""What this folder reads of a result, which lies above it."""

from typing import Any, Protocol

import mne
import numpy as np


class Fit(Protocol):
    """What is read of a `Result`."""

    filter: np.ndarray
    pattern: np.ndarray
    cause_pattern: np.ndarray | None
    covariance: np.ndarray | None
    info: mne.Info | None
    stim: np.ndarray
    cause: np.ndarray
    selection: np.ndarray
    params: dict[str, Any]
    artefacts: dict[str, str]


def sensors(fit: Fit, purpose: str) -> mne.Info:
    """Return the fit's channels, or say that this purpose needs some."""
    if fit.info is None:
        raise ValueError(f"{purpose} needs channels, which fit does not have. Use fit_epochs.")
    return fit.info
