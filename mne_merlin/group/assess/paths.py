"""One session's paths to every place, with the adjustments and the checks of `assess`."""

import numpy as np

from ...core.linear import residuals, slopes, span, zscore
from ...core.measuring.trials import Trials
from ...stats import direction, timing
from ...stats.breadth import Breadth
from ...stats.fluctuation import principal_factors
from ...stats.lags import Lags
from .signals import Signals

_N_TIMED = 10  # sources that follow the cause best; the rest count as not coupled to it


def path_maps(
    trials: Trials, signals: Signals, every: Breadth, stim: np.ndarray, nuisance: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the maps of a `Survey`, each as (n_signs, n_places). ``stim`` is z-scored."""
    blends = signals.blends
    levels = blends.levels.reshape(len(stim), -1)
    total = slopes(levels, stim, nuisance)
    spreads = residuals(levels, nuisance).std(axis=0, ddof=1)
    response = total.estimates * blends.units.ravel()
    found = {
        "total": total.estimates,
        "total_error": total.errors,
        "reach": total.estimates / np.maximum(spreads, 1e-12),
        "response": response,
        "halves": _halves(signals, stim, nuisance)[blends.source],
    }
    found |= _beside_bystanders(signals, every, levels, response, stim, nuisance)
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
    levels: np.ndarray,
    response: np.ndarray,
    stim: np.ndarray,
    nuisance: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return each place's link and breadth. The source that leads there is no bystander."""
    sources, leaders = signals.sources, signals.blends.source.ravel()
    cause = zscore(residuals(signals.cause.level, nuisance))
    cause, levels, others = (residuals(x, stim, nuisance) for x in (cause, levels, sources.levels))
    n_given = span(stim, nuisance).shape[1] - 1
    maps: dict[str, np.ndarray] = {}
    for leader in np.unique(leaders):
        led, bystanders = leaders == leader, sources.bystanders(leader)
        shared = principal_factors(others[:, bystanders], nuisance.shape[1])
        link = slopes(levels[:, led], cause, shared)
        errors = link.errors * np.sqrt(link.dof / (link.dof - n_given))
        found = every[bystanders].summary(response[led])
        for name, values in (found | {"link": link.estimates, "link_error": errors}).items():
            maps.setdefault(name, np.zeros(len(leaders)))[led] = values
    return maps
