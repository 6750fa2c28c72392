"""Read a checked request's epochs into band summaries."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import mne
import numpy as np
from mne.utils import logger

from ..head.dipoles import Site
from ..head.placing import Head
from ..inputs import bands, channels, recording
from ..inputs.options import Options
from ..inputs.recording import evoked_warnings, gap_warnings
from ..signals.spectra import Band
from ..signals.trials import CauseSignal, Summary, Tilt, Trials, lagged_with
from ..sources.cause import Cause, CauseChoice, choose_cause, implied_fields
from ..sources.kinds import Classifier
from ..sources.separation import Separation
from ..sources.settings import Settings
from ..sources.table import Sources
from ..sources.tissue import Skew
from ..stats.design import Design
from ..stats.links import Links
from ..stats.mediation import Sample
from ..stats.paths import Quantity
from ..stats.randomisation import Randomiser, first_link
from ..stats.share import split_half_noise
from ..utils.isolation import own_info
from ..utils.linear import condition_means, residuals, span
from ..utils.parallel import single_threaded
from .request import Experiment, Request

_MAX_CONDITIONS = 5  # with more, only the evoked response that they all share is looked for
_MAINS_CHANNELS = 24  # at most, in which to look for a mains peak: it shows on nearly all


@dataclass(frozen=True)
class Session:
    """One session in one band, with its cause chosen. Its data have been read once."""

    request: Request  # without its epochs, so that a session is small enough to keep or to send
    trials: Trials
    separation: Separation
    choice: CauseChoice | None  # if the cause's place was looked at
    classify: Classifier
    params: dict[str, Any]
    warnings: list[str]

    @property
    def settings(self) -> Settings:
        return self.request.settings

    @property
    def options(self) -> Options:
        return self.request.settings.options

    @property
    def experiment(self) -> Experiment:
        return self.request.experiment

    @property
    def head(self) -> Head:
        return self.request.head

    @property
    def can_unload(self) -> bool:
        """Whether the regularisation of v may be undone, and the data show what that changes."""
        is_final = self.settings.exact_cause or (self.choice is not None and self.choice.replaced)
        return not is_final and self.trials.shares_band and self.trials.band.n_bins > 1

    @cached_property
    def _skew(self) -> Skew:
        return Skew(self.trials)

    @single_threaded()
    def sources(self, most_steps: int | None = None, unload: bool = False) -> Sources:
        """Return the table of sources. However often this is called, they are separated once."""
        given = self._skew, self.settings, self.separation, self.classify
        return Sources.of(*given, most_steps, unload and self.can_unload)

    @single_threaded()
    def design(self, cause: Cause, in_study: bool = False) -> Design:
        """Return what the tests allow for."""
        layout, curved = self.experiment.layout, self.options.objective not in ("bp", "bp+")
        return Design.of(
            self.trials.stim, cause.level, layout, self.options.drift, curved, in_study
        )

    @single_threaded()
    def links(self, most_steps: int | None = None, in_study: bool = False) -> Links:
        """Return the table of sources, with each one's link to the cause."""
        sources = self.sources(most_steps, in_study)
        return Links(sources, self.design(sources.cause, in_study))

    def faults(self, design: Design) -> list[str]:
        """Return the keys in `FAULTS` of what is in doubt about the design and the cause."""
        absorbed = np.abs(residuals(self.trials.stim, design.nuisance)).max() < 1e-9
        found = ["confounded"] if absorbed else list(self.experiment.faults)
        found += self.choice.doubts if self.choice else []
        if self.settings.pattern_of_cause(self.trials) is None and not self.options.external:
            found.append("unplaced")
        return found

    def sample(self, design: Design, sources: Sources, outcome: np.ndarray, **more: Any) -> Sample:
        """Return the trials from which the sizes of the effects on an outcome are estimated."""
        cause, others = sources.cause, sources.levels[:, ~sources.of_cause]
        if cause.filter is not None:
            more["noise"] = split_half_noise(cause, self.trials.cause_band, design.terms)
        if others.size:
            more["recording"] = others.mean(axis=1) - others.mean()
        layout, contrast = self.experiment.layout, self.experiment.contrast
        return Sample.of(design, layout, contrast, cause.level, outcome, **more)

    @single_threaded()
    def first_link(self, cause: Cause, design: Design, randomiser: Randomiser) -> Quantity:
        """Test whether the stimulus moves the cause, allowing for all that could have been it."""
        rivals = cause.rivals
        if self.choice is not None and self.choice.rivals is not None:
            rivals = (*rivals, self.choice.rivals)
        return first_link(self.trials.stim, cause.level, design, randomiser, rivals)


def read_sessions(request: Request) -> list[Session]:
    """Return a session for each band, from one pass over the data.

    If they are to be tested, even a filter that is taken as it is gets a look at its place.
    """
    epochs, cause_band = request.epochs, request.cause_band
    located = channels.locate(own_info(epochs.info), request.head.info.ch_names)
    summaries = _summaries(request, located.projector)
    tilt = _tilt(
        request.head.info, (len(epochs), len(located.names)), located.projector, request.bands
    )
    gaps = recording.summarise(epochs, located, list(summaries.values()), tilt)
    recording.check_waveforms(epochs, located.rows)
    dropouts = gap_warnings(gaps, [epochs.ch_names[row] for row in located.rows])
    middle = recording.read(epochs, [len(epochs) // 2])[0]
    sample = middle[located.rows[:: 1 + len(located.names) // _MAINS_CHANNELS]]
    types, settings = np.array(request.head.info.get_channel_types()), request.settings

    @cache
    def separation(band: Band, restricted: bool) -> Separation:
        limited_to = (settings.search, settings.options.rank) if restricted else (None, None)
        return Separation(summaries[band], types, *limited_to)

    choice, sessions = None, []
    restricted = settings.search is not None or settings.options.rank is not None
    with single_threaded():
        if request.adapts or (request.tested and request.has_placed_filter):
            choice = _choose_cause(request, separation(cause_band, False), types)
            request = replace(request, v=choice.filter)
        spectra = tilt.spectra(types) if tilt else None
        witnessed = channels.recorded_artefacts(epochs.info)[1]
        for trials in _trials(request, summaries):
            _check_cause(trials)
            change = 0 if choice is None else choice.held_out_change
            warnings = _warnings(request, trials, sample, summaries[trials.band].evoked)
            session = Session(
                request=replace(request, epochs=None),
                trials=replace(trials, cause=trials.cause + change),
                separation=separation(trials.band, restricted),
                choice=choice,
                classify=Classifier.of(
                    request.head.info, spectra, summaries[trials.band], witnessed
                ),
                params=_params(request, trials, choice, len(gaps.found)),
                warnings=warnings + dropouts + _missed_source(choice),
            )
            sessions.append(session)
    return sessions


def _choose_cause(request: Request, separation: Separation, types: np.ndarray) -> CauseChoice:
    """Compare the request's filter, or a region's beamformers, with the sources at its place."""
    cov, site, (stim, _, layout, _) = separation.covs.mean, request.site, request.experiment
    if request.region is None:
        given = np.array([request.v])
    else:
        given = request.head.beamformers(request.region, cov)
    if site is None:
        assert request.grid is not None
        site = Site.of_field(request.grid, implied_fields(given[0], cov, types))
    runs = np.zeros(len(stim), int) if layout.runs is None else layout.runs
    design = stim, np.hstack([np.eye(runs.max() + 1)[runs], layout.covariates])
    choice = choose_cause(site, given, separation, design, request.adapts, request.region is None)
    if choice.replaced:
        logger.info("MERLiN: the cause is the source that responds most at the given place")
    return choice


def _missed_source(choice: CauseChoice | None) -> list[str]:
    """Warn if a filter that is taken as it is misses the source at its place."""
    if choice is None or "missed" not in choice.doubts:
        return []
    return [
        "v misses a source at its place that responds to the stimulus: their waveforms "
        f"correlate only {choice.likeness:.2f}. A beamformer cancels its source when the "
        "head model is slightly wrong. Unless v defines the cause, as in neurofeedback, pass "
        "the Beamformer itself with adapt=True, or a CauseRegion."
    ]


def _summaries(request: Request, projector: np.ndarray | None) -> dict[Band, Summary]:
    """Return room for each band, the cause's among them if it has a waveform."""
    stim = request.experiment.stim
    shape = len(stim), request.head.info["nchan"]
    means = span(stim) if stim.shape[1] < _MAX_CONDITIONS else span(stim[:, :0])
    bands = dict.fromkeys(request.bands + ([request.cause_band] if request.cause is None else []))
    witnesses = channels.recorded_artefacts(request.epochs.info)[0]
    return {band: Summary(shape, projector, band, True, means, witnesses) for band in bands}


def _tilt(
    info: mne.Info, shape: tuple[int, int], projector: np.ndarray | None, windows: Sequence[Band]
) -> Tilt | None:
    """Return what measures the spectra in the longest of the windows, if the data allow it."""
    longest = max(windows, key=lambda band: band.n_times)
    if not Tilt.can_measure(longest, info["highpass"], info["lowpass"]):
        return None
    return Tilt(shape, projector, longest)


def _trials(request: Request, summaries: dict[Band, Summary]) -> Iterator[Trials]:
    """Yield the trials of each band, which all have the same cause."""
    if request.v is None:
        assert request.cause is not None
        v, cause = None, CauseSignal.of_values(request.cause, request.head.info["nchan"])
    else:
        scale = np.abs(request.v).max()
        v = request.v / scale
        cause = CauseSignal.through(v, summaries[request.cause_band], scale)
    stim, _, layout, _ = request.experiment
    for summary in (summaries[band] for band in request.bands):
        yield Trials(
            band=summary.band,
            cause_band=request.cause_band,
            v=v,
            channel_types=np.array(request.head.info.get_channel_types()),
            stim=stim,
            conditions=condition_means(stim, layout.runs),
            covariates=layout.covariates,
            covs=summary.covs,
            lagged=lagged_with(v, summary.coefs),
            coefs=summary.coefs,
            **cause._asdict(),
        )


def _warnings(
    request: Request, trials: Trials, sample: np.ndarray, evoked: np.ndarray
) -> list[str]:
    info, found = request.head.info, []
    for band in dict.fromkeys([trials.band, trials.cause_band]):
        found += bands.band_warnings(info, band)
        found += bands.mains_peak(info, sample, band)
    found += evoked_warnings(trials, evoked, info["line_freq"])
    return list(dict.fromkeys(found + request.rows.warnings))


def _params(
    request: Request, trials: Trials, choice: CauseChoice | None, n_filled: int
) -> dict[str, Any]:
    """Return what a result records of how its data were read."""
    times = request.epochs.times
    params = request.settings.described() | {"n_covariates": trials.covariates.shape[1]}
    params |= _extent(trials.band, times, "")
    if request.v is not None:
        params |= _extent(trials.cause_band, times, "cause_")
    if request.experiment.contrast.conditions is not None:
        params["conditions"] = request.experiment.contrast.conditions
    if n_filled:
        params["n_filled"] = n_filled
    if choice is None or choice.rivals is None:
        return params
    params["n_causes"] = choice.rivals.shape[1]
    if request.region is not None:
        return params | {"cause_from": "region"}
    if choice.replaced:
        return params | {"cause_from": "source", "cause_likeness": choice.likeness}
    return params | {"cause_from": "beamformer"}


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
