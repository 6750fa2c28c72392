"""The waveforms of planted sources, and their power in a band."""

import numpy as np
import scipy.fft
import scipy.signal

from ..core.measuring.spectra import Band


def white_carriers(
    names: list[str], shape: tuple[int, ...], coupling: complex, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Return noise for each source of data with this shape. The effect's may follow the cause's."""
    carriers = {name: rng.standard_normal((shape[0], shape[2])) for name in names}
    if coupling:
        shared = (coupling * scipy.signal.hilbert(carriers["cause"])).real
        own = np.sqrt(max(0, 1 - abs(coupling) ** 2))
        carriers["effect"] = shared + own * carriers["effect"]
    return carriers


def resonate(noise: np.ndarray, band: Band) -> np.ndarray:
    """Make noise ring at the band's centre, with half of the band as the width of its peak."""
    centre, width = (band.fmin + band.fmax) / 2, (band.fmax - band.fmin) / 2
    frequencies = scipy.fft.rfftfreq(band.n_times, 1 / band.sfreq)
    response = frequencies / (centre**2 - frequencies**2 + 1j * width * frequencies)
    return scipy.fft.irfft(scipy.fft.rfft(noise) * response, band.n_times)


def delayed(signals: np.ndarray, delay: float, sfreq: float) -> np.ndarray:
    """Return the signals this many seconds later. They begin with their own mirror image."""
    n_times = signals.shape[-1]
    mirrored = np.concatenate([signals, signals[..., ::-1]], axis=-1)
    turns = np.exp(-2j * np.pi * delay * scipy.fft.rfftfreq(2 * n_times, 1 / sfreq))
    return scipy.fft.irfft(scipy.fft.rfft(mirrored) * turns)[..., :n_times]


def confine(signals: np.ndarray, band: Band) -> np.ndarray:
    """Remove all frequencies outside the band."""
    frequencies = scipy.fft.rfftfreq(band.n_times, 1 / band.sfreq)
    inside = (band.fmin <= frequencies) & (frequencies <= band.fmax)
    return scipy.fft.irfft(scipy.fft.rfft(signals) * inside, band.n_times)


def band_variances(data: np.ndarray, band: Band) -> np.ndarray:
    """Return each channel's variance in the band, as (n_trials, n_channels)."""
    return np.array([np.sum(band.transform(trial) ** 2, axis=1) for trial in data])


def add_source(
    data: np.ndarray,
    signal: np.ndarray,
    pattern: np.ndarray,
    band: Band,
    power: float,
    scales: np.ndarray,
) -> None:
    """Add a source in place, so that its band power over the scaled channels is ``power``."""
    unscaled = band_variances(signal[None], band).mean() * np.sum((pattern / scales) ** 2)
    for trial, waveform in zip(data, signal * np.sqrt(power / unscaled)):
        trial += np.outer(pattern, waveform)
