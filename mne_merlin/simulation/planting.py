"""Plant a causal network of dipoles in a background."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import mne
import numpy as np
import pandas as pd
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from ..head import leadfield
from ..head.electrodes import with_positions
from ..head.leadfield import template_forward
from ..inputs import recording
from ..inputs.bands import make_band, pair
from ..inputs.channels import projector_of, type_scales
from ..inputs.filters import real_array
from ..inputs.keywords import Seed, generator
from ..inputs.memory import check_simulation
from ..inputs.options import check_forward
from ..signals.spectra import Band
from ..utils.docs import fill_doc
from ..utils.isolation import DISK, keeps_log_level
from ..utils.linear import unit, zscore
from ..utils.messages import check_count, check_number, check_option, check_type
from . import waveforms
from .truth import Truth
from .waveforms import SIGNAL_LINKS, Transmission

# --- What the planted sources sit in: a recording or simulated activity, and artefacts.

_N_DIPOLES = 300  # more than any cap resolves, as in a brain
_SENSOR_NOISE = 0.15  # of the brain's amplitude
_TYPICAL_RMS = {"mag": 2e-13, "grad": 5e-12}  # anything else is in volts


def background_trials(
    background: Any,
    info: mne.Info,
    fields: np.ndarray,
    n_trials: int,
    n_spare: int,
    duration: float | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return ``n_trials`` of background, followed by up to ``n_spare`` others."""
    if isinstance(background, mne.Info):
        return _simulated(fields, info, n_trials + n_spare, duration, rng)
    return _recorded(background, info, n_trials, n_spare, duration, rng)


def as_trials(name: str, recorded: Any, duration: float | None) -> mne.BaseEpochs:
    """Return epochs as they are, or a continuous recording cut into consecutive trials."""
    if isinstance(recorded, mne.io.BaseRaw):
        with DISK:
            return mne.make_fixed_length_epochs(recorded, _seconds(duration), verbose="error")
    if duration is not None:
        raise ValueError(f"duration is set by the {name}'s epochs. Crop them, or pass Raw.")
    return recorded


def _seconds(duration: float | None) -> float:
    return 4.0 if duration is None else check_number("duration", duration, 0.01)


def _recorded(
    background: Any,
    info: mne.Info,
    n_trials: int,
    n_spare: int,
    duration: float | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return a recording's trials, shuffled."""
    epochs = recording.settled(as_trials("background", background, duration))
    if len(epochs) < n_trials + 10:
        raise ValueError(
            f"background holds {len(epochs)} trials, but n_trials={n_trials} needs 10 more than "
            "that for the cause's filter. Lower n_trials, or pass an Info for simulated background."
        )
    chosen = rng.permutation(len(epochs))[: n_trials + n_spare]
    check_simulation(len(chosen), info["nchan"], len(epochs.times))
    data = recording.read(epochs, chosen, info.ch_names)
    return projector_of(info) @ data


def _simulated(
    fields: np.ndarray,
    info: mne.Info,
    n_trials: int,
    duration: float | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return trials of 1/f dipoles whose power varies between trials, plus white sensor noise."""
    n_times = round(_seconds(duration) * info["sfreq"])
    check_simulation(n_trials, info["nchan"], n_times)
    chosen = fields[rng.integers(len(fields), size=_N_DIPOLES)]
    mixing = np.einsum("so,soc->cs", rng.standard_normal(chosen.shape[:2]), chosen)
    scales = type_scales(info, np.sum(mixing**2, axis=1))
    frequencies = scipy.fft.rfftfreq(n_times, 1 / info["sfreq"])
    shape = (frequencies + 2) ** -0.5 * (1 + 2 * np.exp(-0.5 * ((frequencies - 10) / 1.5) ** 2))
    shape /= np.sqrt(np.mean(shape**2))
    projector = projector_of(info)
    data = np.empty((n_trials, info["nchan"], n_times))
    for trial in data:
        gains = np.exp(0.15 * rng.standard_normal(_N_DIPOLES))
        brain = (mixing * gains) @ rng.standard_normal((_N_DIPOLES, n_times))
        trial[:] = scipy.fft.irfft(scipy.fft.rfft(brain) * shape, n_times)
        trial += (projector * _SENSOR_NOISE * scales) @ rng.standard_normal(trial.shape)
    return data * _TYPICAL_RMS.get(info.get_channel_types()[0], 1e-5) / scales[0]


def add_artefacts(
    data: np.ndarray, info: mne.Info, share: float, band_rms: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Add a blink and a muscle burst to a share of the trials, in place, and return which.

    Blinks peak at 15 times the typical broadband amplitude. Bursts last a quarter of the trial,
    at 10 times the typical amplitude in the band, and come from a new low sensor each time.
    """
    if not share:
        return np.array([], int)
    n_trials, _, n_times = data.shape
    info = with_positions(info)
    positions = np.nan_to_num([channel["loc"][:3] for channel in info["chs"]])
    if not positions.any():
        raise ValueError("artefacts need sensor positions. Set a montage on the background.")
    broad_rms = type_scales(info, np.median(data.var(axis=2), axis=0))
    low = np.flatnonzero(positions[:, 2] <= np.quantile(positions[:, 2], 0.3))
    projector, times = projector_of(info), np.arange(n_times) / info["sfreq"]

    def around(index: Any, width: float) -> np.ndarray:
        return np.exp(-np.linalg.norm(positions - positions[index], axis=1) / width)

    eyes = projector @ (15 * broad_rms * around(positions[:, 1].argmax(), 0.05))
    spoilt = np.sort(rng.permutation(n_trials)[: round(share * n_trials)])
    for index in spoilt:
        blink = np.exp(-0.5 * ((times - rng.uniform(0, times[-1])) / 0.06) ** 2)
        data[index] += np.outer(eyes, blink)
        start = rng.integers(n_times - n_times // 4)
        burst = rng.standard_normal(n_times // 4)
        muscle = projector @ (10 * band_rms * around(rng.choice(low), 0.025))
        data[index, :, start : start + len(burst)] += np.outer(muscle, burst)
    return spoilt


# --- The causal network: each source's level in each trial.

_LINKS = ("linear", "u", "reversed", "none", "relay", "mimic")
_COEFFICIENTS = (
    "noise",
    "stimulus",
    "direct",
    "confounding",
    "bypass",
    "drift",
    "slope",
    "cause_noise",
)


@dataclass(frozen=True)
class Network:
    """The paper's C1 to C4, with zero means. `simulate_epochs` documents the fields."""

    link: str
    n_effects: int
    noise: float
    stimulus: float
    direct: float
    confounding: float
    bypass: float
    drift: float
    n_levels: int
    slope: float
    cause_noise: float

    def __post_init__(self) -> None:
        check_option("link", self.link, (*_LINKS, *SIGNAL_LINKS))
        check_count("n_effects", self.n_effects)
        check_count("n_levels", self.n_levels, 2)
        for name in _COEFFICIENTS:
            check_number(name, getattr(self, name))

    @property
    def effects(self) -> list[str]:
        return ["effect"] + [f"effect {index + 1}" for index in range(1, self.n_effects)]

    @property
    def names(self) -> list[str]:
        return ["cause", *self.effects, "direct", "confounded"]

    def draw(self, n_trials: int, rng: np.random.Generator) -> tuple[np.ndarray, pd.DataFrame]:
        """Return a balanced, shuffled stimulus and the sources' levels."""
        doses = np.linspace(-1, 1, self.n_levels)
        stim = rng.permutation(np.resize(doses / doses.std(), n_trials))
        hidden = self.confounding * rng.standard_normal(n_trials)
        slow = gaussian_filter1d(np.cumsum(rng.standard_normal(n_trials)), n_trials / 20)
        slow = self.drift * zscore(slow)
        own = {name: rng.standard_normal(n_trials) for name in self.names}
        levels = {"cause": own["cause"] + self.stimulus * stim + hidden + slow}
        spread = np.sqrt(1 + self.stimulus**2 + self.confounding**2 + self.drift**2)
        for name in self.effects:
            if self.link in ("linear", "relay"):
                level = self.slope * levels["cause"] + self.noise * own[name]
            elif self.link == "mimic":
                level = self.direct * stim + hidden + self.noise * own[name]
            elif self.link == "u":  # as variable as the linear link, and uncorrelated with it
                level = spread * zscore(levels["cause"] ** 2) + self.noise * own[name]
            else:  # a signal adds to the source's own activity, whose level this is
                level = own[name] + slow
            levels[name] = level + self.bypass * stim
            if self.link == "reversed":
                levels["cause"] = levels["cause"] + levels[name]
        if self.link == "relay":  # that drove the effect, and the cause only echoes it
            levels["cause"] = levels["cause"] + self.cause_noise * rng.standard_normal(n_trials)
        levels["direct"] = own["direct"] + self.direct * stim
        levels["confounded"] = own["confounded"] + hidden
        return stim, pd.DataFrame(levels)


# --- Plant a causal network of dipoles in a background.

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
        the two sources. In ``"signal_common"``, the stimulus drives an unmeasured source that feeds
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

    See Also
    --------
    mne_merlin.simulation.link_sources : Link two of a recording's own rhythms.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> import mne
    >>> names = mne.channels.make_standard_montage("biosemi32").ch_names
    >>> info = mne.create_info(names, 128.0, "eeg")
    >>> forward = mm.template_forward(info, spacing="ico3")
    >>> epochs, truth = mm.simulate_epochs(info, forward, fmin=20, fmax=45, rng=0)
    >>> len(epochs), len(truth.stim)
    (60, 60)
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
    data = background_trials(background, info, fields, n_trials, _N_CALIBRATION, duration, random)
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
    spoilt = add_artefacts(data[:n_trials], info, artefacts, white_rms, random)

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


# --- The paper's neurofeedback study, simulated on the template head.

# MNI coordinates, in metres.
_PLACES = {
    "cause": (0.026, -0.060, 0.062),  # right superior parietal cortex
    "effect": (0.007, 0.052, 0.028),  # medial prefrontal cortex
    "direct": (-0.020, -0.094, 0.012),  # left visual cortex, which sees the instruction
    "confounded": (-0.058, -0.022, 0.002),  # left temporal cortex
}


@cache
def _head() -> tuple[mne.Info, mne.Forward]:
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    info = with_positions(mne.create_info(names, 250.0, "eeg"))
    return info, template_forward(info)


@fill_doc
def neurofeedback_session(
    *, jitter: float = 0.0, rng: Seed = None, **options: Any
) -> tuple[mne.EpochsArray, Truth, mne.Forward]:
    """Simulate a session in which right superior parietal gamma drives medial prefrontal gamma.

    The stimulus is the instruction to raise or lower the parietal 55-85 Hz power. A visual source
    follows the instruction directly, and a temporal one shares a hidden driver with the cause.
    There are 60 trials of 10 s, on 64 channels at 250 Hz, and the coupling has a phase lag.

    Parameters
    ----------
    jitter : float
        The standard deviation of a random shift of each source, in metres, as between people.
    rng : int | numpy.random.Generator | None
        The seed.
    **options
        Further arguments of `simulate_epochs`.

    Returns
    -------
    epochs : mne.Epochs
        The session.
    truth : Truth
        The stimulus, a filter for the cause, and what was planted.
    forward : mne.Forward
        The template head.

    See Also
    --------
    mne_merlin.simulate_epochs : Add simulated sources to a recording.

    References
    ----------
    %(Weichwald)s

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> len(epochs)
    60
    """
    info, forward = _head()
    random = generator(rng)
    positions = {
        name: mne.transforms.apply_trans(forward["mri_head_t"], np.array(place))
        + jitter * random.standard_normal(3)
        for name, place in _PLACES.items()
    }
    options = {"duration": 10.0, "coherence": 0.3, "power": 0.05, "positions": positions, **options}
    return *simulate_epochs(info, forward, 55, 85, rng=random, **options), forward.copy()
