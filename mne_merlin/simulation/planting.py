"""Plant a causal network of dipoles in a background."""

from collections.abc import Callable, Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._isolation import keeps_log_level
from .._messages import check_count, check_number, check_type
from ..checking.bands import make_band, pair
from ..checking.channels import type_scales
from ..checking.filters import real_array
from ..checking.neighbours import check_forward
from ..checking.seeds import Seed, generator
from ..core.linear import unit
from ..core.measuring.spectra import Band
from ..head import leadfield
from . import background as backgrounds
from . import waveforms
from .network import Network
from .transmission import SIGNAL_LINKS, Transmission
from .truth import Truth

Sources = Callable[[pd.DataFrame, np.ndarray, np.random.Generator], Mapping[str, np.ndarray]]

_N_CALIBRATION = 60  # trials for the cause's filter: as many as the standard scenario analyses
_LOADING = 0.05  # of the mean variance, as MNE's LCMV has by default
_MIN_DISTANCE = 0.04  # m between sources: well beyond the cause's own tissue
_PATCH_DISTANCE = 0.005  # m: within one gyrus, and too near to resolve


@keeps_log_level()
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
    slope: float = 1.0,
    cause_noise: float = 1.2,
    patch: int = 0,
    depth: float = 0.25,
    shared_gain: float = 0.0,
    effect_window: tuple[float, float] | None = None,
    received: float = 0.6,
    delay: float = 0.02,
    sources: Sources | None = None,
    rng: Seed = None,
) -> tuple[mne.EpochsArray, Truth]:
    """Plant a causal network in a recording, or in simulated background.

    With standard normal noises N and a hidden h, the levels are::

        cause      = stimulus * S + confounding * h + N
        effect     = slope * cause + bypass * S + noise * N
        direct     = direct * S + N
        confounded = confounding * h + N

    Each source is a dipole with a white carrier of amplitude exp(depth * level). The defaults are
    the benchmarks' standard scenario.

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
    link : str
        With ``"linear"``, ``"u"``, ``"reversed"`` and ``"none"``, the effect's level follows the
        cause's, follows its square, drives it, or is unrelated to it. With
        ``"relay"``, a hidden level takes the cause's place above, and the cause is that level plus
        ``cause_noise * N``. With ``"mimic"``, it is ``direct * S + confounding * h + noise * N``.

        With ``"signal"``, the carriers are rhythms in the band, and the effect is its own activity
        plus a delayed copy of the cause. Three nulls pass signals too. ``"signal_reversed"`` swaps
        the two sources. In ``"signal_common"``, the stimulus drives an unseen source that feeds
        both, the effect later. In ``"signal_direct"``, the copy has a steady amplitude, and the
        stimulus drives the effect's own activity.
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
    slope, cause_noise : float
        The coefficients above.
    patch : int
        The number of further dipoles, about 5 mm from the cause, that share its level but have
        waveforms of their own.
    depth : float
        How far the levels move the amplitudes. 0.1 is faint.
    shared_gain : float
        The standard deviation of the log of a gain that scales each whole trial.
    effect_window : tuple of float | None
        The effect follows its level only from this time to that, in seconds, and is steady
        otherwise.
    received, delay : float
        For a link that passes a signal: the copy's share of the receiver's power, and its delay in
        seconds.
    sources : callable | None
        Plants waveforms of your own, such as a neural-mass model's. It takes the levels as a table,
        the times and a random generator, and returns arrays of shape (n_rows, n_times) by source
        name. Only their scale is changed.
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
    check_forward(forward)
    network = Network(
        link,
        n_effects,
        noise,
        stimulus,
        direct,
        confounding,
        bypass,
        drift,
        n_levels,
        slope,
        cause_noise,
    )
    check_count("n_trials", n_trials, 2)
    check_number("power", power, 1e-12)
    check_number("depth", depth)
    check_number("artefacts", artefacts, 0, 1)
    check_number("shared_gain", shared_gain, 0)
    coupling = check_number("coherence", coherence, 0, 1) * np.exp(-1j * check_number("lag", lag))
    if coherence and cause_band is not None:
        raise ValueError("coherence needs the cause and the effect in one band. Drop cause_band.")
    transmission = Transmission(received, delay)
    _check_signal(link, coherence=coherence, cause_band=cause_band, effect_window=effect_window)
    check_type("sources", sources, Callable | None, "a function")
    random = generator(rng)
    info = leadfield.modelled(getattr(background, "info", background), forward)
    fields = leadfield.gain(forward, info, normal=forward["src"].kind == "surface")
    rows = _place(forward, network.names, positions or {}, random)
    neighbours = _patch(forward, rows["cause"], check_count("patch", patch, 0))
    rows |= neighbours
    patterns = {name: _oriented(fields[row], random) for name, row in rows.items()}
    data = backgrounds.trials(background, info, fields, n_trials, _N_CALIBRATION, duration, random)
    times = np.arange(data.shape[2]) / info["sfreq"]
    band = make_band(info["sfreq"], times, (fmin, fmax))
    own_band = make_band(info["sfreq"], times, pair("cause_band", cause_band, (fmin, fmax)))
    acting = _acting(times, band, effect_window)
    variances = {each: waveforms.band_variances(data, each) for each in {band, own_band}}
    scales = type_scales(info, np.median(variances[band], axis=0))

    stim, levels = _draw(network, n_trials, len(data) - n_trials, list(neighbours), random)
    bands = {name: own_band if name == "cause" or name in neighbours else band for name in rows}
    carriers = waveforms.white_carriers(list(rows), data.shape, coupling, random)
    if cause_band is not None:
        carriers = {name: waveforms.confine(each, bands[name]) for name, each in carriers.items()}
    if link in SIGNAL_LINKS:
        carriers = {name: waveforms.resonate(each, band) for name, each in carriers.items()}
    courses = {name: acting if name in network.effects else 1.0 for name in rows}
    gains = {name: np.exp(depth * courses[name] * levels[[name]].to_numpy()) for name in rows}
    signals = {name: carriers[name] * gains[name] for name in rows}
    if link in SIGNAL_LINKS:
        direct_path = np.exp(depth * direct * stim[:, None])
        signals |= transmission.plant(link, carriers, gains, direct_path, band, random)
    if sources is not None:
        signals |= _own_signals(sources(levels.copy(), times, random), signals)
    for name, signal in signals.items():
        wanted = power * np.median(variances[bands[name]] @ scales**-2)
        waveforms.add_source(data, signal, patterns[name], bands[name], wanted, scales)
    if shared_gain:
        data *= np.exp(shared_gain * random.standard_normal((len(data), 1, 1)))
    white_rms = scales * np.sqrt(info["sfreq"] / 2 / (fmax - fmin))
    spoilt = backgrounds.add_artefacts(data[:n_trials], info, artefacts, white_rms, random)

    truth = Truth(
        stim=stim[:n_trials],
        v=_lcmv(data[n_trials:], own_band, patterns["cause"], scales),
        levels=levels[:n_trials].copy(),
        patterns=patterns,
        positions={name: forward["source_rr"][row].copy() for name, row in rows.items()},
        calibration=as_epochs(data[n_trials:], info, stim[n_trials:]),
        artefact_trials=spoilt,
        scales=scales,
        waveforms={name: signals[name][:n_trials].copy() for name in ("cause", "effect")},
    )
    return as_epochs(data[:n_trials], info, truth.stim), truth


def _check_signal(link: str, **unfit: Any) -> None:
    for name, value in unfit.items():
        if link in SIGNAL_LINKS and np.any(value):
            raise ValueError(f"link={link!r} passes one signal through whole trials. Drop {name}.")


def _own_signals(given: Any, planted: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Check what the user's function returned."""
    check_type("What sources returns", given, Mapping, "a mapping from source name to waveforms")
    if unknown := sorted(set(given) - set(planted)):
        raise ValueError(f"sources returned {unknown}, but the sources are {list(planted)}.")
    signals = {name: real_array("sources", each, "waveforms") for name, each in given.items()}
    for name, signal in signals.items():
        if signal.shape != planted[name].shape or not np.ptp(signal, axis=1).any():
            raise ValueError(
                f"sources must return waveforms that vary, of shape {planted[name].shape}: one for "
                f"each row of the levels. Those of {name!r} have shape {signal.shape}."
            )
    return signals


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


def _patch(forward: mne.Forward, cause: int, count: int) -> dict[str, int]:
    """Return the rows of the cause's neighbours, by name."""
    distances = np.linalg.norm(forward["source_rr"] - forward["source_rr"][cause], axis=1)
    distances[cause] = np.inf
    rows = np.argsort(np.abs(distances - _PATCH_DISTANCE))[:count]
    return {f"patch {number}": int(row) for number, row in enumerate(rows, 1)}


def _acting(times: np.ndarray, band: Band, window: Any) -> np.ndarray:
    """Return for each sample whether it lies in the effect's window."""
    names = ("fmin", "fmax", "effect_window[0]", "effect_window[1]")
    ends = pair("effect_window", window, (None, None))
    stretch = make_band(band.sfreq, times, (0, band.sfreq / 2), ends, False, names)
    return (times[stretch.start] <= times) & (times <= times[stretch.stop - 1])


def _oriented(fields: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the field of a dipole with a random one of its orientations."""
    return unit(rng.standard_normal(len(fields))) @ fields


def _draw(
    network: Network, n_trials: int, n_spare: int, neighbours: list[str], rng: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the stimulus and the levels of the trials, followed by those of the spare ones."""
    stims, tables = zip(network.draw(n_trials, rng), network.draw(n_spare, rng))
    levels = pd.concat(tables, ignore_index=True)
    return np.concatenate(stims), levels.assign(**dict.fromkeys(neighbours, levels["cause"]))


def _lcmv(data: np.ndarray, band: Band, pattern: np.ndarray, scales: np.ndarray) -> np.ndarray:
    cov = np.zeros((len(scales), len(scales)))
    for trial in data:
        coefs = band.transform(trial) / scales[:, None]
        cov += coefs @ coefs.T
    cov += _LOADING * np.trace(cov) / len(cov) * np.eye(len(cov))
    return unit(np.linalg.solve(cov, pattern / scales) / scales)


def as_epochs(
    data: np.ndarray, info: mne.Info, stim: np.ndarray, tmin: float = 0.0
) -> mne.EpochsArray:
    """Wrap trials, with the stimulus as their events and as the metadata column "stim"."""
    doses, codes = np.unique(stim, return_inverse=True)
    onsets = np.arange(len(data)) * data.shape[2]
    return mne.EpochsArray(
        data,
        info,
        np.column_stack([onsets, 0 * onsets, codes + 1]),
        tmin,
        event_id={f"{dose:+.2g}": code + 1 for code, dose in enumerate(doses)},
        metadata=pd.DataFrame({"stim": stim}),
        verbose="error",
    )
