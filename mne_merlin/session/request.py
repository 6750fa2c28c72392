"""Check every argument of an analysis, before any of its data are read."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.beamformer import Beamformer

from ..head import geometry
from ..head.dipoles import DipoleGrid, Site
from ..head.geometry import head_grids, is_enforced
from ..head.leadfield import Heads, template_forward
from ..head.pointing import is_position, row_at, site_of, to_head
from ..head.region import CauseRegion, region_site
from ..inputs import channels, columns, filters, recording
from ..inputs.bands import effect_and_cause
from ..inputs.events import Events, original_events
from ..inputs.memory import MAX_RUNS, Load, check_memory
from ..inputs.options import FRAMES
from ..signals.spectra import Band
from ..sources.settings import Settings, search_settings
from ..sources.tissue import Neighbourhood
from ..stats.design import strata_of
from ..stats.randomisation import design_faults
from ..utils.isolation import own_info
from ..utils.messages import check_count, check_option, collected_warnings, warn
from ..utils.privacy import anonymous
from ..verdict.findings import design_warning


class Experiment(NamedTuple):
    """All that is known of the trials without their data. `Request` describes the fields."""

    rows: columns.Rows
    stim: np.ndarray
    contrast: columns.Contrast
    covariates: np.ndarray
    blocks: np.ndarray | None
    runs: np.ndarray | None
    by: list[Any] | None
    events: Events
    faults: list[str]

    @classmethod
    def of(
        cls, epochs: mne.BaseEpochs, given: mne.BaseEpochs, stim: Any, options: Mapping[str, Any]
    ) -> "Experiment":
        """Check the values per trial. The epochs were ``given`` before bad ones were dropped."""
        columns.check_enough(len(epochs))
        rows = columns.Rows.of(epochs, given)
        coded, contrast = columns.labelled_stimulus(rows, stim)
        covariates = columns.nuisance(rows, options["covariates"], coded)
        blocks, runs = (columns.grouping(rows, n, options.get(n)) for n in ("blocks", "runs"))
        by = columns.second_factor(rows, options.get("by"))
        events, faults = original_events(rows, stim, coded), []
        if "drift" in options:  # a fit tests nothing
            faults = design_faults(
                coded, strata_of(runs, blocks, len(coded)), events, options["drift"]
            )
        return cls(rows, coded, contrast, covariates, blocks, runs, by, events, faults)


@dataclass(frozen=True)
class Request:
    """The arguments as arrays, with one row for each epoch that is kept."""

    epochs: mne.BaseEpochs  # of our own, with the bad ones dropped
    info: mne.Info  # the analysed channels
    bands: list[Band]  # in which effects are sought
    cause_band: Band
    settings: Settings
    v: np.ndarray | None
    region: CauseRegion | None  # from which v is still to be learnt
    heads: Heads
    grid: DipoleGrid | None  # in which places are reported
    site: Site | None  # where a beamformer or a region asks for the cause
    adapts: bool  # whether the cause is the source there, whatever v passes
    cause: np.ndarray | None  # given in place of v
    stim: np.ndarray  # (n_trials, n_contrasts)
    events: Events
    contrast: columns.Contrast
    rows: columns.Rows  # by which further values are aligned
    covariates: np.ndarray
    blocks: np.ndarray | None
    runs: np.ndarray | None
    by: list[Any] | None  # each trial's level of a second factor
    faults: list[str]  # keys in `FAULTS`, of what is wrong with the design
    warnings: list[str]

    @property
    def has_placed_filter(self) -> bool:
        """Whether the cause is given by a filter that can be compared with the sources there."""
        return self.v is not None and self.grid is not None

    def announce(self) -> None:
        """Say, before any long work, that no chain can be supported under this design."""
        for key in self.faults:
            warn(design_warning(key))


def check_request(
    epochs: Any,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    options: Mapping[str, Any],
    load: Load | None = None,
) -> Request:
    """Return the request for one band, or raise. ``load`` is what else must fit in memory."""
    band, cause_band = effect_and_cause(epochs, fmin, fmax, options)
    return check_request_in(epochs, stim, v, [band], cause_band, options, load or Load())


def check_request_in(
    given: Any,
    stim: Any,
    v: Any,
    bands: list[Band],
    cause_band: Band,
    options: Mapping[str, Any],
    load: Load,
) -> Request:
    """Return the request for effects in any of these bands, or raise."""
    settings = search_settings(options)
    check_option("coord_frame", options["coord_frame"], FRAMES)
    v, options = _by_position(v, given.info, options)
    _check_cause_options(v, options)
    columns.check_enough(len(given.events))
    info = own_info(given.info)
    names = channels.good_picks(info, options["picks"])
    settings = _with_channels(settings, info, names, options)
    region = v if isinstance(v, CauseRegion) else None
    beamformer = v if isinstance(v, Beamformer) else None
    if v is not None and region is None:
        choice = options["picks"], options["source"], options["frequency"]
        v = filters.cause_filter(v, info, names, *choice)
    n_coefs = max((1 + band.paper) * band.n_bins for band in bands)  # else in single precision
    check_memory(len(given.events), len(names), n_coefs, load)  # before bad epochs are looked for

    epochs = recording.settled(given)
    experiment = Experiment.of(epochs, given, stim, options)
    rows, runs = experiment.rows, experiment.runs
    cause = columns.numbers(rows, "cause", options["cause"]) if v is None else None
    n_runs = check_count("The number of runs", 0 if runs is None else runs.max() + 1, 0, MAX_RUNS)
    n_columns = experiment.stim.shape[1] + experiment.covariates.shape[1] + n_runs
    check_memory(len(given.events), len(names), n_coefs, load._replace(n_columns=n_columns))

    picked = anonymous(channels.subset(info, names))
    rows.warnings.extend(geometry.model_warnings(picked))
    heads, grid, site = Heads(picked), None, None
    if v is not None or settings.cause_pattern is not None:
        with collected_warnings() as about_the_head:
            grid, site, near = _in_the_head(heads, region or beamformer, settings, options)
        rows.warnings.extend(about_the_head)
        settings = replace(settings, neighbourhood=near)
    return Request(
        epochs=epochs,
        info=picked,
        bands=bands,
        cause_band=cause_band,
        settings=settings,
        v=v if region is None else None,
        region=region,
        heads=heads,
        grid=grid,
        site=site,
        adapts=bool(region or (beamformer and grid and not settings.exact_cause)),
        cause=cause,
        warnings=rows.warnings,
        **experiment._asdict(),
    )


def _by_position(
    v: Any, info: mne.Info, options: Mapping[str, Any]
) -> tuple[Any, Mapping[str, Any]]:
    """Turn a position into a region around it or, within a beamformer, into its row."""
    forward, frame = options["forward"], (options["coord_frame"], options.get("subjects_dir"))
    if isinstance(v, Beamformer) and np.ndim(options["source"]):
        return v, {**options, "source": row_at(v, options["source"], "source", forward, *frame)}
    if not is_position(
        v, len(channels.good_picks(own_info(info), options["picks"])), info["nchan"]
    ):
        return v, options
    head = template_forward(info) if forward is None else forward
    return CauseRegion(head, to_head(v, "v", head, *frame)), options


def _in_the_head(
    heads: Heads, pointer: Any, settings: Settings, options: Mapping[str, Any]
) -> tuple[DipoleGrid | None, Site | None, Neighbourhood | None]:
    """Return where places are reported, where the cause was asked for, and what is too near it."""
    info, distance, site = heads.info, settings.options["min_distance"], None
    enforced = is_enforced(info, distance)
    grids = head_grids(heads, options["forward"]) if enforced or pointer else None
    if isinstance(pointer, CauseRegion):
        site = region_site(pointer, heads)
    elif pointer and grids:
        site = site_of(pointer, info, grids, options["source"], options["frequency"])
    if grids is None:
        return None if site is None else site.grid, site, None
    near = Neighbourhood(grids.search, float(distance), site) if enforced else None
    return grids.cortex, site, near


def _check_cause_options(v: Any, options: Mapping[str, Any]) -> None:
    if (v is None) == (options["cause"] is None):
        raise ValueError(
            "Give the cause once: either as a spatial filter v, or with v=None as cause=<one value "
            "per trial>."
        )
    if options.get("external") and v is not None:
        raise ValueError("external=True describes a cause given by its values, but v is not None.")
    if isinstance(v, CauseRegion):
        for name in ("cause_pattern", "source", "frequency"):
            if options[name] is not None:
                raise ValueError(
                    f"{name} describes a known cause, but v is a region. Leave it out."
                )
    lagged = options["objective"] == "bp+"
    if v is not None:
        if lagged and not (options["cause_band"] is None and options["cause_window"] is None):
            raise ValueError(
                "objective='bp+' needs the cause and the effect in one band and window, where they "
                "can be coherent. Leave out cause_band and cause_window, or use 'bp'."
            )
        return
    for name in ("cause_band", "cause_window", "source", "frequency"):
        if options[name] is not None:
            raise ValueError(f"{name} says how to measure the cause with v, but v is None.")
    if lagged:
        raise ValueError("objective='bp+' needs the cause's waveform. Pass v, or use 'bp'.")


def _with_channels(
    settings: Settings, info: mne.Info, names: list[str], options: Mapping[str, Any]
) -> Settings:
    if options["search_picks"] is not None:
        searched = set(channels.good_picks(info, options["search_picks"], "search_picks"))
        indices = np.flatnonzero([name in searched for name in names])
        if len(indices) < 2:
            raise ValueError("search_picks must share at least 2 channels with picks.")
        settings = replace(settings, search=indices if len(indices) < len(names) else None)
    if options["cause_pattern"] is not None:
        pattern = filters.cause_pattern(options["cause_pattern"], info, names, options["picks"])
        settings = replace(settings, cause_pattern=pattern / np.abs(pattern).max())
    return settings
