"""Impose a known link between two of a recording's own sources."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd
import scipy.fft
from scipy.ndimage import uniform_filter1d
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from .. import limits
from ..head import geometry, leadfield
from ..head.dipoles import DipoleGrid
from ..inputs import channels, recording
from ..inputs.bands import make_band, pair
from ..inputs.columns import check_enough
from ..inputs.filters import real_array
from ..inputs.keywords import Seed, generator
from ..inputs.memory import check_simulation
from ..inputs.options import check_forward
from ..signals.covariances import data_space
from ..signals.spectra import Band
from ..utils.isolation import keeps_log_level
from ..utils.linear import joint_patterns, unit
from ..utils.messages import check_count, check_number, check_option
from .planting import as_epochs
from .truth import Truth
from .waveforms import SIGNAL_LINKS, Ingredients, Transmission, band_variances, delayed, resonate

# --- A recording's own sources, as ICA finds them in a band.

_MAX_COMPONENTS = 30  # the weaker principal components of scalp EEG hold few dipolar sources
_N_STRONG = 8  # the pair is drawn from this many of the strongest dipolar components
MIN_DISTANCE = 0.04  # m: well beyond the cause's own tissue


class Components(NamedTuple):
    """Independent components in rows, strongest first."""

    filters: np.ndarray
    patterns: np.ndarray


def separate(
    data: np.ndarray, band: Band, scales: np.ndarray, rng: np.random.Generator
) -> Components:
    """Run FastICA on the band of trials of shape (n_trials, n_channels, n_times)."""
    signals = np.hstack([_baseband(trial / scales[:, None], band) for trial in data])
    cov, channels = np.cov(signals), np.arange(len(signals))
    whitener = data_space(cov, search=channels, rank=_MAX_COMPONENTS).whitener
    ica = FastICA(whiten=False, max_iter=100, tol=1e-3, random_state=rng.integers(2**32))
    with warnings.catch_warnings():
        # Near-Gaussian components keep turning, but the strong ones settle early.
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica.fit((signals.T @ whitener).astype(np.float32))
    filters = ica.components_ @ whitener.T
    patterns = joint_patterns(cov, filters)
    order = np.argsort(-np.linalg.norm(patterns, axis=1))
    return Components(filters[order] / scales, patterns[order] * scales)


def _baseband(trial: np.ndarray, band: Band) -> np.ndarray:
    """Return the band's signals at the lowest sampling rate that holds them, bursts intact."""
    real, imaginary = np.split(band.transform(trial), 2, axis=1)
    return scipy.fft.irfft(np.pad(real + 1j * imaginary, ((0, 0), (1, 1))))


def choose_pair(
    patterns: np.ndarray, grid: DipoleGrid, near: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw two strong, dipolar components that lie apart. Return their rows and positions.

    ``near`` holds two points, and asks for the pair that lies nearest to them.
    """
    fits = grid.fit(patterns)
    dipolar = np.flatnonzero(fits.goodness >= limits.CLEARLY_DIPOLAR)
    for rows in (dipolar[:_N_STRONG], dipolar):
        places = fits.positions[rows]
        pairs = np.argwhere(np.linalg.norm(places[:, None] - places, axis=2) >= MIN_DISTANCE)
        if len(pairs):
            drawn = rng.choice(pairs)
            if near is not None:
                drawn = pairs[np.sum((places[pairs] - near) ** 2, axis=(1, 2)).argmin()]
            pair = rows[drawn]
            return pair, fits.positions[pair]
    raise ValueError(
        f"epochs holds {len(dipolar)} dipolar source(s) in this band, and no two that lie "
        f"{100 * MIN_DISTANCE:g} cm apart. Use more channels or trials, or a band with rhythms."
    )


# --- A stretch of a recording, with the brain sources that it holds.


@dataclass(frozen=True)
class Rhythms:
    """Trials of our own, and their independent components that are no eye or muscle."""

    data: np.ndarray  # (n_trials, n_channels, n_times)
    info: mne.Info
    tmin: float
    band: Band
    scales: np.ndarray  # of each channel's type
    components: Components
    grid: DipoleGrid

    @classmethod
    def of(
        cls,
        epochs: mne.BaseEpochs,
        fmin: float,
        fmax: float,
        n_trials: int | None,
        forward: Any,
        rng: np.random.Generator,
        cause_band: tuple[float, float] | None = None,
    ) -> "Rhythms":
        """Read consecutive trials from a random start, and separate them over both bands."""
        epochs = recording.settled(epochs)
        band = make_band(epochs.info["sfreq"], epochs.times, (fmin, fmax))
        ends = pair("cause_band", cause_band, (fmin, fmax))
        labels = ("cause_band[0]", "cause_band[1]", "tmin", "tmax")
        own = make_band(epochs.info["sfreq"], epochs.times, ends, names=labels)
        both = replace(band, fmin=min(band.fmin, own.fmin), fmax=max(band.fmax, own.fmax))
        names = channels.good_picks(epochs.info, None)
        info = channels.subset(epochs.info, names)
        grid = _grid(info, forward)
        data = _consecutive_trials(epochs, names, n_trials, rng)
        scales = channels.type_scales(info, np.median(data.var(axis=2), axis=0))
        found = _in_the_brain(separate(data, both, scales, rng), info)
        return cls(data, info, epochs.tmin, band, scales, found, grid)

    def stretch(self, n_trials: int, rng: np.random.Generator) -> "Rhythms":
        """Return a copy of consecutive trials from a random start, going round if they are few.

        In each further round, every component is taken from another trial than the rest, or chance
        correlations between them would repeat and pass for a link.
        """
        n_recorded = len(self.data)
        check_simulation(n_trials, *self.data.shape[1:])
        first = rng.integers(max(n_recorded - n_trials, 0) + 1)
        rounds, trials = np.divmod(first + np.arange(n_trials), n_recorded)
        data = self.data[trials]
        filters, patterns = self.components
        for number in range(1, rounds.max() + 1):
            waveforms = filters @ self.data
            shifts = rng.integers(n_recorded, size=len(filters))
            moved = [np.roll(waveforms[:, row], shift, axis=0) for row, shift in enumerate(shifts)]
            change = np.stack(moved, axis=1) - waveforms
            data[rounds == number] += patterns.T @ change[trials[rounds == number]]
        return replace(self, data=data)


def _grid(info: mne.Info, forward: Any) -> DipoleGrid:
    if forward is not None:
        check_forward(forward)
        return leadfield.Leadfield.of(forward, info).grid
    if (grid := geometry.grid_of_sensors(info)) is None:
        raise ValueError(
            f"epochs has fewer than {geometry.MIN_SENSORS} EEG or MEG channels with a position, so "
            "its sources cannot be placed. Set a montage, or pass forward."
        )
    return grid


def _in_the_brain(found: Components, info: mne.Info) -> Components:
    if (sensors := geometry.of_sensors(info)) is None:
        return found
    in_brain = np.array([kind is None for kind in sensors.artefacts.classify(found.patterns)])
    return Components(found.filters[in_brain], found.patterns[in_brain])


def _consecutive_trials(
    epochs: mne.BaseEpochs, names: list[str], n_trials: int | None, rng: np.random.Generator
) -> np.ndarray:
    count = len(epochs) if n_trials is None else check_count("n_trials", n_trials)
    check_enough(count)
    if count > len(epochs):
        raise ValueError(f"n_trials is {count}, but epochs holds {len(epochs)} trials. Lower it.")
    check_simulation(count, len(names), len(epochs.times))
    first = rng.integers(len(epochs) - count + 1)
    located = channels.locate(epochs.info, names)
    data = recording.read(epochs, slice(first, first + count), located.rows)
    if not np.isfinite(data).all():
        trial, row, _ = np.argwhere(~np.isfinite(data))[0]
        raise ValueError(
            f"epochs has NaN or infinite values in channel {epochs.ch_names[located.rows[row]]} of "
            f"epoch {first + trial}. Drop the epoch, or mark the channel as bad."
        )
    return data if located.projector is None else located.projector @ data


# --- A task that moves much of the brain, as attention, arousal and movement do.

EXTENTS = (None, "global", "graded", "lobe", "uneven", "several")
_LOBE_RADIUS = 0.07  # m
_UNEVEN_SHARE = 0.8  # of the sources
_N_SEVERAL, _N_MOVABLE = 5, 10  # rhythms that are moved, and the strongest that they are drawn from


@dataclass(frozen=True)
class BroadEffect:
    """What a task does to a recording's sources. `link_sources` documents the fields."""

    broad: str | None
    broad_gain: float
    broad_noise: float

    def __post_init__(self) -> None:
        check_option("broad", self.broad, EXTENTS)
        check_number("broad_gain", self.broad_gain)
        check_number("broad_noise", self.broad_noise, 0)

    def impose(
        self, rhythms: Rhythms, pair: np.ndarray, stim: np.ndarray, rng: np.random.Generator
    ) -> None:
        """Scale ``rhythms.data`` in place. ``pair`` holds the rows of the cause and the effect."""
        if self.broad is None:
            return
        filters, patterns = rhythms.components
        gains = self._gains(rhythms.grid.fit(patterns).positions, pair, rng)
        gain_of_rest = float(self.broad in ("global", "graded"))  # of what is no component
        drives = self.broad_gain * (stim + self.broad_noise * rng.standard_normal(len(stim)))
        for trial, drive in zip(rhythms.data, drives):
            signals = trial - trial.mean(axis=1, keepdims=True)  # an offset is no part of a source
            of_rest = np.exp(gain_of_rest * drive)
            beyond_rest = np.exp(gains * drive) - of_rest
            trial += (of_rest - 1) * signals + (patterns.T * beyond_rest) @ (filters @ signals)

    def _gains(self, places: np.ndarray, pair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return each component's gain, in units of ``broad_gain``."""
        cause, n_sources = pair[0], len(places)
        if self.broad == "global":
            return np.ones(n_sources)
        if self.broad == "graded":
            heights = places @ unit(rng.standard_normal(3))
            gains = 2 * (heights - heights.min()) / np.ptp(heights)
            return gains if gains[cause] >= 1 else 2 - gains
        if self.broad == "lobe":
            return 1.0 * (np.linalg.norm(places - places[cause], axis=1) < _LOBE_RADIUS)
        if self.broad == "uneven":
            gains = rng.uniform(0, 2, n_sources) * (rng.random(n_sources) < _UNEVEN_SHARE)
            gains[cause] = rng.uniform(1, 2)
            return gains
        strong = np.setdiff1d(np.arange(n_sources), pair)[:_N_MOVABLE]
        return 1.0 * np.isin(np.arange(n_sources), rng.permutation(strong)[:_N_SEVERAL])


# --- Impose a known link between two of a recording's own sources.

_REVERSED = ("reversed", "envelope_reversed")
_TIME_LOCKED = ("locked", "jittered")
LINKS = (
    *("chain", "envelope", "latent", "effort", "direct", "none"),
    *_REVERSED,
    *_TIME_LOCKED,
    *SIGNAL_LINKS,
)
_RELAY_NOISE = {"latent": 1.0, "effort": 0.7}  # in units of the stimulus
_SMOOTHING, _DELAY = 0.5, 0.05  # s, of the envelope
_EVOKED_SHARE, _EVOKED_DELAY = 0.3, 0.01  # of each source's own power, and s between the two


@keeps_log_level()
def link_sources(
    epochs: mne.BaseEpochs,
    fmin: float,
    fmax: float,
    *,
    link: str = "chain",
    cause_band: tuple[float, float] | None = None,
    n_trials: int | None = None,
    stimulus: float = 0.3,
    slope: float = 1.0,
    bypass: float = 0.0,
    received: float = 0.6,
    delay: float = 0.02,
    broad: str | None = None,
    broad_gain: float = 0.2,
    broad_noise: float = 0.0,
    near: Any = None,
    forward: Any = None,
    rng: Seed = None,
) -> tuple[mne.EpochsArray, Truth]:
    """Make one of a recording's own rhythms drive another.

    Nothing is planted. ICA finds two strong, dipolar brain sources at least 4 cm apart. The first,
    the cause, is multiplied by ``exp(stimulus * S)``, with S = ±1 drawn anew. The second is
    multiplied by ``exp(slope * driver + bypass * S)``. Waveforms, bursts, topographies and the
    fluctuations that sources share all stay real.

    Parameters
    ----------
    epochs : mne.Epochs
        Consecutive trials of EEG or MEG, which are never modified.
    fmin, fmax : float
        The band in which the sources are separated and measured, in Hz.
    link : str
        The driver. ``"chain"``: the cause's log amplitude in that trial. ``"envelope"``: its log
        envelope, smoothed over 0.5 s and 50 ms later. ``"latent"``: ``stimulus * (S + N)`` with a
        standard normal N, which scales the cause too; ``"effort"`` is the same with ``0.7 * N``.
        These two may be read as a chain or as a common input. The rest hold none: ``"reversed"`` is
        a chain from the effect to the cause, and ``"envelope_reversed"`` the same from moment to
        moment. ``"direct"`` is ``stimulus * S``, and ``"none"`` is 0. In ``"locked"`` and
        ``"jittered"``, both sources respond for part of each trial with S = 1, and the effect does
        so 50 ms later. ``"locked"`` adds the same evoked waveform to both. In ``"jittered"``, the
        onset and the duration of the response differ from trial to trial.
        ``"signal"`` has no driver: a delayed copy of the cause is mixed into the effect. Its nulls
        ``"signal_reversed"``, ``"signal_common"`` and ``"signal_direct"`` are as in
        `~mne_merlin.simulate_epochs`. The unmeasured source is the cause's rhythm in other trials.
    cause_band : tuple of float | None
        The band of the cause that drives the effect, if it is not ``fmin`` to ``fmax``. With
        ``(8, 13)`` and a negative ``slope``, alpha inhibits the other rhythm.
    n_trials : int | None
        Use this many consecutive trials, from a random start. None uses all.
    stimulus, slope, bypass : float
        The coefficients above.
    received, delay : float
        As in `~mne_merlin.simulate_epochs`.
    broad : "global" | "graded" | "lobe" | "uneven" | "several" | None
        What else the task changes, by ``exp(gain * (S + broad_noise * N))`` and before the link
        acts. ``"global"``: the whole trial. ``"graded"``: every source, by a gain that falls from
        twice ``broad_gain`` to 0 across the head. ``"lobe"``: the sources within 7 cm of the cause.
        ``"uneven"``: four sources in five, each by a gain of its own up to twice ``broad_gain``.
        These four change the cause too, so ``link="none", stimulus=0`` leaves them alone.
        ``"several"``: five strong rhythms besides the pair.
    broad_gain, broad_noise : float
        The typical gain, and how much the strength of that response varies between trials.
    near : array-like, shape (2, 3) | None
        Head coordinates in metres. The cause and the effect are then the pair nearest to these two
        points, as participants of one study need.
    forward : mne.Forward | None
        The head in which the sources are placed. None is a sphere under the sensors.
    rng : int | numpy.random.Generator | None
        The seed. For any link, it gives the same trials, sources and stimulus.

    Returns
    -------
    epochs : mne.Epochs
        The good brain channels, with the link imposed and with any projectors applied.
    truth : Truth
        The stimulus, a filter for the cause, and the two sources.

    See Also
    --------
    mne_merlin.simulate_epochs : Add simulated sources to a recording.
    mne_merlin.plan_study : Estimate statistical power from a pilot recording.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> import mne
    >>> rest = mne.make_fixed_length_epochs(mm.datasets.load_rest(0), 2.0, verbose="error")
    >>> epochs, truth = mm.simulation.link_sources(rest, 8, 30, link="envelope", slope=-1, rng=0)
    >>> len(epochs) == len(truth.stim)
    True
    """
    imposed = Link(link, stimulus, slope, bypass, Transmission(received, delay), cause_band)
    task = BroadEffect(broad, broad_gain, broad_noise)
    if near is not None:
        near = real_array("near", near, "two points")
        if near.shape != (2, 3):
            raise ValueError(f"near must have shape (2, 3), a point for each source: {near.shape}.")
    random = generator(rng)
    rhythms = Rhythms.of(epochs, fmin, fmax, n_trials, forward, random, cause_band)
    return imposed.impose(rhythms, task, random, near)


@dataclass(frozen=True)
class Link:
    """A link between two rhythms. `link_sources` documents the fields."""

    link: str
    stimulus: float
    slope: float
    bypass: float
    transmission: Transmission = Transmission(0.6, 0.02)
    cause_band: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        check_option("link", self.link, LINKS)
        for name in ("stimulus", "slope", "bypass"):
            check_number(name, getattr(self, name))

    def impose(
        self,
        rhythms: Rhythms,
        task: BroadEffect,
        rng: np.random.Generator,
        near: np.ndarray | None = None,
    ) -> tuple[mne.EpochsArray, Truth]:
        """Draw a pair and a stimulus, and link the pair. This changes ``rhythms.data``."""
        chosen = choose_pair(rhythms.components.patterns, rhythms.grid, near, rng)
        stim = rng.permutation(np.resize([-1.0, 1.0], len(rhythms.data)))
        truth = self.join(rhythms, task, chosen, stim, rng)
        return as_epochs(rhythms.data, rhythms.info, stim, rhythms.tmin), truth

    def join(
        self,
        rhythms: Rhythms,
        task: BroadEffect,
        chosen: tuple[np.ndarray, np.ndarray],
        stim: np.ndarray,
        rng: np.random.Generator,
    ) -> Truth:
        """Link a pair from `choose_pair`, under any action of the stimulus in each trial."""
        data, band, (pair, positions) = rhythms.data, rhythms.band, chosen
        filters, patterns = (each[pair] for each in rhythms.components)
        task.impose(rhythms, pair, stim, rng)
        before = filters @ data
        before -= before.mean(axis=2, keepdims=True)  # a DC offset is no part of a source
        after = self._scale(before, stim[:, None], band, rng)
        data += patterns.T @ (after - before)

        sources = ("cause", "effect")
        measured = zip((self.band_of_cause(band), band), after.swapaxes(0, 1))
        levels = [own.log_amplitude(own.transform(signal)) for own, signal in measured]
        return Truth(
            stim=stim,
            v=filters[0],
            levels=pd.DataFrame(dict(zip(sources, levels))),
            patterns=dict(zip(sources, patterns)),
            positions=dict(zip(sources, positions)),
            calibration=None,
            artefact_trials=np.array([], int),
            scales=rhythms.scales,
            waveforms=dict(zip(sources, after.swapaxes(0, 1))),
        )

    def band_of_cause(self, band: Band) -> Band:
        """Return the band in which the cause acts, where the effect is measured in this one."""
        if self.cause_band is None:
            return band
        return replace(band, fmin=self.cause_band[0], fmax=self.cause_band[1])

    def _scale(
        self, signals: np.ndarray, stim: np.ndarray, band: Band, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the two waveforms, as (n_trials, 2, n_times), once they are linked."""
        pushed = self.stimulus * stim
        if self.link in SIGNAL_LINKS:
            cause, effect = signals.swapaxes(0, 1)
            unseen, gain = np.roll(cause, len(cause) // 2, axis=0), np.exp(pushed)
            free = np.ones_like(gain), np.exp(self.bypass * stim)
            given = Ingredients(cause, effect, unseen, gain, gain, free)
            return np.stack(self.transmission.connect(self.link, given, band), axis=1)
        if self.link in _TIME_LOCKED:
            return _respond_in_time(signals, self.stimulus + pushed, self.link, band, rng)
        if noise := _RELAY_NOISE.get(self.link):
            pushed = pushed + noise * self.stimulus * rng.standard_normal(pushed.shape)
        order = [1, 0] if self.link in _REVERSED else [0, 1]
        sender = signals[:, order[0]] * np.exp(pushed)
        driver = _driver(self.link, sender, pushed, self.band_of_cause(band))
        receiver = signals[:, order[1]] * np.exp(self.slope * driver + self.bypass * stim)
        return np.stack([sender, receiver], axis=1)[:, order]


def _driver(link: str, cause: np.ndarray, pushed: np.ndarray, band: Band) -> np.ndarray:
    """Return the log of the effect's gain, per trial or per sample."""
    if link == "none":
        return np.zeros_like(pushed)
    if link in (*_RELAY_NOISE, "direct"):
        return pushed
    if link in ("chain", "reversed"):
        level = band.log_amplitude(band.transform(cause))[:, None]
    else:
        level = _log_envelope(cause, band)
    return level - level.mean()


def _log_envelope(signals: np.ndarray, band: Band) -> np.ndarray:
    """Return the log of the band's smoothed and delayed envelope."""
    n_times = signals.shape[1]
    mirrored = np.hstack([signals, signals[:, ::-1]])  # so that the ends meet without a jump
    frequencies = scipy.fft.fftfreq(2 * n_times, 1 / band.sfreq)
    inside = (band.fmin <= frequencies) & (frequencies <= band.fmax)
    envelope = np.abs(scipy.fft.ifft(scipy.fft.fft(mirrored) * inside))
    smooth = uniform_filter1d(envelope, max(1, round(_SMOOTHING * band.sfreq)), mode="wrap")
    return np.log(np.roll(smooth, round(_DELAY * band.sfreq), axis=1)[:, :n_times])


def _respond_in_time(
    signals: np.ndarray, gains: np.ndarray, link: str, band: Band, rng: np.random.Generator
) -> np.ndarray:
    """Let two unlinked sources respond in the same part of each trial, the second one later."""
    n_trials, _, n_times = signals.shape
    onsets, durations = np.full((n_trials, 1), 0.25), np.full((n_trials, 1), 0.5)  # of a trial
    if link == "jittered":
        onsets = rng.uniform(0.05, 0.45, onsets.shape)
        durations = rng.uniform(0.25, 0.75, durations.shape)
    responses = []
    for lag in (0.0, _DELAY):
        elapsed = (np.arange(n_times) - lag * band.sfreq) / n_times - onsets
        responses.append(gains * ((elapsed > 0) & (elapsed < durations)))
    responding = signals * np.exp(np.stack(responses, axis=1))
    if link == "jittered":
        return responding
    evoked = resonate(rng.standard_normal((1, n_times)), band)
    evoked = np.stack([evoked, delayed(evoked, _EVOKED_DELAY, band.sfreq)], axis=1)
    sizes = band_variances(signals, band).mean(axis=0) / band_variances(evoked, band)[0]
    return responding + np.exp(gains)[:, None] * np.sqrt(_EVOKED_SHARE * sizes)[:, None] * evoked
