"""From patterns to source maps."""

from typing import Any, TypeAlias

import mne
import numpy as np
from mne.minimum_norm import InverseOperator, apply_inverse, make_inverse_operator

from .._isolation import keeps_log_level
from .._messages import Verbose, check_number, check_option, check_type, quiet
from . import leadfield
from .source_space import on_medial_wall

NoiseCov: TypeAlias = mne.Covariance | str | None
_LOADING = 1e-3  # of the mean variance; more brings back dSPM's pull towards the centre


@keeps_log_level()
def localise(
    patterns: np.ndarray,
    info: mne.Info,
    head: Any,
    method: str = "dSPM",
    snr: float = 3.0,
    noise_cov: NoiseCov = None,
    verbose: Verbose = None,
    band_cov: np.ndarray | None = None,
) -> Any:
    """Return a source estimate with one time point per row of ``patterns``, each peaking at 1.

    ``band_cov``, over the channels of ``info``, is the default noise. Maps made with it leave out
    the medial wall; all others are exactly MNE's.
    """
    check_type("forward", head, mne.Forward | InverseOperator, "an mne.Forward or InverseOperator")
    check_option("method", method, ("dSPM", "MNE", "sLORETA", "eLORETA"))
    snr = check_number("snr", snr, 1e-6)
    if isinstance(noise_cov, str):
        check_option("noise_cov", noise_cov, ("identity",))
    check_type("noise_cov", noise_cov, NoiseCov, "an mne.Covariance, 'identity' or None")
    ready = isinstance(head, InverseOperator)
    if ready:
        _check_operator(head, info, noise_cov)
    sensors = leadfield.modelled(info, head)
    values = patterns[:, [info.ch_names.index(name) for name in sensors.ch_names]]
    by_default = noise_cov is None and band_cov is not None and not ready
    with quiet(verbose):
        rank = None
        if by_default and method == "dSPM":  # the others have no pull towards the centre to mend
            noise_cov, rank = _as_noise(band_cov, info, sensors)
        operator = head if ready else _operator(sensors, head, method, noise_cov, rank)
        evoked = mne.EvokedArray(values.T / np.abs(values).max(), sensors)
        stc = apply_inverse(evoked, operator, 1 / snr**2, method)
    magnitudes = np.abs(stc.data)
    if by_default and not (wall := on_medial_wall(head)).all():
        magnitudes[wall] = 0
    stc.data = magnitudes / magnitudes.max(axis=0)
    return stc


def with_values(stc: Any, values: np.ndarray) -> Any:
    """Return one value per source as an estimate on the sources of ``stc``."""
    return type(stc)(values[:, None], stc.vertices, 0, stc.tstep, stc.subject)


def _check_operator(operator: InverseOperator, info: mne.Info, noise_cov: NoiseCov) -> None:
    if noise_cov is not None:
        raise ValueError("noise_cov is already part of an inverse operator. Leave it out.")
    if missing := [name for name in operator["info"]["ch_names"] if name not in info.ch_names]:
        raise ValueError(
            f"The inverse operator needs the channels {missing}, which the fit did not use. Build "
            "it from result.info, or pass the forward model."
        )


def _as_noise(
    band_cov: Any, info: mne.Info, sensors: mne.Info
) -> tuple[mne.Covariance, dict[str, int]]:
    """Return the band covariance over the modelled sensors, and its rank."""
    mixer = leadfield.mixer(info, sensors)
    cov = mixer @ band_cov @ mixer.T
    white, rank = leadfield.noise_in_span(cov, sensors)
    loaded = cov + _LOADING * white
    return mne.Covariance(loaded, sensors.ch_names, [], sensors["projs"], nfree=10**6), rank


def _operator(
    sensors: mne.Info, forward: mne.Forward, method: str, noise_cov: NoiseCov, rank: Any
) -> InverseOperator:
    if not isinstance(noise_cov, mne.Covariance):
        noise_cov = mne.make_ad_hoc_cov(sensors)
    free = forward["sol"]["ncol"] > forward["nsource"]
    # The noise normalisation of the other methods stands in for depth weighting.
    depth = 0.8 if method == "MNE" and free else None
    fixed = "auto" if free else True
    return make_inverse_operator(sensors, forward, noise_cov, depth=depth, fixed=fixed, rank=rank)
