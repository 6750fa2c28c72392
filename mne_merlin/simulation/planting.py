"""Plant a causal network of dipoles in a background."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import pandas as pd
import scipy.fft
import scipy.signal

from .._messages import check_count, check_number, check_type
from ..core.spectra import Band
from ..core.stats import cosine, unit
from ..head import leadfield
from ..head.montage import with_positions
from ..inputs.bands import make_band, pair
from ..inputs.channels import type_scales
from ..inputs.options import Seed, generator
from . import background as backgrounds
from .network import Network

_N_CALIBRATION = 60
_LEVEL_GAIN = 0.25
_LOADING = 0.05
_MIN_DISTANCE = 0.04


@dataclass(eq=False, repr=False)
class Truth:
    """What was planted.

    The sources are ``"cause"``, ``"effect"`` (then ``"effect 2"``, ...), ``"direct"``, which the
    stimulus drives, and ``"confounded"``, which shares a hidden driver with the cause.

    Attributes
    ----------
    stim : numpy.ndarray, shape (n_trials,)
        The stimulus, which is also the metadata column ``"stim"``.
    v : numpy.ndarray, shape (n_channels,)
        An LCMV filter for the cause, with 5% loading, from the calibration trials.
    levels : pandas.DataFrame
        Each source's level in each trial. Its amplitude is exp(0.25 level).
    patterns : dict of numpy.ndarray
        Each source's topography.
    positions : dict of numpy.ndarray
        Each source's head coordinates, in metres.
    calibration : mne.Epochs
        Up to 60 other trials of the same network, for making filters of your own.
    artefact_trials : numpy.ndarray
        The indices of the trials with artefacts.
    scales : numpy.ndarray, shape (n_channels,)
        The background's amplitude in each channel's type, which makes the types comparable.
    """

    stim: np.ndarray
    v: np.ndarray
    levels: pd.DataFrame
    patterns: dict[str, np.ndarray]
    positions: dict[str, np.ndarray]
    calibration: mne.BaseEpochs
    artefact_trials: np.ndarray
    scales: np.ndarray

    def __repr__(self) -> str:
        return f"<Truth | {len(self.stim)} trials, sources: {', '.join(self.patterns)}>"

    def similarity(self, pattern: np.ndarray, source: str = "effect") -> float:
        """Compare a recovered pattern with a planted topography.

        Parameters
        ----------
        pattern : numpy.ndarray, shape (n_channels,)
            Such as ``result.pattern``.
        source : str
            The planted source.

        Returns
        -------
        cosine : float
            From 0 to 1. The benchmarks count more than 0.9 as a hit.
        """
        return float(cosine(pattern / self.scales, self.patterns[source] / self.scales))


def simulate_epochs(
    background: Any,
    forward: mne.Forward,
    fmin: float,
    fmax: float,
    *,
    n_trials: int = 60,
    duration: float | None = None,
    power: float = 0.1,
    link: str = "linear",
    n_effects: int = 1,
    noise: float = 0.7,
    stimulus: float = 1.0,
    direct: float = 1.0,
    confounding: float = 0.7,
    bypass: float = 0.0,
    drift: float = 0.0,
    n_levels: int = 2,
    coherence: float = 0.0,
    lag: float = np.pi / 2,
    cause_band: tuple[float, float] | None = None,
    artefacts: float = 0.0,
    positions: Mapping[str, Any] | None = None,
    rng: Seed = None,
) -> tuple[mne.EpochsArray, Truth]:
    """Plant a causal network in a recording, or in simulated background.

    With standard normal noises N and a hidden h, the levels are::

        cause      = stimulus * S + confounding * h + N
        effect     = cause + bypass * S + noise * N
        direct     = direct * S + N
        confounded = confounding * h + N

    Each source is a dipole with a white carrier of amplitude exp(0.25 level). The defaults are the
    benchmarks' standard scenario.

    Parameters
    ----------
    background : mne.io.Raw | mne.Epochs | mne.Info
        A recording, whose trials are shuffled, or channels for which to simulate one. EEG is
        re-referenced to the average.
    forward : mne.Forward
        The head. Cortical dipoles are normal to the surface, and others point anywhere.
    fmin, fmax : float
        The band in which ``power`` is set, in Hz.
    n_trials : int
        The number of trials.
    duration : float | None
        Their length in seconds. None is 4, or the length of the background's epochs.
    power : float
        Each dipole's mean band power, summed over channels, as a share of the median trial's
        background.
    link : "linear" | "u" | "reversed" | "none"
        The effect follows the cause, follows its square, drives it, or is unrelated to it.
    n_effects : int
        The number of effects, each with its own noise.
    noise, stimulus, direct, confounding, bypass : float
        The coefficients above.
    drift : float
        The size of a slow drift that the cause and the effect share, linked or not.
    n_levels : int
        The number of evenly spaced stimulus values. Two are -1 and +1.
    coherence : float
        From 0 to 1: the coherence between the carriers of the cause and the effect.
    lag : float
        The phase by which the coherent part lags, in radians.
    cause_band : tuple of float | None
        Confines the cause's carrier to this band, and the others to theirs.
    artefacts : float
        The share of trials with a blink and a muscle burst.
    positions : mapping | None
        Head coordinates in metres, by source name. Other sources go to random places, at least
        4 cm from the rest.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    epochs : mne.Epochs
        The background plus the network.
    truth : Truth
        The stimulus, a filter for the cause, and what was planted.
    """
    kinds = mne.io.BaseRaw | mne.BaseEpochs | mne.Info
    check_type("background", background, kinds, "mne.io.Raw, mne.Epochs or mne.Info")
    leadfield.check_forward(forward)
    network = Network(
        link, n_effects, noise, stimulus, direct, confounding, bypass, drift, n_levels
    )
    check_count("n_trials", n_trials, 2)
    check_number("power", power, 1e-12)
    coupling = check_number("coherence", coherence, 0, 1) * np.exp(-1j * check_number("lag", lag))
    if coherence and cause_band is not None:
        raise ValueError("coherence needs the cause and the effect in one band. Drop cause_band.")
    random = generator(rng)
    made_up = isinstance(background, mne.Info)
    info = leadfield.modelled(background if made_up else background.info, forward.ch_names)
    fields = leadfield.gain(forward, info, normal=forward["src"].kind == "surface")
    rows = _place(forward, network.names, positions or {}, random)
    patterns = {
        name: unit(random.standard_normal(fields.shape[1:2])) @ fields[row]
        for name, row in rows.items()
    }
    if made_up:
        data = backgrounds.simulated(fields, info, n_trials + _N_CALIBRATION, duration, random)
    else:
        data = backgrounds.recorded(background, info, n_trials, _N_CALIBRATION, duration, random)
    times = np.arange(data.shape[2]) / info["sfreq"]
    band = make_band(info["sfreq"], times, (fmin, fmax))
    own_band = make_band(info["sfreq"], times, pair("cause_band", cause_band, (fmin, fmax)))

    variances = {each: _variances(data, each) for each in {band, own_band}}
    scales = type_scales(info, np.median(variances[band], axis=0))
    stim, levels = network.draw(n_trials, random)
    spare_stim, spare_levels = network.draw(len(data) - n_trials, random)
    carriers = _carriers(network, data.shape, coupling, random)
    for name, carrier in carriers.items():
        its_band = own_band if name == "cause" else band
        if cause_band is not None:
            carrier = _confine(carrier, its_band)
        signal = carrier * np.exp(_LEVEL_GAIN * np.r_[levels[name], spare_levels[name]])[:, None]
        wanted = power * np.median(variances[its_band] @ scales**-2)
        unscaled = _variances(signal[None], its_band).mean() * np.sum(
            (patterns[name] / scales) ** 2
        )
        for trial, waveform in zip(data, signal * np.sqrt(wanted / unscaled)):
            trial += np.outer(patterns[name], waveform)
    spoilt = np.array([], int)
    if check_number("artefacts", artefacts, 0, 1):
        white_rms = scales * np.sqrt(info["sfreq"] / 2 / (fmax - fmin))
        placed = with_positions(info)
        spoilt = backgrounds.add_artefacts(data[:n_trials], placed, artefacts, white_rms, random)

    truth = Truth(
        stim=stim,
        v=_lcmv(data[n_trials:], own_band, patterns["cause"], scales),
        levels=levels,
        patterns=patterns,
        positions={name: forward["source_rr"][row].copy() for name, row in rows.items()},
        calibration=_as_epochs(data[n_trials:], info, spare_stim),
        artefact_trials=spoilt,
        scales=scales,
    )
    return _as_epochs(data[:n_trials], info, stim), truth


def _place(
    forward: mne.Forward, names: list[str], wanted: Mapping[str, Any], rng: np.random.Generator
) -> dict[str, int]:
    if unknown := sorted(set(wanted) - set(names)):
        raise ValueError(f"positions names {unknown}, but the sources are {names}.")
    rows = {name: leadfield.nearest_source(forward, at, "positions") for name, at in wanted.items()}
    points = forward["source_rr"]
    for name in (name for name in names if name not in wanted):
        distances = np.linalg.norm(points[:, None] - points[list(rows.values())], axis=2)
        free = np.flatnonzero(np.all(distances >= _MIN_DISTANCE, axis=1))
        if not len(free):
            raise ValueError(f"forward has no room for {len(names)} sources 4 cm apart.")
        rows[name] = int(rng.choice(free))
    return {name: rows[name] for name in names}


def _carriers(
    network: Network, shape: tuple[int, ...], coupling: complex, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    carriers = {name: rng.standard_normal((shape[0], shape[2])) for name in network.names}
    if coupling:
        shared = (coupling * scipy.signal.hilbert(carriers["cause"])).real
        own = np.sqrt(max(0, 1 - abs(coupling) ** 2))
        carriers["effect"] = shared + own * carriers["effect"]
    return carriers


def _confine(signals: np.ndarray, band: Band) -> np.ndarray:
    frequencies = scipy.fft.rfftfreq(band.n_times, 1 / band.sfreq)
    inside = (band.fmin <= frequencies) & (frequencies <= band.fmax)
    return scipy.fft.irfft(scipy.fft.rfft(signals) * inside, band.n_times)


def _variances(data: np.ndarray, band: Band) -> np.ndarray:
    return np.array([np.sum(band.transform(trial) ** 2, axis=1) for trial in data])


def _lcmv(data: np.ndarray, band: Band, pattern: np.ndarray, scales: np.ndarray) -> np.ndarray:
    cov = np.zeros((len(scales), len(scales)))
    for trial in data:
        coefs = band.transform(trial) / scales[:, None]
        cov += coefs @ coefs.T
    cov += _LOADING * np.trace(cov) / len(cov) * np.eye(len(cov))
    return unit(np.linalg.solve(cov, pattern / scales) / scales)


def _as_epochs(data: np.ndarray, info: mne.Info, stim: np.ndarray) -> mne.EpochsArray:
    doses, codes = np.unique(stim, return_inverse=True)
    onsets = np.arange(len(data)) * data.shape[2]
    return mne.EpochsArray(
        data,
        info,
        np.column_stack([onsets, 0 * onsets, codes + 1]),
        event_id={f"{dose:+.2g}": code + 1 for code, dose in enumerate(doses)},
        metadata=pd.DataFrame({"stim": stim}),
        verbose="error",
    )
