"""Read a checked request's epochs into band summaries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from ..core.settings import Settings
from ..core.spectra import Band
from ..core.stats import span
from ..core.trials import Trials
from . import bands, channels, recording
from .evoked import evoked_warnings
from .memory import Load
from .request import Request, check_request
from .settings import describe

_MAX_CONDITIONS = 5  # with more, only the evoked response that they all share is looked for
_MAINS_CHANNELS = 24  # at most, in which to look for a mains peak: it shows on nearly all


@dataclass(frozen=True)
class Session:
    """One session in one band, read once and ready for any number of searches."""

    trials: Trials
    settings: Settings
    info: mne.Info
    v: np.ndarray | None  # on the user's scale; trials.v has a peak of 1
    selection: np.ndarray
    blocks: np.ndarray | None
    runs: np.ndarray | None
    params: dict[str, Any]
    warnings: list[str]


def prepare(
    epochs: Any,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    options: Mapping[str, Any],
    load: Load | None = None,
    split: bool = False,
) -> Session:
    """Check every argument, and only then read the data.

    ``load`` is what else must fit in memory. ``split`` asks for the covariances of the trials'
    first halves too.
    """
    band, cause_band = bands.effect_and_cause(epochs, fmin, fmax, options)
    request = check_request(epochs, stim, v, [band], options, load or Load())
    return read_sessions(request, [band], cause_band, split)[0]


def read_sessions(
    request: Request, effect_bands: Sequence[Band], cause_band: Band, split: bool
) -> list[Session]:
    """Return a session for each band, from one pass over the data."""
    stim, v = request.stim, request.v
    located = channels.locate(request.epochs.info, request.info.ch_names)
    means = span(stim) if stim.shape[1] < _MAX_CONDITIONS else span(stim[:, :0])
    scaled = None if v is None else v / np.abs(v).max()
    summaries = [
        recording.summarise(request.epochs, located, band, cause_band, scaled, split, means)
        for band in effect_bands
    ]
    middle = recording.read(request.epochs, [len(request.epochs) // 2])[0]
    sample = middle[located.rows[:: 1 + len(located.names) // _MAINS_CHANNELS]]
    sessions = []
    for band, measured in zip(effect_bands, summaries):
        evoked = measured.pop("evoked")
        trials = _trials(request, band, cause_band, scaled, measured)
        sessions.append(_session(request, trials, _warnings(request, trials, sample, evoked)))
    return sessions


def _trials(
    request: Request, band: Band, cause_band: Band, v: np.ndarray | None, measured: dict[str, Any]
) -> Trials:
    if request.v is None:
        measured["cause"] = request.cause
    else:
        users_scale = np.log(np.abs(request.v).max())
        measured["cause"] = measured["cause"] + users_scale
        measured["cause_halves"] = measured["cause_halves"] + users_scale
    types = np.array(request.info.get_channel_types())
    trials = Trials(band, cause_band, v, types, request.stim, request.covariates, **measured)
    _check_cause(trials)
    return trials


def _warnings(
    request: Request, trials: Trials, sample: np.ndarray, evoked: np.ndarray
) -> list[str]:
    info, found = request.info, []
    for band in dict.fromkeys([trials.band, trials.cause_band]):
        found += bands.band_warnings(info, band)
        found += bands.mains_peak(info, sample, band)
    found += evoked_warnings(trials, evoked, info["line_freq"])
    return list(dict.fromkeys(found + request.warnings))


def _session(request: Request, trials: Trials, warnings: list[str]) -> Session:
    times = request.epochs.times
    params = describe(request.settings) | {"n_covariates": request.covariates.shape[1]}
    params |= _extent(trials.band, times, "")
    if request.v is not None:
        params |= _extent(trials.cause_band, times, "cause_")
    return Session(
        trials=trials,
        settings=request.settings,
        info=request.info,
        v=request.v,
        selection=np.array(request.epochs.selection),
        blocks=request.blocks,
        runs=request.runs,
        params=params,
        warnings=warnings,
    )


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
