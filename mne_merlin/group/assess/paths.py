"""One session's paths to every place, with the adjustments and the checks of `assess`."""

import numpy as np

from ...core.linear import residuals, slopes, zscore
from ...core.measuring.trials import Trials
from ...stats import direction, timing
from ...stats.breadth import Breadth
from ...stats.fluctuation import principal_factors
from ...stats.lags import Lags
from ...stats.paths import PathModel
from .signals import Signals

_N_TIMED = 10  # sources that follow the cause best; the rest count as not coupled to it


def path_maps(
    trials: Trials, signals: Signals, every: Breadth, stim: np.ndarray, nuisance: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the maps of a `Survey`, each as (n_signs, n_places). ``stim`` is z-scored."""
    blends = signals.blends
    levels, units = blends.levels.reshape(len(stim), -1), blends.units.ravel()
    cause = zscore(residuals(signals.cause.level, nuisance))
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
    found |= _lags(trials, signals, stim, nuisance)
    maps = {name: values.reshape(blends.source.shape) for name, values in found.items()}
    return maps | {key: getattr(blends, key) for key in ("tissue", "artefact", "offset", "source")}


def _lags(
    trials: Trials, signals: Signals, stim: np.ndarray, nuisance: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the timing's estimates at each place, as the source that leads there gives them."""
    sources, leaders = signals.sources, signals.blends.source.ravel()
    maps = {name: np.full(len(leaders), np.nan) for name in timing.ROWS}
    for name in timing.COUPLINGS:
        maps[name][:] = 0
    links = slopes(sources.levels, signals.cause.level, nuisance)
    strengths = np.where(sources.coupled, np.inf, np.abs(links.estimates) / links.errors)
    lags = Lags(trials, signals.cause, sources.tissue is not None, stim, nuisance)
    for leader in sorted(set(leaders), key=lambda row: -strengths[row])[:_N_TIMED]:
        rows, _ = lags.measure(sources.filters[leader], sources.levels[:, leader])
        for name, row in rows.items():
            maps[name][leaders == leader] = row.estimate
    return maps


def _halves(signals: Signals, *given: np.ndarray) -> np.ndarray:
    if signals.halves is None:
        return np.full(len(signals.sources.filters), np.nan)
    cause = signals.cause
    return direction.halves_given_cause(signals.halves, cause.level, cause.halves, *given)[0]


def _beside_bystanders(
    signals: Signals,
    every: Breadth,
    cause: np.ndarray,
    response: np.ndarray,
    stim: np.ndarray,
    nuisance: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return each place's link and breadth. The source that leads there is no bystander."""
    sources, leaders = signals.sources, signals.blends.source.ravel()
    levels = signals.blends.levels.reshape(len(stim), -1)
    others = residuals(sources.levels, stim, nuisance)
    maps: dict[str, np.ndarray] = {}
    for leader in np.unique(leaders):
        led, bystanders = leaders == leader, sources.bystanders(leader)
        shared = principal_factors(others[:, bystanders], nuisance.shape[1])
        model = PathModel(cause, stim, nuisance, shared)
        first, link = model.response(cause).estimate, model.link(levels[:, led])
        found = {"link": link.estimate, "link_error": link.error, "mediated": first * link.estimate}
        found["bias"] = first * model.spread(levels[:, led])
        for name, values in (found | every[bystanders].summary(response[led])).items():
            maps.setdefault(name, np.zeros(len(leaders)))[led] = values
    return maps
