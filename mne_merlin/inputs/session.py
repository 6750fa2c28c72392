"""From a user's arguments to checked band summaries."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import mne
import numpy as np

from .._isolation import own_info
from .._messages import check_count
from ..core.settings import Settings
from ..core.spectra import Band
from ..core.stats import span
from ..core.trials import Trials
from . import bands, channels, columns, filters, neighbours, recording
from .evoked import evoked_warnings
from .memory import MAX_RUNS, check_memory
from .options import Options, describe

_MAX_CONDITIONS = 5  # with more, only the evoked response that they all share is looked for


@dataclass(frozen=True)
class Session:
    """One session, read once and ready for any number of searches."""

    trials: Trials
    settings: Settings
    info: mne.Info
    v: np.ndarray | None  # on the user's scale; trials.v has a peak of 1
    selection: np.ndarray
    groups: dict[str, np.ndarray | None]
    params: dict[str, Any]
    warnings: list[str]


def prepare(
    epochs: Any,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    options: Options,
    groups: dict[str, Any] | None = None,
    load: dict[str, Any] | None = None,
    split: bool = False,
) -> Session:
    """Check every argument, and only then read the data.

    ``groups`` are further labels per trial, and ``load`` what else `check_memory` must allow for.
    ``split`` asks for the covariances of the trials' first halves too.
    """
    settings = options.settings()
    _check_cause_options(v, options)
    recording.check_epochs(epochs)
    columns.check_enough(len(epochs.events))
    info = own_info(epochs.info)
    band, cause_band = _bands(epochs, fmin, fmax, options)
    names = channels.good_picks(info, options.picks)
    settings, scaled = _with_channels(settings, info, names, options), None
    if v is not None:
        v = filters.cause_filter(v, info, names, options.picks, options.source, options.frequency)
        scaled = v / np.abs(v).max()
    n_coefs = 2 * band.n_bins * band.paper
    check_size = partial(check_memory, len(epochs.events), len(names), n_coefs, **(load or {}))
    check_size()

    given, epochs = epochs, recording.settled(epochs)
    columns.check_enough(len(epochs))
    rows = columns.Rows.of(epochs, np.asarray(given.selection))
    stim = columns.stimulus(rows, stim)
    covariates = columns.nuisance(rows, options.covariates, stim)
    labels = {name: columns.grouping(rows, name, value) for name, value in (groups or {}).items()}
    cause = columns.numbers(rows, "cause", options.cause) if v is None else None
    n_runs = 0 if (runs := labels.get("runs")) is None else runs.max() + 1
    check_count("The number of runs", n_runs, 0, MAX_RUNS)
    check_size(n_columns=stim.shape[1] + covariates.shape[1] + n_runs)

    picked = channels.subset(info, names)
    if v is not None or options.cause_pattern is not None:
        near = neighbours.neighbourhood(picked, options.forward, options.min_distance)
        settings = replace(settings, neighbourhood=near)

    located = channels.locate(info, names)
    means = span(stim) if stim.shape[1] < _MAX_CONDITIONS else span(stim[:, :0])
    measured = recording.summarise(epochs, located, band, cause_band, scaled, split, means)
    evoked = measured.pop("evoked")
    if v is None:
        measured["cause"] = cause
    else:
        measured["cause"] += np.log(np.abs(v).max())
        measured["cause_halves"] += np.log(np.abs(v).max())
    types = np.array(picked.get_channel_types())
    trials = Trials(band, cause_band, scaled, types, stim, covariates, **measured)
    _check_cause(trials)

    sample = recording.read(epochs, [len(epochs) // 2])[0]
    warnings = []
    for each in dict.fromkeys([band, cause_band]):
        warnings += bands.band_warnings(info, each)
        warnings += bands.mains_peak(info, sample[located.rows[:: 1 + len(names) // 24]], each)
    warnings += evoked_warnings(trials, evoked, info["line_freq"]) + rows.warnings
    params = describe(settings) | {"method": options.method, "n_covariates": covariates.shape[1]}
    params |= _extent(band, epochs.times, "")
    params |= _extent(cause_band, epochs.times, "cause_") if v is not None else {}
    selection = np.array(epochs.selection)
    return Session(
        trials, settings, picked, v, selection, labels, params, [*dict.fromkeys(warnings)]
    )


def _check_cause_options(v: Any, options: Options) -> None:
    if (v is None) == (options.cause is None):
        raise ValueError(
            "Give the cause once: either as a spatial filter v, or with v=None as cause=<one value "
            "per trial>."
        )
    if v is not None:
        if options.objective == "bp+" and not (
            options.cause_band is None and options.cause_window is None
        ):
            raise ValueError(
                "objective='bp+' needs the cause and the effect in one band and window, where they "
                "can be coherent. Leave out cause_band and cause_window, or use 'bp'."
            )
        return
    for name in ("cause_band", "cause_window", "source", "frequency"):
        if getattr(options, name) is not None:
            raise ValueError(f"{name} says how to measure the cause with v, but v is None.")
    if options.objective == "bp+":
        raise ValueError("objective='bp+' needs the cause's waveform. Pass v, or use 'bp'.")


def _bands(epochs: mne.BaseEpochs, fmin: float, fmax: float, options: Options) -> tuple[Band, Band]:
    sfreq, window = epochs.info["sfreq"], (options.tmin, options.tmax)
    paper = options.method == "paper"
    band = bands.make_band(sfreq, epochs.times, (fmin, fmax), window, paper)
    return band, bands.make_band(
        sfreq,
        epochs.times,
        bands.pair("cause_band", options.cause_band, (fmin, fmax)),
        bands.pair("cause_window", options.cause_window, window),
        paper,
        ("cause_band[0]", "cause_band[1]", "cause_window[0]", "cause_window[1]"),
    )


def _with_channels(
    settings: Settings, info: mne.Info, names: list[str], options: Options
) -> Settings:
    if options.search_picks is not None:
        searched = set(channels.good_picks(info, options.search_picks, "search_picks"))
        indices = np.flatnonzero([name in searched for name in names])
        if len(indices) < 2:
            raise ValueError("search_picks must share at least 2 channels with picks.")
        settings = replace(settings, search=indices if len(indices) < len(names) else None)
    if options.cause_pattern is not None:
        pattern = filters.cause_pattern(options.cause_pattern, info, names, options.picks)
        settings = replace(settings, cause_pattern=pattern / np.abs(pattern).max())
    return settings


def _check_cause(trials: Trials) -> None:
    if trials.shares_band and trials.v is not None:
        cov = trials.covs.mean(axis=0)
        if trials.v @ cov @ trials.v <= 1e-12 * (trials.v**2 @ np.diag(cov)):
            raise ValueError(
                "v extracts no signal from epochs: it weighs only flat channels, or what the "
                "reference or a projector has removed. Make v from these data."
            )
    if np.ptp(trials.cause) <= 1e-12 * np.abs(trials.cause).max():
        raise ValueError("The cause is constant over trials. Check v, or the values of cause.")


def _extent(band: Band, times: np.ndarray, prefix: str) -> dict[str, float]:
    values = band.fmin, band.fmax, times[band.start], times[band.stop - 1]
    return {prefix + key: float(x) for key, x in zip(("fmin", "fmax", "tmin", "tmax"), values)}
