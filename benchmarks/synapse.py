"""A chain that nobody simulated: a grating, a retinal cell, and a thalamic cell that it drives."""

from typing import NamedTuple

import h5py
import mne
import numpy as np
import pandas as pd
import scipy.signal

import mne_merlin as mm
from mne_merlin.head import leadfield

from .common import VERDICT_ONLY, background_for, head, outcome
from .planted import HIT
from .runner import Batch, Benchmark, Output, main

PAIRS = sorted({each["pair"] for each in mm.datasets.read_manifest()["retina_lgn"]["files"]})
BAND, SFREQ = (15.0, 55.0), 160
_FINER, _SYNAPSE = 8, 0.005  # samples in which spikes are counted for each one, and s of decay
_POWER = 0.3  # of each cell on the scalp, against that of the background in the band
_PLACES = np.array([(0.030, -0.080, 0.030), (-0.040, 0.010, 0.045)])  # MNI, in metres
_N_NOISE = 6  # plain channels beside the cells
LEADERS = {"retina as the cause": "cause", "roles swapped": "effect", "trials shuffled": None}


class Pair(NamedTuple):
    """The trials of two cells."""

    potentials: np.ndarray  # (n_trials, 2, n_times): each spike adds one that decays
    spikes: np.ndarray  # (n_trials, 2)
    stim: np.ndarray  # the log of the grating's size or contrast
    runs: np.ndarray

    @classmethod
    def read(cls, name: str) -> "Pair":
        """Read all runs."""
        trains, values, runs = [], [], []
        for run, path in enumerate(mm.datasets.fetch_retina_lgn(name)):
            with h5py.File(path) as file:
                n_bins = round(file["parameters/stimulus_duration"][0] * SFREQ * _FINER)
                onsets = np.ravel(file["stimulus"])
                edges = onsets[:, None] + np.arange(n_bins + 1) / (SFREQ * _FINER)
                before = [
                    np.searchsorted(np.ravel(file[cell]), edges) for cell in ("retina", "lgn")
                ]
                trains.append(np.diff(np.stack(before, axis=1)))
                values.append(np.ravel(file["values"]))
            runs.append(np.full(len(onsets), run))
        counts, decay = np.concatenate(trains), np.exp(-1 / (_SYNAPSE * SFREQ * _FINER))
        fine = scipy.signal.lfilter([1], [1, -decay], counts)
        potentials = scipy.signal.resample_poly(fine, 1, _FINER, axis=-1, padtype="mean")
        stim = np.log(np.concatenate(values) + 0.01)
        return cls(potentials, counts.sum(axis=2), stim, np.concatenate(runs))

    def in_roles(self, roles: str) -> "Pair":
        """Swap the cells, or give the second one another trial of the same stimulus and run."""
        if roles == "roles swapped":
            return self._replace(potentials=self.potentials[:, ::-1], spikes=self.spikes[:, ::-1])
        order = np.arange(len(self.stim))
        if roles == "trials shuffled":
            cells = pd.DataFrame({"stim": self.stim, "run": self.runs}).groupby(["stim", "run"])
            for trials in cells.indices.values():
                order[trials] = np.roll(trials, 1)
        potentials, spikes = self.potentials.copy(), self.spikes.copy()
        potentials[:, 1], spikes[:, 1] = potentials[order, 1], spikes[order, 1]
        return self._replace(potentials=potentials, spikes=spikes)


def _band_power(signals: np.ndarray) -> np.ndarray:
    frequencies, density = scipy.signal.periodogram(signals, SFREQ, "hann")
    return density[..., (BAND[0] <= frequencies) & (frequencies <= BAND[1])].mean(axis=-1)


def on_the_scalp(pair: Pair, seed: int) -> tuple[mm.Evidence, np.ndarray]:
    """Let each cell feed a dipole in real EEG. Return the evidence, and the second one's field."""
    background, forward = background_for(seed, pair.potentials.shape[2] / SFREQ), head()
    data = background.get_data()[: len(pair.stim)]
    pair = Pair(*(each[: len(data)] for each in pair))
    rows = [leadfield.nearest_source(forward, place, "place", "mri") for place in _PLACES]
    fixed = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True)
    fields = fixed["sol"]["data"][:, rows]
    fields = (fields - fields.mean(axis=0)) / np.linalg.norm(fields - fields.mean(axis=0), axis=0)
    wanted = _POWER * np.median(_band_power(data).sum(axis=1))
    gains = np.sqrt(wanted / _band_power(pair.potentials).mean(axis=0))
    epochs = mne.EpochsArray(data + fields * gains @ pair.potentials, background.info)
    v = mm.make_cause_filter(epochs, forward, _PLACES[0], *BAND, coord_frame="mri")
    return mm.assess(epochs, pair.stim, v, *BAND, runs=pair.runs, **VERDICT_ONLY, rng=0), fields[
        :, 1
    ]


def as_channels(pair: Pair, seed: int, counted: bool = False) -> tuple[mm.Evidence, np.ndarray]:
    """Give each cell a channel, with no head. A cause that is ``counted`` is its spike count."""
    n_trials, _, n_times = pair.potentials.shape
    noise = np.random.default_rng(seed).standard_normal((n_trials, _N_NOISE, n_times))
    cells = pair.potentials / pair.potentials.std(axis=(0, 2), keepdims=True)
    data = 1e-5 * np.concatenate([cells, noise], axis=1)[:, counted:]
    epochs = mne.EpochsArray(data, mne.create_info(data.shape[1], SFREQ, "seeg"))
    channels = np.eye(data.shape[1])
    counts = {"cause": np.log1p(pair.spikes[:, 0]), "external": True} if counted else {}
    v, options = None if counted else channels[0], VERDICT_ONLY | counts
    return mm.assess(epochs, pair.stim, v, *BAND, runs=pair.runs, **options, rng=0), channels[
        1 - counted
    ]


SETTINGS = {
    "on the scalp": on_the_scalp,
    "plain channels": as_channels,
    "plain channels, the cause as spike counts": lambda *given: as_channels(*given, counted=True),
}


def run(name: str, seed: int) -> list[dict]:
    """Assess one pair in every setting and role."""
    pair, rows = Pair.read(name), []
    for setting, analysis in SETTINGS.items():
        for roles, right in LEADERS.items():
            found, field = analysis(pair.in_roles(roles), seed)
            pattern, leader = found.result.pattern, found.timing.leader
            row = {"setting": setting, "roles": roles} | outcome(found)
            row["second cell found"] = abs(pattern @ field) / np.linalg.norm(pattern) > HIT
            row["right leader"] = leader is not None and leader == right
            row["wrong leader"] = leader not in (right, None)
            rows.append(row | {"not supported": found.verdict == "not supported"})
    return rows


def _counts(rows: pd.DataFrame) -> pd.DataFrame:
    shown = ["second cell found", "right leader", "wrong leader", "supported", "not supported"]
    table = rows.groupby(["setting", "roles"], sort=False)[shown].sum()
    return table.rename_axis([f"of {len(PAIRS)} pairs", "roles"])


def outputs(seeds: range) -> list[Output]:
    """Each pair gets one seed, and so one subject's EEG."""
    return [Output("synapse.md", _counts, [Batch(run, list(zip(PAIRS, seeds)))])]


BENCHMARK = Benchmark(outputs, len(PAIRS))

if __name__ == "__main__":
    main([BENCHMARK])
