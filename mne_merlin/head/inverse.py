"""From patterns to source maps."""

from typing import Any

import mne
import numpy as np
from mne.minimum_norm import InverseOperator, apply_inverse, make_inverse_operator

from .._messages import Verbose, check_number, check_option, check_type, quiet
from .leadfield import modelled


def localise(
    patterns: np.ndarray,
    info: mne.Info,
    head: Any,
    method: str = "dSPM",
    snr: float = 3.0,
    noise_cov: mne.Covariance | None = None,
    verbose: Verbose = None,
) -> Any:
    """Return a source estimate with one time point per row of ``patterns``, each peaking at 1."""
    check_type("forward", head, mne.Forward | InverseOperator, "an mne.Forward or InverseOperator")
    check_option("method", method, ("dSPM", "MNE", "sLORETA", "eLORETA"))
    snr = check_number("snr", snr, 1e-6)
    ready = isinstance(head, InverseOperator)
    if ready and noise_cov is not None:
        raise ValueError("noise_cov is already part of an inverse operator. Leave it out.")
    needed = head["info"]["ch_names"]
    if ready and (missing := [name for name in needed if name not in info.ch_names]):
        raise ValueError(
            f"The inverse operator needs the channels {missing}, which the fit did not use. Build "
            "it from result.info, or pass the forward model."
        )
    sensors = modelled(info, needed)
    values = patterns[:, [info.ch_names.index(name) for name in sensors.ch_names]]
    with quiet(verbose):
        if not ready:
            noise_cov = mne.make_ad_hoc_cov(sensors) if noise_cov is None else noise_cov
            # dSPM's noise normalisation stands in for depth weighting.
            free = head["sol"]["ncol"] > head["nsource"]
            depth = 0.8 if method == "MNE" and free else None
            head = make_inverse_operator(
                sensors, head, noise_cov, depth=depth, fixed="auto" if free else True
            )
        evoked = mne.EvokedArray(values.T / np.abs(values).max(), sensors)
        stc = apply_inverse(evoked, head, 1 / snr**2, method)
    stc.data = np.abs(stc.data) / np.abs(stc.data).max(axis=0)
    return stc
