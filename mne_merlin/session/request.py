"""Check every argument of an analysis, before any of its data are read."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.beamformer import Beamformer

from ..head import geometry
from ..head.dipoles import DipoleGrid, Site
from ..head.leadfield import template_forward
from ..head.placing import Head
from ..head.pointing import is_position, row_at, to_head
from ..head.region import CauseRegion
from ..inputs import channels, columns, filters, recording
from ..inputs.bands import effect_and_cause
from ..inputs.events import original_events
from ..inputs.memory import MAX_RUNS, Load, check_memory
from ..inputs.options import Options
from ..signals.spectra import Band
from ..sources.settings import Settings
from ..sources.tissue import Neighbourhood
from ..stats.design import Layout, strata_of
from ..stats.randomisation import design_faults
from ..utils.isolation import own_info
from ..utils.messages import check_count, collected_warnings, warn
from ..utils.parallel import count_workers
from ..utils.privacy import anonymous
from ..verdict.findings import design_warning

_MEMORY_PER_WORKER = 1.3  # in fits: a worker copies its sample of the trials
_MEMORY_PER_BAND = 0.4  # in fits: one more covariance per trial, or its sources' envelopes


class Experiment(NamedTuple):
    """All that is known of the trials without their data, in epochs or in a table."""

    stim: np.ndarray  # (n_trials, n_contrasts)
    contrast: columns.Contrast
    layout: Layout
    faults: list[str]  # keys in `FAULTS`, of what is wrong with the design

    @classmethod
    def of(
        cls, rows: columns.Rows, stim: Any, options: Options, tested: bool = True
    ) -> "Experiment":
        """Check the values per trial. The design needs no check unless it is to be ``tested``."""
        coded, contrast = columns.labelled_stimulus(rows, stim)
        covariates = columns.nuisance(rows, options.covariates, coded)
        blocks = columns.grouping(rows, "blocks", options.blocks)
        runs = columns.grouping(rows, "runs", options.runs)
        by = columns.second_factor(rows, options.by)
        events, strata = original_events(rows, stim, coded), strata_of(runs, blocks, len(coded))
        layout = Layout(events, covariates, blocks, runs, by, rows.covariates, rows.levels)
        faults = design_faults(coded, strata, events, options.drift) if tested else []
        return cls(coded, contrast, layout, faults)


@dataclass(frozen=True)
class Request:
    """The arguments as arrays, with one row for each epoch that is kept."""

    epochs: mne.BaseEpochs  # of our own, with the bad ones dropped
    rows: columns.Rows  # by which further values are aligned. It holds the warnings so far.
    experiment: Experiment
    bands: list[Band]  # in which effects are sought
    cause_band: Band
    settings: Settings
    head: Head  # on the analysed channels
    v: np.ndarray | None
    region: CauseRegion | None  # from which v is still to be learnt
    cause: np.ndarray | None  # given in place of v
    site: Site | None  # where a beamformer or a region asks for the cause
    grid: DipoleGrid | None  # in which the cause is placed
    adapts: bool  # whether the cause is the source there, whatever v passes
    tested: bool  # False for a mere fit

    @property
    def has_placed_filter(self) -> bool:
        """Whether the cause is given by a filter that can be compared with the sources there."""
        return self.v is not None and self.grid is not None

    def announce(self) -> None:
        """Say, before any long work, that no chain can be supported under this design."""
        for key in self.experiment.faults:
            warn(design_warning(key))


def check_effects(options: Options, n_effects: int) -> None:
    """Raise unless the method can find this many effects."""
    if check_count("n_effects", n_effects) > 1 and options.method == "paper":
        raise ValueError("method='paper' cannot separate several effects. Use method='robust'.")
    if options.target is not None and n_effects > 1:
        raise ValueError(f"target names one effect, but n_effects is {n_effects}. Pass 1.")


def check_tests(options: Options, n_effects: int, n_jobs: int | None, n_bands: int = 1) -> Load:
    """Raise unless this many effects can be tested. Return what that holds in memory."""
    if options.n_permutations + 1 < 1 / options.alpha - 1e-9:
        raise ValueError(
            f"n_permutations={options.n_permutations} can never give p <= alpha={options.alpha:g}. "
            f"Raise it to at least {np.ceil(1 / options.alpha):.0f}."
        )
    check_effects(options, n_effects)
    copies = _MEMORY_PER_WORKER * count_workers(n_jobs) + _MEMORY_PER_BAND * n_bands
    return Load(copies, n_resamples=options.n_bootstrap)


def check_request(
    epochs: Any,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    options: Options,
    load: Load | None = None,
    tested: bool = True,
) -> Request:
    """Return the request for one band, or raise. ``load`` is what else must fit in memory."""
    band, cause_band = effect_and_cause(epochs, fmin, fmax, options)
    return check_request_in(epochs, stim, v, [band], cause_band, options, load or Load(), tested)


def check_request_in(
    given: Any,
    stim: Any,
    v: Any,
    bands: list[Band],
    cause_band: Band,
    options: Options,
    load: Load,
    tested: bool = True,
) -> Request:
    """Return the request for effects in any of these bands, or raise."""
    v, options = _by_position(v, given.info, options)
    _check_cause_options(v, options)
    columns.check_enough(len(given.events))
    info = own_info(given.info)
    names = channels.good_picks(info, options.picks)
    settings = _settings(options, info, names)
    pointer = v if isinstance(v, CauseRegion | Beamformer) else None
    region = v if isinstance(v, CauseRegion) else None
    if v is not None and region is None:
        v = filters.cause_filter(v, info, names, options.picks, options.source, options.frequency)
    n_coefs = max((1 + band.paper) * band.n_bins for band in bands)  # else in single precision
    check_memory(len(given.events), len(names), n_coefs, load)  # before bad epochs are looked for

    epochs = recording.settled(given)
    columns.check_enough(len(epochs))
    rows = columns.Rows.of(epochs, given)
    experiment = Experiment.of(rows, stim, options, tested)
    cause = columns.numbers(rows, "cause", options.cause) if v is None else None
    runs, covariates = experiment.layout.runs, experiment.layout.covariates
    n_runs = check_count("The number of runs", 0 if runs is None else runs.max() + 1, 0, MAX_RUNS)
    n_columns = experiment.stim.shape[1] + covariates.shape[1] + n_runs
    check_memory(len(given.events), len(names), n_coefs, load._replace(n_columns=n_columns))

    head = Head(anonymous(channels.subset(info, names)), options.forward, options.subjects_dir)
    rows.warnings.extend(geometry.model_warnings(head.info))
    has_pattern = v is not None or settings.cause_pattern is not None
    enforced = has_pattern and head.enforces(options.min_distance)
    with collected_warnings() as about_the_head:
        grid = head.cortex if enforced or pointer else None
        site = head.site(pointer, options.source, options.frequency) if pointer else None
    rows.warnings.extend(about_the_head)
    if enforced and head.grid is not None:
        near = Neighbourhood(head.grid, float(options.min_distance), site)
        settings = replace(settings, neighbourhood=near)
    return Request(
        epochs=epochs,
        rows=rows,
        experiment=experiment,
        bands=bands,
        cause_band=cause_band,
        settings=settings,
        head=head,
        v=v if region is None else None,
        region=region,
        cause=cause,
        site=site,
        grid=grid,
        adapts=region is not None or (site is not None and not settings.exact_cause),
        tested=tested,
    )


def _by_position(v: Any, info: mne.Info, options: Options) -> tuple[Any, Options]:
    """Turn a position into a region around it or, within a beamformer, into its row."""
    forward, frame = options.forward, (options.coord_frame, options.subjects_dir)
    if isinstance(v, Beamformer) and np.ndim(options.source):
        return v, replace(options, source=row_at(v, options.source, "source", forward, *frame))
    if not is_position(v, len(channels.good_picks(own_info(info), options.picks)), info["nchan"]):
        return v, options
    head = template_forward(info) if forward is None else forward
    return CauseRegion(head, to_head(v, "v", head, *frame)), options


def _check_cause_options(v: Any, options: Options) -> None:
    if (v is None) == (options.cause is None):
        raise ValueError(
            "Give the cause once: either as a spatial filter v, or with v=None as cause=<one value "
            "per trial>."
        )
    if options.external and v is not None:
        raise ValueError("external=True describes a cause given by its values, but v is not None.")
    if isinstance(v, CauseRegion):
        for name in ("cause_pattern", "source", "frequency"):
            if getattr(options, name) is not None:
                raise ValueError(
                    f"{name} describes a known cause, but v is a region. Leave it out."
                )
    lagged = options.objective == "bp+"
    if v is not None:
        if lagged and not (options.cause_band is None and options.cause_window is None):
            raise ValueError(
                "objective='bp+' needs the cause and the effect in one band and window, where they "
                "can be coherent. Leave out cause_band and cause_window, or use 'bp'."
            )
        return
    for name in ("cause_band", "cause_window", "source", "frequency"):
        if getattr(options, name) is not None:
            raise ValueError(f"{name} says how to measure the cause with v, but v is None.")
    if lagged:
        raise ValueError("objective='bp+' needs the cause's waveform. Pass v, or use 'bp'.")


def _settings(options: Options, info: mne.Info, names: list[str]) -> Settings:
    settings = Settings(options)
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
