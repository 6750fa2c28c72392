"""The per-trial summaries that everything else works on."""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from .covariances import Covariances
from .spectra import Band, as_complex

_PER_TRIAL = {"per_trial": True}


@dataclass(frozen=True)
class Trials:
    """Band summaries of a session, trials first. Nothing here mixes one trial with another."""

    band: Band
    cause_band: Band
    v: np.ndarray | None  # None if the cause was computed elsewhere
    channel_types: np.ndarray
    stim: np.ndarray = field(metadata=_PER_TRIAL)  # (n_trials, n_contrasts)
    covariates: np.ndarray = field(metadata=_PER_TRIAL)  # (n_trials, n_covariates)
    covs: Covariances = field(metadata=_PER_TRIAL)
    # The part of covs from each trial's first half, if it was asked for, and empty otherwise.
    early_covs: Covariances = field(metadata=_PER_TRIAL)
    cause: np.ndarray = field(metadata=_PER_TRIAL)
    cause_halves: np.ndarray = field(metadata=_PER_TRIAL)  # (n_trials, 2)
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
    def has_halves(self) -> bool:
        """Whether any filter's power is known in each half of each trial."""
        return self.early_covs.factors.size > 0 and self.band.n_bins > 1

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
