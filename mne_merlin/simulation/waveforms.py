"""The waveforms of simulated sources, and links that pass one on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.signal

from ..signals.spectra import Band
from ..utils.messages import check_number

# --- The waveforms of planted sources, and their power in a band.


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


# --- Links in which one source receives a delayed copy of another's waveform.

SIGNAL_LINKS = ("signal", "signal_reversed", "signal_common", "signal_direct")
_FROM_UNSEEN = 0.005  # s that an unseen source's signal takes to the cause


class Ingredients(NamedTuple):
    """What a link is made of. Waveforms are (n_trials, n_times), and gains (n_trials, 1)."""

    cause: np.ndarray  # its own activity
    effect: np.ndarray
    unseen: np.ndarray  # that of a source which reaches no sensor
    driven: np.ndarray  # the gain of the source that the stimulus drives
    direct: np.ndarray  # the gain of a second one, which it drives by another path
    free: tuple[np.ndarray, np.ndarray]  # gains that have nothing to do with the stimulus


@dataclass(frozen=True)
class Transmission:
    """How a signal is passed on. `simulate_epochs` documents the fields."""

    received: float
    delay: float

    def __post_init__(self) -> None:
        check_number("received", self.received, 0, 1)
        check_number("delay (in seconds)", self.delay, 0, 1)

    def connect(self, link: str, given: Ingredients, band: Band) -> tuple[np.ndarray, np.ndarray]:
        """Return the waveforms of the cause and the effect."""
        cause, effect = given.cause * given.free[0], given.effect * given.free[1]
        if link == "signal":
            sender = given.cause * given.driven
            return sender, self._receive(effect, sender, self.delay, band)
        if link == "signal_reversed":
            sender = given.effect * given.driven
            return self._receive(cause, sender, self.delay, band), sender
        if link == "signal_common":
            sender = given.unseen * given.driven
            later = self._receive(effect, sender, _FROM_UNSEEN + self.delay, band)
            return self._receive(cause, sender, _FROM_UNSEEN, band), later
        own = given.effect * given.direct
        return given.cause * given.driven, self._receive(own, given.cause, self.delay, band)

    def plant(
        self,
        link: str,
        carriers: dict[str, np.ndarray],
        gains: dict[str, np.ndarray],
        direct_path: np.ndarray,
        band: Band,
        rng: np.random.Generator,
    ) -> dict[str, np.ndarray]:
        """Return the linked waveforms of a planted network, by source name."""
        unseen = resonate(rng.standard_normal(carriers["cause"].shape), band)
        of_cause = rng.permutation(gains["effect"])
        signals: dict[str, np.ndarray] = {}
        for name in (name for name in carriers if name.startswith("effect")):
            own = carriers["cause"], carriers[name], unseen
            given = Ingredients(
                *own, gains["cause"], direct_path * gains[name], (of_cause, gains[name])
            )
            cause, signals[name] = self.connect(link, given, band)
            signals.setdefault("cause", cause)
        return signals

    def _receive(self, own: np.ndarray, sent: np.ndarray, delay: float, band: Band) -> np.ndarray:
        """Mix a delayed copy into a source, which keeps its mean power in the band."""
        of_own, of_sent = band_variances(np.array([own, sent]), band).mean(axis=1)
        copy = np.sqrt(self.received * of_own / of_sent) * delayed(sent, delay, band.sfreq)
        return np.sqrt(1 - self.received) * own + copy
