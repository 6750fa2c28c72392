"""Read epochs without changing them, and say what is wrong with their samples."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import mne
import numpy as np

from ..signals.covariances import data_space
from ..signals.spectra import Band
from ..signals.trials import Gaps, Summary, Tilt, Trials, measure, runs
from ..utils.isolation import DISK, own_epochs
from ..utils.terms import some
from .bands import check_epochs
from .channels import Channels

# --- Say what padding and dropouts were found, and refuse those that leave too little to measure.

_MOST = 0.5  # of a window, that may be filled from the rest
_STRAY = 0.01  # of the trials, that may lack more: too few to move a contrast
_NOTABLE = 0.02  # of all samples; the padded end of a recording stays below
_DROPOUT = 0.1  # of the window; rounding and brief clipping stay below


def watch_for_gaps(shape: tuple[int, int], bands: Sequence[Band]) -> Gaps:
    """Return what fills the gaps in the stretch that these bands' windows cover."""
    return Gaps(shape, min(band.start for band in bands), max(band.stop for band in bands))


def check_gaps(gaps: Gaps, bands: Sequence[Band], times: np.ndarray) -> None:
    """Raise if most of any band's window was flat in more than a stray trial."""
    for start, stop in {(band.start, band.stop) for band in bands}:
        inside = slice(start - gaps.start, stop - gaps.start)
        flat = {index: gaps.found[index][inside] for index in sorted(gaps.found)}
        lost = [index for index in flat if flat[index].mean() > _MOST]
        if len(lost) <= _STRAY * len(gaps.stuck):
            continue
        remedy = "Drop those epochs"
        if len(clear := runs(~np.any(list(flat.values()), axis=0))):
            first, end = start + clear[np.diff(clear).argmax()]
            remedy += f", or analyse only tmin={times[first]:.3g} to tmax={times[end - 1]:.3g}"
        raise ValueError(
            f"epochs is flat on every channel, as from padding or a dropout, for over {_MOST:.0%} "
            f"of the window in {len(lost)} epoch(s) ({some(lost)}), which leaves too little to "
            f"measure their power. {remedy}."
        )


def gap_warnings(gaps: Gaps, names: Sequence[str]) -> list[str]:
    """Return warnings if much was filled, or if single channels stand still in some trials."""
    found = []
    filled = sum(flat.mean() for flat in gaps.found.values()) / len(gaps.stuck)
    if filled > _NOTABLE:
        found.append(
            f"{len(gaps.found)} epoch(s) ({some(sorted(gaps.found))}) have flat stretches, as "
            f"from padding, that make up {filled:.0%} of the data. Their power was measured on the "
            "rest of each trial. If the trials' lengths depend on the stimulus, choose a window "
            "that all of them fill."
        )
    dropped = gaps.stuck > gaps.stuck.min(axis=0) + _DROPOUT
    if dropped.any():
        channels = np.array(names)[dropped.any(axis=0)]
        trials = np.flatnonzero(dropped.any(axis=1))
        found.append(
            f"{len(channels)} channel(s) ({some(channels)}) have flat stretches in {len(trials)} "
            f"epoch(s) ({some(trials)}), as from a dropout or clipping. That can pass for a "
            "change of power. Mark the channels as bad, or drop those epochs."
        )
    return found


def without_gaps(
    trials: Iterable[np.ndarray], shape: tuple[int, int], band: Band, times: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield each trial with its gaps filled, and then check them. ``shape`` is as in `Gaps`."""
    gaps = watch_for_gaps(shape, [band])
    yield from (gaps.fill(index, trial) for index, trial in enumerate(trials))
    check_gaps(gaps, [band], times)


# --- Read epochs block by block, loaded or not, without changing them.

_BLOCK_BYTES = 2**25  # read from disk at once: few reads, and little memory


def settled(epochs: Any) -> mne.BaseEpochs:
    """Return epochs of our own whose number is known, since the bad ones are dropped."""
    check_epochs(epochs)
    epochs = own_epochs(epochs)
    if not epochs.preload:
        with DISK:
            epochs.drop_bad(verbose="error")  # MNE 1.11 does not always return the epochs
    return epochs


def read(epochs: mne.BaseEpochs, item: Any, picks: Any = None) -> np.ndarray:
    """Return a copy of some trials."""
    with DISK:
        return epochs.get_data(picks, item=item, verbose="error")


def blocks(epochs: mne.BaseEpochs) -> Iterator[np.ndarray]:
    """Yield consecutive trials of all channels. Loaded data are not copied."""
    step = max(2, _BLOCK_BYTES // (8 * epochs.info["nchan"] * len(epochs.times)))
    for first in [0] if epochs.preload else range(0, len(epochs), step):
        item = None if epochs.preload else slice(first, first + step)
        with nullcontext() if epochs.preload else DISK:
            block = epochs.get_data(item=item, copy=False, verbose="error")
        if np.iscomplexobj(block):
            raise TypeError("epochs holds complex values. Pass the real signal instead.")
        yield block


def summarise(
    epochs: mne.BaseEpochs,
    channels: Channels,
    summaries: Sequence[Summary],
    tilt: Tilt | None = None,
) -> Gaps:
    """Fill the summaries in one pass over the data, check what it found, and return the gaps."""
    bands = [summary.band for summary in summaries]
    gaps = watch_for_gaps((len(epochs), len(channels.rows)), bands)
    measure(blocks(epochs), channels.rows, summaries, gaps, tilt)
    for summary in summaries:
        _check_values(epochs, channels, summary)
    check_gaps(gaps, bands, epochs.times)
    return gaps


def _check_values(epochs: mne.BaseEpochs, channels: Channels, summary: Summary) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        power = np.einsum("nrc,nrc->n", summary.covs.factors, summary.covs.factors)
        broken = ~np.isfinite(power)
    if broken.any():
        index = int(broken.argmax())
        trial = read(epochs, [index])[0, channels.rows]
        names = [epochs.ch_names[row] for row in channels.rows[~np.isfinite(trial).all(axis=1)]]
        raise ValueError(
            f"epochs has NaN or infinite values in channel {', '.join(names) or '(overflow)'} of "
            f"epoch {index} ({broken.sum()} epoch(s) in all). Drop the epochs, or mark the "
            "channel as bad."
        )
    silent = power <= 1e-20 * np.median(power)
    if silent.any():
        raise ValueError(
            f"epochs is flat on every channel in epoch {silent.argmax()} ({silent.sum()} epoch(s) "
            "in all), so its log-bandpower is undefined. Drop those epochs."
        )


# --- Refuse amplitude envelopes, whose band power is not that of any source.

_N_SAMPLED, _N_TIMES = 9, 2000  # trials, and at most so many samples of each
_NEARLY_ALL = 0.9  # of the channels
# An envelope of noise has a skewness of 0.63, and lies at most 1.9 standard deviations under its
# mean. Blinks and spikes skew a waveform too, but leave it its lower tail.
_SKEWED, _FLOOR = 0.3, 2.1


def check_waveforms(epochs: mne.BaseEpochs, rows: np.ndarray) -> None:
    """Raise if nearly every channel is skewed upwards from a floor, even after a baseline."""
    chosen = np.unique(np.linspace(0, len(epochs) - 1, _N_SAMPLED).astype(int))
    found = []
    for index in chosen:
        trial = read(epochs, [index], rows)[0][:, :: 1 + len(epochs.times) // _N_TIMES]
        trial -= trial.mean(axis=1, keepdims=True)
        trial /= np.maximum(trial.std(axis=1, keepdims=True), 1e-300)
        found.append([np.mean(trial * trial * trial, axis=1), trial.min(axis=1)])
    skewness, lowest = np.median(found, axis=0)
    if np.mean((skewness > _SKEWED) & (lowest > -_FLOOR)) >= _NEARLY_ALL:
        raise ValueError(
            "epochs seems to hold amplitude envelopes or power, as from apply_hilbert: nearly "
            "every channel is skewed upwards from a floor. Sources can be separated only in the "
            "waveforms, so pass those. If these are waveforms, band-pass filter them first."
        )


# --- Notice a phase-locked response that is large enough to hide the effect.

_LARGE = 0.6  # of the band power in some direction; below this, benchmarks lose few effects
_CHANCE_MARGIN = 3.0  # times what the loudest direction of mere noise would reach
_TONE_BINS = 2  # on either side of a steady tone


def evoked_warnings(trials: Trials, evoked: np.ndarray, mains: float | None) -> list[str]:
    """Return a warning if, in some direction, most of the band's power is the same in all trials.

    ``evoked`` holds orthonormal sums over the trials, as (n_means, n_channels, 2 * n_bins).
    """
    n_means, response = len(evoked), np.hstack(list(evoked[:, :, _off_mains(trials.band, mains)]))
    evoked_cov = response @ response.T / len(trials)
    cov = trials.covs.mean
    space = data_space(cov, trials.channel_types)
    share = np.linalg.eigvalsh(space.whitener.T @ evoked_cov @ space.whitener).max(initial=0)
    # The upper edge of the Marchenko-Pastur law, for each direction's share under noise alone.
    n_values = 2 * trials.band.n_bins * n_means
    chance = n_means / len(trials) * (1 + np.sqrt(space.rank / n_values)) ** 2
    if share < max(_LARGE, _CHANCE_MARGIN * chance):
        return []
    return [
        f"An evoked (phase-locked) response makes up {share:.0%} of one source's power in this "
        "band. It adds the same to every trial, which can hide the effect or distort the cause. "
        "Call subtract_evoked() on each condition's epochs, or start the window after the response."
    ]


def _off_mains(band: Band, mains: float | None) -> np.ndarray:
    """Return which coefficients are free of mains noise, whose phase can be locked too."""
    step = band.sfreq / band.n_fft
    frequencies = step * np.arange(band.bins.start, band.bins.stop)
    clear = np.ones(band.n_bins, bool)
    for tone in [mains] if mains else [50, 60]:
        harmonics = tone * np.maximum(np.round(frequencies / tone), 1)
        clear &= np.abs(frequencies - harmonics) > _TONE_BINS * step
    return np.tile(clear, 2)
