"""Tell what a source is, if it is not in the brain: by recorded artefacts, and by its pattern."""

from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from .. import limits
from ..head import geometry
from ..signals.covariances import data_space, type_variances
from ..signals.trials import Spectra, Summary
from ..utils.terms import HEART, REFERENCE


@dataclass(frozen=True)
class Classifier:
    """Maps patterns in rows to each one's kind of artefact, or None for a source in the brain."""

    info: mne.Info
    spectra: Spectra | None
    cov: np.ndarray  # in the band
    with_witnesses: np.ndarray  # as in `Summary`, per trial
    witnessed: list[str]  # what each of those witnesses records

    @classmethod
    def of(
        cls, info: mne.Info, spectra: Spectra | None, summary: Summary, witnessed: list[str]
    ) -> "Classifier":
        """Take what is needed of one band's summary."""
        products = summary.with_witnesses / len(summary.covs)
        return cls(info, spectra, summary.covs.mean, products, witnessed)

    def __call__(self, patterns: np.ndarray) -> list[str | None]:
        kinds = np.array(geometry.artefacts_among(patterns, self.info, self.spectra), object)
        common = self._common_share(patterns)
        likeness = {kind: self._coherence(patterns, kind) for kind in dict.fromkeys(self.witnessed)}
        if not likeness and common.max(initial=0) < limits.COMMON_TO_ALL[1]:
            return list(kinds)
        grid = geometry.grid_of_sensors(self.info)
        goodness = np.ones(len(patterns)) if grid is None else grid.fit(patterns).goodness
        is_dipole = goodness >= limits.CLEARLY_DIPOLAR
        kinds[common >= np.where(is_dipole, *limits.COMMON_TO_ALL)] = REFERENCE
        for kind, r in likeness.items():
            # An EOG or an EMG records the cortex under it too. An ECG lies too far away for that.
            of_dipoles = limits.SAME_WAVEFORM if kind == HEART else limits.PURE_WAVEFORM
            least = np.where(is_dipole, of_dipoles, limits.RELATED_WAVEFORM)
            kinds[r >= least] = kind
        return list(kinds)

    def _common_share(self, patterns: np.ndarray) -> np.ndarray:
        """Return how much of each pattern is one value on all EEG channels, as at the reference."""
        types = np.array(self.info.get_channel_types())
        if np.sum(types == "eeg") < geometry.MIN_SENSORS:
            return np.zeros(len(patterns))
        variances = np.diag(self.cov)
        scaled = patterns / np.sqrt(type_variances(variances, types))
        on_eeg = scaled[:, types == "eeg"]
        return on_eeg.mean(axis=1) ** 2 * on_eeg.shape[1] / np.maximum(np.sum(scaled**2, 1), 1e-300)

    @cached_property
    def _whitener(self) -> np.ndarray:
        cov, types = self.cov, np.array(self.info.get_channel_types())
        return data_space(cov, types).whitener

    def _coherence(self, patterns: np.ndarray, kind: str) -> np.ndarray:
        """Return each source's multiple correlation with the channels of a kind, at any phase."""
        chosen = np.tile(np.array(self.witnessed) == kind, 2)
        products = self.with_witnesses[:, chosen]
        cross, own = products[: patterns.shape[1]], products[patterns.shape[1] :][chosen]
        white = patterns @ self._whitener
        white /= np.maximum(np.linalg.norm(white, axis=1, keepdims=True), 1e-300)
        shared = white @ self._whitener.T @ cross
        explained = np.sum(
            shared @ np.linalg.pinv(own, rcond=1e-9, hermitian=True) * shared, axis=1
        )
        return np.sqrt(np.maximum(explained, 0))
