"""One session's paths to every place of a study."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import mne
import numpy as np

from .. import limits
from ..head import source_space
from ..inputs.bands import check_epochs
from ..inputs.columns import against
from ..inputs.memory import Load
from ..inputs.options import Options
from ..inputs.participants import Signature
from ..records.maps import MAPS
from ..session.reading import Session, read_sessions
from ..session.request import check_request
from ..session.target import check_target, marks_of
from ..sources.tissue import Neighbourhood
from ..stats import timing
from ..stats.bursts import burstiness
from ..stats.chain import NEARBY, TYPICAL, Breadth, halves_given_cause
from ..stats.design import Design
from ..stats.links import Links, Moments, shared_factors
from ..stats.mediation import Sample
from ..stats.paths import PathModel
from ..stats.randomisation import first_correlation
from ..stats.share import reliabilities
from ..stats.timing import Lags
from ..utils.linear import residuals, slopes, span, unit, zscore
from ..utils.messages import warn
from ..utils.parallel import single_threaded
from ..verdict.findings import FAULTS
from .bank import N_ORIENTATIONS, Beamformers, Blender, FilterBank, Priors
from .grid import SearchGrid, head_for
from .runner import Job

# --- One session's signal at every place of the study, before any path is estimated.

SIGNS = (1, -1)  # of the link from the cause to the effect: the first axis of every map


class Blends(NamedTuple):
    """Maps of shape (n_signs, n_places), and what each place is led by."""

    levels: np.ndarray  # standardised, with the trials on a first axis
    explained: np.ndarray  # what the design explains of each blend, which `levels` lacks
    units: np.ndarray  # the log amplitude that 1 stands for
    offset: np.ndarray  # from each place to what is blended there, in metres, on a last axis
    source: np.ndarray  # as in `Identities`
    tissue: np.ndarray
    artefact: np.ndarray
    pattern: np.ndarray
    filter: np.ndarray


@dataclass(frozen=True)
class Signals:
    """The cause, the separated sources and the blends of one session."""

    links: Links
    bank: FilterBank
    priors: Priors
    blends: Blends
    shared: np.ndarray  # (n_trials, n_factors): the fluctuation that all other sources share
    dof: int  # of a link

    @classmethod
    def of(
        cls,
        session: Session,
        links: Links,
        own_places: SearchGrid,
        places: np.ndarray,
    ) -> "Signals":
        """Blend the session's candidates at these MNI places."""
        trials, nuisance, sources = session.trials, links.design.adjustment, links.sources
        cause, bank = sources.cause, FilterBank.of(session, sources, own_places)
        shared = shared_factors(sources.levels[:, ~sources.of_cause], trials.stim, nuisance)
        dof = len(trials) - span(trials.stim, nuisance, shared).shape[1] - 1

        priors = Priors.of(bank.own_places, bank.dipoles, places)
        levels, basis = bank.levels(session), span(nuisance)
        levels -= levels.mean(axis=0)
        weights = basis.T @ levels
        levels -= basis @ weights
        blender = Blender.of(levels, zscore(residuals(cause.level, nuisance)), dof, priors)
        by_sign = []
        for sign in SIGNS:
            orientations, leaders = blender.leaders(sign)
            identities = bank.identities(bank.beamformers.filters(orientations), trials.covs.mean)
            explained = basis @ blender.of_all_trials(
                weights / np.maximum(blender.spreads, 1e-9), sign
            )
            maps = blender.blend(sign), explained, blender.units(sign), blender.offsets(sign)
            by_sign.append((*maps, *(each[leaders] for each in identities)))
        blends = Blends(*map(np.array, zip(*by_sign)))
        return cls(
            links=links,
            bank=bank,
            priors=priors,
            blends=blends._replace(levels=blends.levels.swapaxes(0, 1)),
            shared=shared,
            dof=dof,
        )


# --- One session's paths to every place, with the adjustments and the checks of `assess`.

DELAY_ERROR = f"{timing.ENVELOPE_DELAY}_error"
_N_TIMED = 10  # sources that follow the cause best; the rest count as not coupled to it


def path_maps(
    signals: Signals, every: Breadth, stim: np.ndarray, nuisance: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the maps of a `Survey`, each as (n_signs, n_places). ``stim`` is z-scored."""
    blends = signals.blends
    levels, units = blends.levels.reshape(len(stim), -1), blends.units.ravel()
    cause = zscore(residuals(signals.links.cause, nuisance))
    total = PathModel(cause, stim, nuisance, signals.shared, None).response(levels)
    spreads = residuals(levels, nuisance).std(axis=0, ddof=1)
    found = {
        "total": total.estimate,
        "reach": total.estimate / np.maximum(spreads, 1e-12),
        "response": total.estimate * units,
        "units": units / residuals(signals.links.cause, nuisance).std(ddof=1),
        "halves": _halves(signals, stim, nuisance)[blends.source],
    }
    found |= _beside_bystanders(signals, every, cause, found["response"], stim, nuisance)
    found |= _lags(signals)
    maps = {name: values.reshape(blends.source.shape) for name, values in found.items()}
    return maps | {key: getattr(blends, key) for key in ("tissue", "artefact", "offset", "source")}


def _lags(signals: Signals) -> dict[str, np.ndarray]:
    """Return the timing's estimates at each place, as the source that leads there gives them."""
    links, leaders = signals.links, signals.blends.source.ravel()
    maps = {name: np.full(len(leaders), np.nan) for name in timing.TIMING_ROWS}
    maps[DELAY_ERROR] = np.full(len(leaders), np.nan)
    for name in timing.COUPLINGS:
        maps[name][:] = 0
    strengths, lags = np.where(links.sources.coupled, np.inf, links.scores()[0]), Lags(links)
    for leader in sorted(set(leaders), key=lambda row: -strengths[row])[:_N_TIMED]:
        for name, row in lags.measure(leader)[0].items():
            maps[name][leaders == leader] = row.estimate
            if name == timing.ENVELOPE_DELAY:
                maps[DELAY_ERROR][leaders == leader] = (row.high - row.estimate) / 2
    return maps


def _halves(signals: Signals, *given: np.ndarray) -> np.ndarray:
    sources = signals.links.sources
    if (halves := sources.halves(slice(None))) is None:
        return np.full(len(sources), np.nan)
    of_cause = sources.trials.band.halves(sources.cause.spectra)
    return halves_given_cause(halves, sources.cause.level, of_cause, *given)[0]


def _beside_bystanders(
    signals: Signals,
    every: Breadth,
    cause: np.ndarray,
    response: np.ndarray,
    stim: np.ndarray,
    nuisance: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return each place's link and breadth. The source that leads there is no bystander."""
    links, leaders = signals.links, signals.blends.source.ravel()
    levels = signals.blends.levels.reshape(len(stim), -1)
    spread = residuals(links.cause, nuisance).std(ddof=1)
    maps: dict[str, np.ndarray] = {}
    for leader in np.unique(leaders):
        led, bystanders = leaders == leader, links.sources.bystanders(leader)
        model = PathModel(cause, stim, nuisance, links.shared[leader], links.design.order)
        link = model.link(levels[:, led])
        within = np.zeros(led.sum())
        if links.in_bursts is not None:
            gains = _held(links, leader, levels[:, led]) * spread
            of_blends = links.in_bursts.at(leader).times(gains)
            within = of_blends.estimate
            link = link.pooled_with(of_blends) if links.shows_within(leader) else link
        found = {"link": link.estimate, "within": within}
        for name, values in (found | every[bystanders].summary(response[led])).items():
            maps.setdefault(name, np.zeros(len(leaders)))[led] = values
    return maps


def _held(links: Links, leader: int, blends: np.ndarray) -> np.ndarray:
    """Return how much of a source each blend holds, which scales its slope within trials."""
    return slopes(blends, links.sources.levels[:, leader], links.design.adjustment).estimates


# --- What a session keeps for its participant's trials, patterns and maps.

_PLAIN_LOADING = (
    0.01  # of the mean variance. No separated source stands in for one that is cancelled.
)


@dataclass(frozen=True)
class Details:
    """Which place a participant is tested at is known only when all sessions are done."""

    sample: Sample  # with no outcome yet
    levels: np.ndarray  # (n_trials, n_signs, n_places): of the blends, in log amplitude
    shared: np.ndarray  # (n_sources, n_trials, n_factors): as in `Links`, padded with zeros
    moments: np.ndarray  # (3, n_trials, n_sources): as in `Links`
    counts: list[int]  # the rest of those moments
    gains: np.ndarray  # (n_signs, n_places): as from `_held`; NaN if no slope is pooled in
    patterns: np.ndarray  # (n_signs, n_places, n_channels)
    cause_pattern: np.ndarray  # NaN if it has none
    filters: np.ndarray  # as the patterns
    cause_filter: np.ndarray  # NaN if it has none
    info: mne.Info
    cause_offset: float  # m from where the cause was asked for; NaN if it was not
    plain: np.ndarray  # (len(MAPS), n_places), as from `_plain_maps`
    plain_tissue: np.ndarray  # (n_places,): how much of each place is the cause's own tissue
    plain_cause: np.ndarray  # the place of what those maps null; NaN if nothing

    @classmethod
    def of(cls, session: Session, signals: Signals, own: SearchGrid) -> "Details":
        """Gather them."""
        links, blends = signals.links, signals.blends
        # A level of `by` has a response of its own, which is part of what the design explains.
        levels = (blends.levels + blends.explained.swapaxes(0, 1)) * blends.units
        gains = np.full(blends.units.shape, np.nan)
        for leader in filter(links.shows_within, np.unique(blends.source)):
            led = blends.source == leader
            gains[led] = _held(links, leader, levels[:, led])
        width = max(each.shape[1] for each in links.shared)
        shared = [np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in links.shared]
        moments, counts = np.empty((3, 0, 0)), [1, 0]
        if links.has_within:
            moments, counts = np.array(links.moments[:3]), list(map(int, links.moments[3:]))
        cause, unknown = links.sources.cause, np.full(session.head.info["nchan"], np.nan)
        nulled = None if session.options.external else _pattern_to_null(links)
        plain, tissue, place = _plain_maps(session, signals, own, nulled)
        offset, found_at = np.nan, own.to_head(signals.bank.cause_place)
        if session.request.site is not None:
            offset = session.request.site.offset(found_at)
        return cls(
            sample=session.sample(links.design, links.sources, np.zeros(len(levels))),
            levels=levels.astype(np.float32),
            shared=np.array(shared, np.float32),
            moments=moments,
            counts=counts,
            gains=gains,
            patterns=blends.pattern.astype(np.float32),
            cause_pattern=unknown if cause.pattern is None else unit(cause.pattern),
            filters=blends.filter.astype(np.float32),
            cause_filter=unknown if cause.filter is None else unit(cause.filter),
            info=session.head.info,
            cause_offset=offset,
            plain=plain,
            plain_tissue=tissue,
            plain_cause=place,
        )

    def turned(self, sign: int) -> "Details":
        """Return those of the stimulus times this sign."""
        signs = np.array([1 if name == "link" else sign for name in MAPS])
        return replace(self, sample=self.sample.turned(sign), plain=signs[:, None] * self.plain)

    def at(self, sign: int, place: int, source: int) -> Sample:
        """Return the trials with one place's blend as their outcome. ``source`` leads there."""
        sample, shared = self.sample, self.shared[source].astype(float)
        shared = residuals(shared[:, shared.any(axis=0)], sample.dose, sample.adjustment)
        sample = replace(sample, outcome=self.levels[:, sign, place].astype(float), shared=shared)
        if np.isnan(gain := self.gains[sign, place]):
            return sample
        xx, xy, yy = self.moments
        return sample.with_moments(Moments(xx, xy, yy, *self.counts), source, gain)


def _pattern_to_null(links: Links) -> np.ndarray:
    """Return the cause's pattern or, if it has none, that of the source most like its values."""
    if (pattern := links.sources.cause.pattern) is not None:
        return pattern
    return links.sources.patterns[np.abs(links.between.t).argmax()]


def _plain_maps(
    session: Session,
    signals: Signals,
    own: SearchGrid,
    pattern: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the standardised slopes of `MAPS`, the cause's own tissue, and the pattern's place.

    Each place has one beamformer, in its loudest orientation, so no signal is chosen for following
    the cause or the stimulus. For the link, the beamformers null the cause, which would leak in.
    A patch of cortex separates into several sources, so they null all of those.
    """
    links, covs, grid = signals.links, session.trials.covs, signals.bank.grid
    design, sources = links.design, links.sources
    place, of_cause = np.full(3, np.nan), sources.of_cause
    if pattern is not None:
        tissue = Neighbourhood(grid, limits.SAME_PLACE).around(pattern, covs.mean)
        place, of_cause = own.to_mni(tissue.centre), of_cause | tissue.holds(sources.patterns)

    def standardised(values: np.ndarray, nuisance: np.ndarray) -> np.ndarray:
        left = residuals(values, nuisance)
        return left / np.maximum(left.std(axis=0), 1e-12)

    def levels_of(filters: np.ndarray) -> np.ndarray:
        return Beamformers.of_filters(filters).levels(covs)[:, :, 0]

    passing = levels_of(Beamformers.of(covs.mean, grid, own.rows, None, _PLAIN_LOADING).filters())
    dose = standardised(design.dose, design.nuisance)
    response = dose @ standardised(passing, design.nuisance) / len(dose)

    nulling = Beamformers.of(covs.mean, grid, own.rows, pattern, _PLAIN_LOADING).filters()
    identities = signals.bank.identities(nulling, covs.mean)
    leaders, beside = identities.source[: len(nulling)], identities.tissue[: len(nulling)]
    nulling -= nulling @ sources.patterns[of_cause].T @ sources.filters[of_cause]
    levels = standardised(levels_of(nulling), design.adjustment)
    cause, link = standardised(links.cause, design.adjustment), np.empty(len(nulling))
    for leader in np.unique(leaders):
        led = leaders == leader
        link[led] = slopes(levels[:, led], cause, *links.given, links.shared[leader]).estimates
    first = dose @ cause / len(dose)
    to_places = signals.priors.of_beamformers
    return np.array([response, link, first * link]) @ to_places, beside @ to_places, place


# --- One session's paths to every place of the study.

_RECORDED = ("drift", "external")
# What changes its sign with the stimulus's.
_SIGNED = ("first_link", "cause_slope", "cause_response", "responses")
_SIGNED_MAPS = ("total", "reach", "response", TYPICAL, NEARBY)


@dataclass(frozen=True)
class Survey:
    """Standardised slopes, and responses in log amplitude. Each map is (n_signs, n_places)."""

    first_link: float  # the correlation of the stimulus and the cause
    cause_slope: float  # of the cause on the stimulus, in all trials
    reliability: float  # of the cause, between the halves of trials
    measurement_reliability: float  # the same, if only sampling noise counts
    burstiness: float  # of the cause; NaN if it has no waveform
    # link: of the effect on the cause, given the stimulus and what sources share.
    # within: the same slope within trials. units: what takes both to log amplitudes.
    # total: of the effect on the stimulus, and reach is their correlation, and
    # response the same slope in log amplitude. Then the fields
    # of `Blends` that say what leads at a place, the entries of `Breadth.summary`, halves as from
    # `halves_given_cause`, and the estimates of `timing.ROWS`.
    maps: dict[str, np.ndarray]
    cause_response: float
    responses: np.ndarray  # of each separated source; NaN for the cause's own tissue
    cause: np.ndarray  # per trial, as it was given
    variances: np.ndarray  # of each channel, in the band
    cause_place: np.ndarray  # MNI, in metres; NaN if it has no pattern
    target_places: np.ndarray  # the same, in rows; none with no target
    marks: np.ndarray  # as from `marks_of`
    details: Details | None  # a plan needs none
    dof: int
    faults: list[str]  # keys of `FAULTS`
    params: dict[str, Any]
    warnings: list[str]

    @property
    def signature(self) -> Signature:
        """What its recording is known by."""
        return Signature.of(self.cause, self.variances, self.params)

    def turned(self, sign: int) -> "Survey":
        """Return the survey of the stimulus times this sign."""
        numbers = {name: sign * getattr(self, name) for name in _SIGNED}
        maps = self.maps | {name: sign * self.maps[name] for name in _SIGNED_MAPS}
        params = dict(self.params)
        if "conditions" in params:
            params["conditions"] = params["conditions"][::sign]
            params["contrast"] = against(params["conditions"])
        details = self.details and self.details.turned(sign)
        return replace(self, **numbers, maps=maps, details=details, params=params)


def check_session(
    epochs: Any,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    places: SearchGrid,
    shared_head: mne.Forward,
    options: Options,
) -> Job[Survey]:
    """Check a session for a survey at the shared head's places. It may have a head of its own."""
    check_epochs(epochs)
    if options.forward is None:
        options = replace(options, forward=head_for(epochs.info, options.picks, shared_head))
    head, subjects_dir = options.forward, options.subjects_dir
    own = places if head is shared_head else SearchGrid.of(head, subjects_dir)
    if not own.own_mri:
        warn(source_space.no_mri(head, subjects_dir))
    load = Load(n_dipoles=N_ORIENTATIONS * len(places.rows))
    request = check_request(epochs, stim, v, fmin, fmax, options, load)
    target = check_target(request)

    def run() -> Survey:
        session = read_sessions(request)[0]
        links = session.links(in_study=True)
        found = survey(session, links, own, places.mni)
        if target is None:
            return found
        target.refuse_own_trials(session, links)
        named = own.to_mni(target.places(session.head.match(head).grid, session.trials))
        return replace(found, target_places=named, params=found.params | {"target": target.words})

    return Job((request, own, places.mni, options.external, target), run)


def survey(
    session: Session,
    links: Links,
    own: SearchGrid,
    places: np.ndarray,
    detailed: bool = True,
) -> Survey:
    """Measure the paths to these MNI places. ``own`` are those of the session's head."""
    design = links.design
    doubts = session.faults(design)
    _check_design(session, design)
    with single_threaded():
        signals = Signals.of(session, links, own, places)
        found = _measure(session, design, signals)
        found["details"] = Details.of(session, signals, own) if detailed else None
    faults = ["too_early"] if session.trials.precedes_cause else []
    faults += ["artefact"] if links.sources.cause_artefact else []
    faults += doubts
    params = session.options.named(_RECORDED) | {"n_channels": session.head.info["nchan"]}
    params |= {"n_trials": len(session.trials), "runs": session.experiment.layout.runs is not None}
    params |= {"unloaded": session.can_unload, "allowed_for": design.allowed_for}
    params |= {
        "contrast": session.experiment.contrast.words,
        "within_trials": signals.links.has_within,
    }
    told = [key for key in faults if key not in ("faint", "missed")]  # no faults by themselves
    return Survey(
        **found,
        faults=faults,
        params=session.params | params,
        warnings=session.warnings + [FAULTS[key].text for key in told],
    )


def _check_design(session: Session, design: Design) -> None:
    stim = session.trials.stim
    if stim.shape[1] > 1:
        raise ValueError(
            f"stim has {stim.shape[1] + 1} categories, but paths are averaged over participants "
            "along one contrast. Keep two conditions, or give each a number."
        )
    if (dof := len(stim) - span(stim, design.adjustment).shape[1] - 1) < limits.LEAST_DOF:
        raise ValueError(
            f"epochs has too few trials: {len(stim)} leave {dof} degrees of freedom after the "
            f"stimulus, the cause, runs and covariates, and {limits.LEAST_DOF} are needed."
        )
    if np.abs(residuals(stim, design.nuisance)).max() < 1e-9:
        raise ValueError("stim does not vary within runs, so their means take its effect away.")


def _measure(session: Session, design: Design, signals: Signals) -> dict[str, Any]:
    """Return the measured fields of a survey."""
    trials, nuisance = session.trials, design.adjustment
    sources, cause = signals.links.sources, signals.links.sources.cause
    stim, level = (zscore(residuals(x, nuisance)) for x in (trials.stim[:, 0], cause.level))
    step = residuals(trials.stim[:, 0], nuisance).std(ddof=1)  # of the z-scores here
    given = trials.stim, nuisance, signals.shared
    reliable = reliabilities(cause, trials.cause_band, lambda values: values, *given)
    every = Breadth.of(sources, signals.links.total.times(step))
    return {
        "first_link": first_correlation(cause.level, design)[0],
        "cause_slope": float(stim @ level / (stim @ stim)),
        "reliability": float(reliable.split_half.estimate),
        "measurement_reliability": float(reliable.measurement.estimate),
        "burstiness": float(burstiness(cause.spectra, trials.cause_band, *given[:2]).estimate),
        "maps": path_maps(signals, every, stim, nuisance),
        "cause_response": float(step * signals.links.first.estimate),
        "responses": np.where(sources.of_cause, np.nan, every.responses),
        "cause": trials.cause,
        "variances": np.diag(trials.covs.mean).copy(),
        "cause_place": signals.bank.cause_place,
        "target_places": np.empty((0, 3)),
        "marks": marks_of(trials),
        "dof": signals.dof,
    }
