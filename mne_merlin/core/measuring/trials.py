"""The per-trial summaries that everything else works on."""

from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np

from ..linear import conditions, residuals
from .covariances import Covariances
from .measure import Summary
from .spectra import Band, as_complex

_PER_TRIAL = {"per_trial": True}


class CauseSignal(NamedTuple):
    """What a filter passes of the cause's band. `Trials` describes the fields."""

    cause: np.ndarray
    cause_covs: np.ndarray
    cause_coefs: np.ndarray

    @classmethod
    def through(cls, v: np.ndarray, summary: Summary, scale: float) -> "CauseSignal":
        """Apply the filter. Its log-bandpower is that of ``scale * v``."""
        covs, band, outputs = summary.covs, summary.band, summary.covs.outputs(v)
        coefs = (v.astype(summary.coefs.dtype) @ summary.coefs).astype(float)
        level = band.log_amplitude(coefs) if band.paper else covs.levels(v)
        return cls(level + np.log(scale), (outputs[:, None] @ covs.factors)[:, 0], coefs)

    @classmethod
    def of_values(cls, values: np.ndarray, n_channels: int) -> "CauseSignal":
        """Return a cause that was computed elsewhere, and has no waveform."""
        return cls(values, *(np.zeros((len(values), width)) for width in (n_channels, 0)))


def lagged_with(v: np.ndarray | None, coefs: np.ndarray) -> np.ndarray:
    """Return `Trials.lagged`."""
    if v is None:
        return np.zeros(coefs.shape[:2])
    real, imaginary = np.split(v.astype(coefs.dtype) @ coefs, 2, axis=1)
    turned = np.hstack([imaginary, -real])
    size = np.abs(turned).max() or 1.0  # or the products of tesla would vanish in single precision
    return (coefs @ (turned / size)[:, :, None])[:, :, 0].astype(float) * size


@dataclass(frozen=True)
class Trials:
    """Band summaries of a session, trials first. Indexing it gives those of some trials."""

    band: Band
    cause_band: Band
    v: np.ndarray | None  # None if the cause was computed elsewhere
    channel_types: np.ndarray
    stim: np.ndarray = field(metadata=_PER_TRIAL)  # (n_trials, n_contrasts)
    covariates: np.ndarray = field(metadata=_PER_TRIAL)  # (n_trials, n_covariates)
    covs: Covariances = field(metadata=_PER_TRIAL)
    cause: np.ndarray = field(metadata=_PER_TRIAL)
    # Each channel's covariance with the cause's waveform, in the cause's band.
    cause_covs: np.ndarray = field(metadata=_PER_TRIAL)
    # Each channel's imaginary cross-spectrum with that waveform, summed over the effect's band.
    lagged: np.ndarray = field(metadata=_PER_TRIAL)
    # (n_trials, n_channels, 2 * n_bins) as from `Band.transform`. Empty for the robust method if
    # the cause has no waveform.
    coefs: np.ndarray = field(metadata=_PER_TRIAL)
    cause_coefs: np.ndarray = field(metadata=_PER_TRIAL)  # those of that waveform, in its own band

    def __len__(self) -> int:
        return len(self.covs)

    def __getitem__(self, index: np.ndarray | slice) -> "Trials":
        names = [item.name for item in fields(self) if item.metadata]
        return replace(self, **{name: getattr(self, name)[index] for name in names})

    @property
    def shares_band(self) -> bool:
        """Whether the cause is a waveform's power in the effect's own band and window."""
        return self.v is not None and self.band == self.cause_band

    @property
    def shares_waveform(self) -> bool:
        """Whether most of the effect's band is the cause's too, so that a signal could pass."""
        band, other = self.band, self.cause_band
        common = min(band.fmax, other.fmax) - max(band.fmin, other.fmin)
        return self.v is not None and band.n_bins > 1 and 2 * common > band.fmax - band.fmin

    @property
    def precedes_cause(self) -> bool:
        """Whether the effect's window ends at or before the first sample of the cause's."""
        return self.v is not None and self.band.stop - 1 <= self.cause_band.start

    def effect(self, w: np.ndarray) -> np.ndarray:
        """Return the log-bandpower of the source that the filter ``w`` extracts."""
        if self.band.paper:
            return self.band.log_amplitude(w @ self.coefs)
        return self.covs.levels(w)

    def spectra(self, filters: np.ndarray) -> np.ndarray:
        """Return the complex coefficients that one or more filters pass, with the bins last."""
        return as_complex(filters.astype(self.coefs.dtype) @ self.coefs)

    def induced(self, filters: np.ndarray) -> np.ndarray:
        """Return `spectra` without each condition's mean waveform.

        Two sources that lock to the stimulus are coherent without any link.
        """
        spectra = self.spectra(filters)
        left = residuals(spectra.reshape(len(self), -1).view(float), conditions(self.stim))
        return left.view(complex).reshape(spectra.shape)

    def unit_lagged(self) -> np.ndarray | None:
        """Return ``lagged`` as a cause of unit mean power would give it, if it has a waveform."""
        return None if self.v is None else self.lagged / np.sqrt(self.v @ self.covs.mean @ self.v)

    def coherency(self, w: np.ndarray) -> complex:
        """Return the band's coherency between the cause's waveform and that of ``w``."""
        if self.v is None:
            return complex(np.nan, np.nan)
        cov = self.covs.mean
        cross = complex(self.v @ cov @ w, self.lagged.mean(axis=0) @ w)
        return cross / np.sqrt((self.v @ cov @ self.v) * (w @ cov @ w))
