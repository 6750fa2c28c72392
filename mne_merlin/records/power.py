"""The power of the cause and the effect in each condition, over time and over frequency."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import mne
import numpy as np
import pandas as pd
import scipy  # which loads its slow subpackages only once they are used

from ..inputs.bands import make_band
from ..signals.spectra import Band
from ..utils.linear import correlation
from ..utils.messages import check_type
from .applying import extract, sliding_windows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DB = 20 / np.log(10)  # per unit of log amplitude
_MOST_DOSES = 6  # that get a line each
_THIRDS = ("lowest third", "middle third", "highest third")
_CYCLES, _LEAST_BINS = 8, 4  # of fmin, and in the band, which a segment of Welch's method holds
_SAME_TRIALS = 0.5  # the least correlation of the cause, measured again, with its stored values
# A row for each trial or condition, and a column for each time or frequency.
_Curves: TypeAlias = pd.DataFrame


class Recording(NamedTuple):
    """One session's epochs, and what its analysis kept."""

    participant: Any
    epochs: mne.BaseEpochs
    info: mne.Info  # of the filters' channels
    filters: Mapping[str, np.ndarray | None]  # of the cause and the effect
    params: Mapping[str, Any]
    trials: pd.DataFrame  # with the columns trial, cause and condition


def with_conditions(trials: pd.DataFrame) -> pd.DataFrame:
    """Give trials their conditions as categories, in the order of ``stim``."""
    labels = trials.get("condition", trials.stim)
    if labels.dtype.kind in "iuf" and labels.nunique() > _MOST_DOSES:
        ranks = (labels.rank() - 0.5) / len(labels)
        return trials.assign(condition=pd.cut(ranks, np.linspace(0, 1, 4), labels=_THIRDS))
    labels = labels.map("{:g}".format if labels.dtype.kind in "iuf" else str)
    order = trials.stim.groupby(labels).mean().sort_values().index
    return trials.assign(condition=pd.Categorical(labels, order))


def draw_power(recordings: Iterable[Recording], axes: Any, show: bool) -> "Figure":
    """Draw the means over one session's trials, or over participants."""
    from ..viz.conditions import Panel, plot_power

    curves, shaded = defaultdict(list), dict[tuple[str, str], tuple[float, float]]()
    for each in recordings:
        for key, extent, values in _measure(each):
            curves[key].append((each.participant, values))
            shaded.setdefault(key, extent)
    is_study = len({who for own in curves.values() for who, _ in own}) > 1
    panels = {
        key: Panel(*(_over_participants(own) if is_study else _over(own[0][1])), shaded[key])
        for key, own in curves.items()
    }
    return plot_power(panels, "participants" if is_study else "trials", axes, show)


def _measure(given: Recording) -> Iterator[tuple[tuple[str, str], tuple[float, float], _Curves]]:
    """Yield each trial's power in dB, with 0 as its mean in the analysed band and window."""
    epochs, conditions = given.epochs, pd.CategoricalIndex(given.trials.condition)
    check_type("epochs", epochs, mne.BaseEpochs, "mne.Epochs")
    sfreq, times = epochs.info["sfreq"], epochs.times
    for source, weights in given.filters.items():
        if weights is None:
            continue
        prefix = "cause_" if source == "cause" else ""
        fmin, fmax, tmin, tmax = (
            given.params[prefix + k] for k in ("fmin", "fmax", "tmin", "tmax")
        )
        band = make_band(sfreq, times, (fmin, fmax), (tmin, tmax))
        signals = _signals(given, weights, band, source)
        course = {
            np.mean(window): _DB * each.log_amplitude(each.transform(signals))
            for window, each in sliding_windows(times, sfreq, (fmin, fmax), None)
        }
        highest = min(1.5 * fmax, max(fmax, epochs.info["lowpass"]))
        for domain, extent, values in (
            ("time", (tmin, tmax), pd.DataFrame(course, conditions)),
            ("frequency", (fmin, fmax), _spectra(signals, band, highest).set_axis(conditions)),
        ):
            outside = np.abs(values.columns - np.clip(values.columns, *extent))
            inside = values.loc[:, outside == outside.min()]
            yield (source, domain), extent, values - inside.mean(axis=None)


def _signals(given: Recording, weights: np.ndarray, band: Band, source: str) -> np.ndarray:
    """Return a source's waveform in the analysed trials, or raise if these are other epochs."""
    passed = extract(given.epochs, given.info, weights, source, filled=band)
    rows = pd.Index(passed.selection).get_indexer(given.trials.trial)
    signals = passed.get_data(copy=False)[rows, 0]
    levels = band.log_amplitude(band.transform(signals))
    differ = source == "cause" and correlation(levels, given.trials.cause.to_numpy()) < _SAME_TRIALS
    if rows.min() < 0 or differ:
        raise ValueError(
            f"These epochs do not hold the {len(rows)} trials that were analysed. Pass the same "
            "epochs, or longer ones around the same events."
        )
    return signals


def _spectra(signals: np.ndarray, band: Band, highest: float) -> pd.DataFrame:
    """Return Welch's spectrum of the band's window, from a third of its fmin."""
    resolution = min(max(band.fmin, 1) / _CYCLES, (band.fmax - band.fmin) / _LEAST_BINS)
    length = min(band.n_times, round(band.sfreq / max(resolution, 1e-3)))
    frequencies, density = scipy.signal.welch(
        signals[:, band.start : band.stop], band.sfreq, nperseg=length
    )
    kept = (frequencies > band.fmin / 3) & (frequencies <= highest) & (frequencies < band.sfreq / 2)
    return pd.DataFrame(10 * np.log10(density[:, kept] + 1e-300), columns=frequencies[kept])


def _over(values: _Curves) -> tuple[_Curves, _Curves]:
    """Return each condition's mean, and half the width of its 95% interval."""
    groups = values.groupby(level=0, observed=True)
    return groups.mean(), groups.sem() * scipy.special.stdtrit(groups.count() - 1, 0.975)


def _over_participants(sessions: list[tuple[Any, _Curves]]) -> tuple[_Curves, _Curves]:
    """The intervals leave out how participants differ in all conditions alike (Morey, 2008)."""
    grid, by_participant = sessions[0][1].columns, defaultdict(list)
    for who, values in sessions:
        on_grid = [np.interp(grid, values.columns, row, np.nan, np.nan) for row in values.values]
        by_participant[who].append(pd.DataFrame(on_grid, values.index, grid))
    means = [
        pd.concat(own).groupby(level=0, observed=True).mean() for own in by_participant.values()
    ]
    mean, reach = _over(pd.concat(means))[0], _over(pd.concat(m - m.mean() for m in means))[1]
    return mean, reach * np.sqrt(len(mean) / max(len(mean) - 1, 1))
