"""An experiment on real EEG, with all that a design and an instrument can do to it.

The stimulus scales real 8-30 Hz rhythms, in consecutive trials of 2 s, or of 1 s if they overlap or
number over 200. If a recording is too short, its trials are reused with a new stimulus.

- Carry-over: that part of the response lasts into the next trial.
- Habituation: that part is lost by the session's end.
- Overlap: each epoch runs on through the next trial.
- Saturation: doses of 0, 25, 50 and 100 give 0, 85, 95 and 100% of the response.
- Delayed channels: the second half of the channels is sampled later than the first.
- An EMG is noise on a channel with no position, and a muscle is one of the recording's own. The
  amplitude of either follows the cause.
"""

import itertools
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from mne_merlin.simulation.linking import BroadEffect, Link, Rhythms, choose_pair
from mne_merlin.utils.linear import zscore

from .artefacts import real_sources
from .common import FIRST_SEED, subject_for
from .filters import OFF, ROUTES, place_at
from .motor import MOTOR_BAND
from .recordings import LABORATORIES, template, trials_for

TRUE_FILTER = "the true filter"
SKEWS = {"channels delayed by 1 ms": 0.001, "channels delayed by a sample": None}
EMG, MUSCLE = "an EMG typed as EEG", "a real muscle"
_CONTRASTS = np.array([0, 25, 50, 100])
_RESPONSES = {"linear": _CONTRASTS / 100, "saturating": np.array([0, 0.85, 0.95, 1])}
_SUBJECTS_IN_TURN = 18  # a multiple of both laboratories' numbers


class Recorded(NamedTuple):
    """What an experiment gives its analyst, and what it does not."""

    epochs: mne.Epochs
    stim: Any
    v: Any
    options: dict[str, Any]
    truth: Any

    def session(self) -> dict[str, Any]:
        """Return the arguments of an analysis."""
        return {"epochs": self.epochs, "stim": self.stim, "v": self.v, **self.options}


@dataclass(frozen=True)
class Experiment:
    """The stimulus scales one of a recording's own rhythms, and ``link`` says what else."""

    laboratory: str = LABORATORIES[0]
    link: str = "direct"
    n_trials: int = 120
    odds: float = 0.5  # of the rarer of two conditions
    doses: str | None = None  # four of them, with a "linear" or a "saturating" response
    n_runs: int = 1  # each has a response of its own size
    carry_over: float = 0.0  # the part of a response that lasts into the next trial
    habituation: float = 0.0  # the part that is lost by the session's end
    overlap: bool = False  # each epoch runs on through the next trial
    drift: float = 0.0  # the standard deviation of each source's slow change, in log amplitude
    rejection: float = 0.0  # the share of the loudest epochs that is dropped
    broad: str | None = None
    route: str = TRUE_FILTER
    instrument: str | None = None

    def run(self, seed: int, near: Any = None) -> Recorded:
        """Record it in this seed's subject."""
        rng = np.random.default_rng([seed, 3])
        seed = _with_a_muscle(seed) if self.instrument == MUSCLE else seed
        whole = _recording(self.laboratory, _subject_seed(seed), self._duration)
        rhythms = whole.stretch(self.n_trials + self.overlap, rng)
        pair = choose_pair(rhythms.components.patterns, rhythms.grid, near, rng)
        runs = np.arange(len(rhythms.data)) * self.n_runs // len(rhythms.data)
        stim, drive = self._stimulus(runs, rng)
        _add_drifts(rhythms, pair[0], self.drift, rng)
        task = BroadEffect(self.broad, 0.2, 0.0)
        truth = Link(self.link, 0.3, 1.0, 0.0).join(rhythms, task, pair, drive, rng)
        data, info = self._measured(rhythms, truth.levels["cause"].to_numpy(), seed, rng)
        if self.overlap:
            data = np.concatenate([data[:-1], data[1:]], axis=2)
        table = pd.DataFrame({"stim": stim, "run": runs})[: self.n_trials]
        epochs = mne.EpochsArray(data, info, metadata=table).set_eeg_reference(projection=True)
        loudest = np.argsort(-np.ptp(data, axis=2).max(axis=1))[: round(self.rejection * len(data))]
        if table.stim.drop(loudest).nunique() > 1:  # nobody would reject a whole condition
            epochs.drop(loudest)
        v = dict(zip(rhythms.info.ch_names, truth.v))
        if self.route != TRUE_FILTER:
            head = template(self.laboratory)
            v = ROUTES[self.route](epochs, head, place_at(OFF, truth, head, rng))
        return Recorded(epochs, "stim", v, {"runs": "run"} if self.n_runs > 1 else {}, truth)

    @property
    def _duration(self) -> float:
        return 1.0 if self.overlap or self.n_trials > 200 else 2.0

    def _stimulus(
        self, runs: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each trial's stimulus, and its action, which is -1 or 1 in a plain design."""
        time = np.linspace(0, 1, len(runs))
        if self.doses is None:
            stim = response = rng.permutation(np.where(time < self.odds, 1.0, -1.0))
        else:
            levels = rng.permutation(np.arange(len(runs)) % len(_CONTRASTS))
            stim, response = _CONTRASTS[levels], zscore(_RESPONSES[self.doses][levels])
        lingering = response + self.carry_over * np.r_[0, response[:-1]]
        of_runs = rng.uniform(0.5, 1.5, self.n_runs) if self.n_runs > 1 else np.ones(1)
        # The mean size stays, so that a fading response is no fainter.
        fading = (1 - self.habituation * time) / (1 - self.habituation / 2)
        return stim, lingering * fading * of_runs[runs]

    def _measured(
        self, rhythms: Rhythms, cause: np.ndarray, seed: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, mne.Info]:
        """Return the trials as the instrument gives them. Its muscles follow the cause."""
        data, info = rhythms.data, rhythms.info
        gain = np.exp(cause - cause.mean())[:, None, None]
        if self.instrument in SKEWS:
            delay = SKEWS[self.instrument] or 1 / info["sfreq"]
            data = out_of_step(data, delay * info["sfreq"])
        elif self.instrument == EMG:
            emg = data.std(axis=2).mean() * gain * rng.standard_normal(data[:, :1].shape)
            data, info = np.concatenate([data, emg], axis=1), _with_extra_input(info)
        elif self.instrument == MUSCLE:
            muscles = _muscles(subject_for(seed))
            muscle = muscles[rng.integers(len(muscles))]
            waveform = muscle.filter @ (data - data.mean(axis=2, keepdims=True))
            data += (gain - 1) * muscle.pattern[:, None] * waveform[:, None]
        return data, info


def _subject_seed(seed: int) -> int:
    """Return the first seed that has the same subjects."""
    return seed % _SUBJECTS_IN_TURN + (seed >= FIRST_SEED) * FIRST_SEED * _SUBJECTS_IN_TURN


def _recording(laboratory: str, seed: int, duration: float) -> Rhythms:
    """Return a whole recording, or the next subject's if it has no pair to link."""
    period = 6 if laboratory == LABORATORIES[0] else 9
    turns = (seed - seed % _SUBJECTS_IN_TURN + (seed + step) % period for step in itertools.count())
    return next(filter(None, (_separated(laboratory, turn, duration) for turn in turns)))


@cache
def _separated(laboratory: str, seed: int, duration: float) -> Rhythms | None:
    trials, rng = trials_for(laboratory, seed, duration), np.random.default_rng(seed)
    found = Rhythms.of(trials, *MOTOR_BAND, None, template(laboratory), rng)
    try:
        choose_pair(found.components.patterns, found.grid, None, rng)
    except ValueError:
        return None
    return found


@cache
def _muscles(subject: int) -> list[Any]:
    return [each for each in real_sources(False, subject) if each.kind == "real muscle"]


def _with_a_muscle(seed: int) -> int:
    return next(turn for turn in itertools.count(seed) if _muscles(subject_for(turn)))


def _add_drifts(rhythms: Rhythms, rows: np.ndarray, size: float, rng: np.random.Generator) -> None:
    """Let each of these sources drift, half of it together."""
    walks = np.cumsum(rng.standard_normal((len(rows) + 1, len(rhythms.data))), axis=1)
    shared, *own = (zscore(gaussian_filter1d(each, len(each) / 20)) for each in walks)
    for row, drift in zip(rows, own) if size else ():
        waveform = rhythms.components.filters[row] @ rhythms.data
        waveform -= waveform.mean(axis=1, keepdims=True)
        change = np.expm1(size * (shared + drift) / np.sqrt(2))[:, None] * waveform
        rhythms.data[:] += rhythms.components.patterns[row][:, None] * change[:, None]


def out_of_step(data: np.ndarray, n_samples: float) -> np.ndarray:
    """Delay the second half of the channels."""
    first, second = np.split(data, [data.shape[1] // 2], axis=1)
    return np.concatenate([first, _delayed(second, n_samples)], axis=1)


def _delayed(signals: np.ndarray, n_samples: float) -> np.ndarray:
    mirrored = np.concatenate([signals, signals[..., ::-1]], axis=-1)
    turns = np.exp(-2j * np.pi * scipy.fft.rfftfreq(mirrored.shape[-1]) * n_samples)
    return scipy.fft.irfft(scipy.fft.rfft(mirrored) * turns)[..., : signals.shape[-1]]


def _with_extra_input(info: mne.Info) -> mne.Info:
    wider = mne.create_info([*info.ch_names, "EXG1"], info["sfreq"], "eeg")
    return wider.set_montage(info.get_montage(), on_missing="ignore")
