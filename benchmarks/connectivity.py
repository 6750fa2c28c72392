"""The direction of a link by mne-connectivity, which is given the two true sources."""

from collections.abc import Mapping

import numpy as np
import scipy.stats
from mne_connectivity import phase_slope_index, spectral_connectivity_epochs

PEERS = ("phase-slope index", "time-reversed Granger")
_N_BATCHES = 8  # of trials, each of which gives one estimate for a t-test
_N_LAGS = 12  # 75 ms at 160 Hz: over twice the longest delay
_FORWARDS, _BACKWARDS = ([0], [1]), ([1], [0])


def leaders(
    waveforms: Mapping[str, np.ndarray], sfreq: float, band: tuple[float, float]
) -> dict[str, str | None]:
    """Return by each measure the source that leads at p < 0.05, or None."""
    signals = np.stack([waveforms["cause"], waveforms["effect"]], axis=1)
    signals /= signals.std(axis=(0, 2), keepdims=True)
    # Segments of 1 s resolve a phase slope, and keep the Granger model small.
    length = round(sfreq)
    signals = signals[:, :, : signals.shape[2] // length * length]
    batches = [
        np.vstack(np.split(batch, batch.shape[2] // length, axis=2))
        for batch in np.array_split(signals, _N_BATCHES)
    ]
    estimates = [[measure(each, sfreq, band) for each in batches] for measure in (_psi, _granger)]
    return dict(zip(PEERS, map(_leader, estimates)))


def _psi(signals: np.ndarray, sfreq: float, band: tuple[float, float]) -> float:
    options = {"sfreq": sfreq, "mode": "fourier", "fmin": band[0] - 0.5, "fmax": band[1] + 0.5}
    return phase_slope_index(signals, indices=_FORWARDS, **options).get_data().item()


def _granger(signals: np.ndarray, sfreq: float, band: tuple[float, float]) -> float:
    """Return the net Granger causality, less that of the signals reversed in time."""
    plain, turned = spectral_connectivity_epochs(
        signals,
        method=["gc", "gc_tr"],
        indices=tuple(zip(_FORWARDS, _BACKWARDS)),
        sfreq=sfreq,
        mode="fourier",
        fmin=1.0,
        gc_n_lags=_N_LAGS,
        rank=([1, 1], [1, 1]),
    )
    frequencies = np.array(plain.freqs)
    inside = (band[0] <= frequencies) & (frequencies <= band[1])
    forwards, backwards = (plain.get_data() - turned.get_data())[:, inside].mean(axis=1)
    return float(forwards - backwards)


def _leader(estimates: list[float]) -> str | None:
    if not scipy.stats.ttest_1samp(estimates, 0).pvalue < 0.05:
        return None
    return "cause" if np.mean(estimates) > 0 else "effect"
