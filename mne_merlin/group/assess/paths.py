"""One session's paths to every place, with the adjustments and the checks of `assess`."""

import numpy as np

from ...core.linear import residuals, slopes, zscore
from ...stats import direction, timing
from ...stats.breadth import Breadth
from ...stats.lags import Lags
from ...stats.links import Links
from ...stats.paths import Path, PathModel
from .signals import Signals

_N_TIMED = 10  # sources that follow the cause best; the rest count as not coupled to it


def path_maps(
    signals: Signals, every: Breadth, stim: np.ndarray, nuisance: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the maps of a `Survey`, each as (n_signs, n_places). ``stim`` is z-scored."""
    blends = signals.blends
    levels, units = blends.levels.reshape(len(stim), -1), blends.units.ravel()
    cause = zscore(residuals(signals.links.cause, nuisance))
    total = PathModel(cause, stim, nuisance, signals.shared).response(levels)
    spreads = residuals(levels, nuisance).std(axis=0, ddof=1)
    found = {
        "total": total.estimate,
        "total_error": total.error,
        "reach": total.estimate / np.maximum(spreads, 1e-12),
        "response": total.estimate * units,
        "halves": _halves(signals, stim, nuisance)[blends.source],
    }
    found |= _beside_bystanders(signals, every, cause, found["response"], stim, nuisance)
    found |= {"indirect": found.pop("mediated") * units, "bias": found["bias"] * units}
    found |= _lags(signals)
    maps = {name: values.reshape(blends.source.shape) for name, values in found.items()}
    return maps | {key: getattr(blends, key) for key in ("tissue", "artefact", "offset", "source")}


def _lags(signals: Signals) -> dict[str, np.ndarray]:
    """Return the timing's estimates at each place, as the source that leads there gives them."""
    links, leaders = signals.links, signals.blends.source.ravel()
    maps = {name: np.full(len(leaders), np.nan) for name in timing.ROWS}
    for name in timing.COUPLINGS:
        maps[name][:] = 0
    strengths, lags = np.where(links.sources.coupled, np.inf, links.scores()[0]), Lags(links)
    for leader in sorted(set(leaders), key=lambda row: -strengths[row])[:_N_TIMED]:
        for name, row in lags.measure(leader)[0].items():
            maps[name][leaders == leader] = row.estimate
    return maps


def _halves(signals: Signals, *given: np.ndarray) -> np.ndarray:
    sources = signals.links.sources
    if (halves := sources.halves(slice(None))) is None:
        return np.full(len(sources), np.nan)
    of_cause = sources.trials.band.halves(sources.cause.spectra)
    return direction.halves_given_cause(halves, sources.cause.level, of_cause, *given)[0]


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
    maps: dict[str, np.ndarray] = {}
    for leader in np.unique(leaders):
        led, bystanders = leaders == leader, links.sources.bystanders(leader)
        model = PathModel(cause, stim, nuisance, links.shared[leader])
        first, link = model.response(cause).estimate, model.link(levels[:, led])
        if links.shows_within(leader):
            link = link.pooled_with(_within_trials(links, leader, levels[:, led]))
        found = {"link": link.estimate, "link_error": link.error, "mediated": first * link.estimate}
        found["bias"] = first * model.spread(levels[:, led])
        for name, values in (found | every[bystanders].summary(response[led])).items():
            maps.setdefault(name, np.zeros(len(leaders)))[led] = values
    return maps


def _within_trials(links: Links, leader: int, blends: np.ndarray) -> Path:
    """Return the blends' standardised slopes within trials, by their share of this source."""
    assert links.within is not None
    adjustment = links.design.adjustment
    held = slopes(blends, links.sources.levels[:, leader], adjustment).estimates
    return links.within.at(leader).times(held * residuals(links.cause, adjustment).std(ddof=1))
