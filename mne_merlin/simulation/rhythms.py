"""A stretch of a recording, with the brain sources that it holds."""

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from .._messages import check_count
from ..checking import channels
from ..checking.bands import make_band, pair
from ..checking.columns import check_enough
from ..checking.memory import check_simulation
from ..checking.neighbours import check_forward
from ..core.geometry.dipoles import DipoleGrid
from ..core.measuring.spectra import Band
from ..head import geometry, leadfield
from ..reading import recording
from .components import Components, separate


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
