"""Read a checked request's epochs into band summaries."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from mne.utils import logger

from .._isolation import own_info
from ..checking import bands, channels
from ..checking.columns import Contrast
from ..checking.events import Events
from ..checking.memory import Load
from ..checking.settings import describe
from ..core.geometry.dipoles import DipoleGrid
from ..core.linear import span, stimulus_axis
from ..core.measuring.measure import Summary
from ..core.measuring.spectra import Band
from ..core.measuring.tilt import Spectra, Tilt
from ..core.measuring.trials import CauseSignal, Trials, lagged_with
from ..core.searching.cause_choice import CauseChoice
from ..core.searching.search import Search
from ..core.searching.settings import Settings
from ..core.separating.joint import JointSeparation
from ..core.threads import single_threaded
from ..head.leadfield import Heads
from . import recording
from .cause import Look
from .evoked import evoked_warnings
from .flat import gap_warnings
from .request import Request, check_request

_MAX_CONDITIONS = 5  # with more, only the evoked response that they all share is looked for
_MAINS_CHANNELS = 24  # at most, in which to look for a mains peak: it shows on nearly all


@dataclass(frozen=True)
class Session:
    """One session in one band, read once and ready for any number of searches."""

    trials: Trials
    settings: Settings
    info: mne.Info
    v: np.ndarray | None  # on the user's scale; trials.v has a peak of 1
    cause: np.ndarray  # through v. In trials.cause, a trial has no say in its own filter.
    choice: CauseChoice | None  # what the cause's place holds, if the cause was taken from there
    doubts: list[str]  # about the cause, as from `Look.doubts`
    separation: JointSeparation | None  # of this band, if one has been made
    heads: Heads
    grid: DipoleGrid | None  # in which places are reported
    spectra: Spectra | None  # by which muscles are known, where the passband shows them
    contrast: Contrast
    events: Events
    blocks: np.ndarray | None
    runs: np.ndarray | None
    params: dict[str, Any]
    warnings: list[str]

    @property
    def dose(self) -> np.ndarray:
        """The stimulus of each trial, in the units of `contrast`."""
        return stimulus_axis(self.trials.stim, self.trials.cause) / self.contrast.step

    def search(self, n_effects: int) -> Search:
        """Prepare a search, which separates nothing a second time."""
        return Search(self.trials, self.settings, n_effects, self.separation)


@dataclass(frozen=True)
class Checked:
    """A session in one band, whose arguments are checked and whose data are still unread."""

    request: Request
    band: Band
    cause_band: Band

    @classmethod
    def of(
        cls,
        epochs: Any,
        stim: Any,
        v: Any,
        fmin: float,
        fmax: float,
        options: Mapping[str, Any],
        load: Load | None = None,
    ) -> "Checked":
        """Check every argument. ``load`` is what else must fit in memory."""
        band, cause_band = bands.effect_and_cause(epochs, fmin, fmax, options)
        return cls(
            check_request(epochs, stim, v, [band], options, load or Load()), band, cause_band
        )

    def read(self, split: bool = False) -> Session:
        """Read the data. ``split`` adds what tests need: the trials' halves, and a look at v."""
        return read_sessions(self.request, [self.band], self.cause_band, split)[0]


def prepare(
    epochs: Any,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    options: Mapping[str, Any],
    load: Load | None = None,
) -> Session:
    """Check every argument, and only then read the data."""
    return Checked.of(epochs, stim, v, fmin, fmax, options, load).read()


def read_sessions(
    request: Request, effect_bands: Sequence[Band], cause_band: Band, split: bool
) -> list[Session]:
    """Return a session for each band, from one pass over the data."""
    epochs = request.epochs
    located = channels.locate(own_info(epochs.info), request.info.ch_names)
    summaries = _summaries(request, located.projector, effect_bands, cause_band, split)
    tilt = _tilt(request.info, (len(epochs), len(located.names)), located.projector, effect_bands)
    gaps = recording.summarise(epochs, located, list(summaries.values()), tilt)
    dropouts = gap_warnings(gaps, [epochs.ch_names[row] for row in located.rows])
    middle = recording.read(epochs, [len(epochs) // 2])[0]
    sample = middle[located.rows[:: 1 + len(located.names) // _MAINS_CHANNELS]]

    look, sessions = None, []
    if request.adapts or (split and request.v is not None and request.grid is not None):
        look = Look.at(request, summaries[cause_band])
    if look is not None and request.adapts:
        request = replace(request, v=look.filter)
        if look.choice.replaces:
            logger.info("MERLiN: the cause is the source that responds most at the given place")
    with single_threaded():
        spectra = tilt.spectra(np.array(request.info.get_channel_types())) if tilt else None
        for trials in _trials(request, summaries, effect_bands, cause_band):
            _check_cause(trials)
            warnings = _warnings(request, trials, sample, summaries[trials.band].evoked) + dropouts
            sessions.append(_session(request, trials, look, spectra, len(gaps.found), warnings))
    return sessions


def _summaries(
    request: Request,
    projector: np.ndarray | None,
    effect_bands: Sequence[Band],
    cause_band: Band,
    split: bool,
) -> dict[Band, Summary]:
    """Return room for each band, the cause's among them if it has a waveform."""
    stim, filtered = request.stim, request.cause is None
    shape = len(stim), request.info["nchan"]
    means = span(stim) if stim.shape[1] < _MAX_CONDITIONS else span(stim[:, :0])
    return {
        band: Summary(
            shape, projector, band, filtered, split and filtered and band == cause_band, means
        )
        for band in dict.fromkeys([*effect_bands, *[cause_band] * filtered])
    }


def _tilt(
    info: mne.Info, shape: tuple[int, int], projector: np.ndarray | None, windows: Sequence[Band]
) -> Tilt | None:
    """Return what measures the spectra in the longest of the windows, if the data allow it."""
    longest = max(windows, key=lambda band: band.n_times)
    if not Tilt.can_measure(longest, info["highpass"], info["lowpass"]):
        return None
    return Tilt(shape, projector, longest)


def _trials(
    request: Request, summaries: dict[Band, Summary], effect_bands: Sequence[Band], cause_band: Band
) -> Iterator[Trials]:
    """Yield the trials of each band, which all have the same cause."""
    if request.v is None:
        assert request.cause is not None
        v, cause = None, CauseSignal.of_values(request.cause, request.info["nchan"])
    else:
        scale = np.abs(request.v).max()
        v = request.v / scale
        cause = CauseSignal.through(v, summaries[cause_band], scale)
    for summary in (summaries[band] for band in effect_bands):
        yield Trials(
            band=summary.band,
            cause_band=cause_band,
            v=v,
            channel_types=np.array(request.info.get_channel_types()),
            stim=request.stim,
            covariates=request.covariates,
            covs=summary.covs,
            early_covs=summary.early_covs,
            lagged=lagged_with(v, summary.coefs),
            coefs=summary.coefs,
            **cause._asdict(),
        )


def _warnings(
    request: Request, trials: Trials, sample: np.ndarray, evoked: np.ndarray
) -> list[str]:
    info, found = request.info, []
    for band in dict.fromkeys([trials.band, trials.cause_band]):
        found += bands.band_warnings(info, band)
        found += bands.mains_peak(info, sample, band)
    found += evoked_warnings(trials, evoked, info["line_freq"])
    return list(dict.fromkeys(found + request.warnings))


def _session(
    request: Request,
    trials: Trials,
    look: Look | None,
    spectra: Spectra | None,
    n_filled: int,
    warnings: list[str],
) -> Session:
    times = request.epochs.times
    params = describe(request.settings) | {"n_covariates": request.covariates.shape[1]}
    params |= _extent(trials.band, times, "")
    if request.v is not None:
        params |= _extent(trials.cause_band, times, "cause_")
    if request.contrast.conditions is not None:
        params["conditions"] = request.contrast.conditions
    if n_filled:
        params["n_filled"] = n_filled
    tested, separation = trials, None
    if look is not None:
        params, warnings = params | look.describe(request), warnings + look.warnings
        tested = replace(trials, cause=trials.cause + look.held_out_change)
        separation = (
            look.blind.separation if _is_separated_alike(trials, request.settings) else None
        )
    return Session(
        trials=tested,
        settings=request.settings,
        info=request.info,
        v=request.v,
        cause=trials.cause,
        choice=look.choice if look and look.adapts else None,
        doubts=look.doubts if look else [],
        separation=separation,
        heads=request.heads,
        grid=request.grid,
        spectra=spectra,
        contrast=request.contrast,
        events=request.events,
        blocks=request.blocks,
        runs=request.runs,
        params=params,
        warnings=warnings,
    )


def _is_separated_alike(trials: Trials, settings: Settings) -> bool:
    """Return whether a search separates the very data in which the cause is looked for."""
    return trials.shares_band and settings.search is None and settings.options["rank"] is None


def _check_cause(trials: Trials) -> None:
    if trials.shares_band and trials.v is not None:
        cov = trials.covs.mean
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
