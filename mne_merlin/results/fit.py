"""What this folder reads of a result, which lies above it."""

import mne


def sensors(fit: "Result", purpose: str) -> mne.Info:
    """Return the fit's channels, or say that this purpose needs some."""
    if fit.info is None:
        raise ValueError(f"{purpose} needs channels, which fit does not have. Use fit_epochs.")
    return fit.info
