"""One session's paths to every place, with the adjustments and the checks of `assess`."""

import numpy as np

from ..core.stats import residuals, slopes, zscore
from ..evidence import breadth, direction
from ..evidence.fluctuation import shared_factors
from .signals import Signals


def path_maps(signals: Signals, stim: np.ndarray, nuisance: np.ndarray) -> dict[str, np.ndarray]:
    """Return the maps of a `Survey`, each as (n_signs, n_places). ``stim`` is z-scored."""
    blends = signals.blends
    total = slopes(blends.levels.reshape(len(stim), -1), stim, nuisance)
    shape = blends.source.shape
    spreads = residuals(blends.levels.reshape(len(stim), -1), nuisance).std(axis=0, ddof=1)
    maps = {
        "total": total.estimates.reshape(shape),
        "total_error": total.errors.reshape(shape),
        "reach": (total.estimates / np.maximum(spreads, 1e-12)).reshape(shape),
        "response": total.estimates.reshape(shape) * blends.units,
    }
    for source in np.unique(blends.source):
        led = blends.source == source
        found = _beside(
            signals, source, blends.levels[:, led], maps["response"][led], stim, nuisance
        )
        for name, values in found.items():
            maps.setdefault(name, np.zeros(shape))[led] = values
    return maps | {
        name: getattr(blends, name) for name in ("tissue", "artefact", "offset", "source")
    }


def _beside(
    signals: Signals,
    source: int,
    levels: np.ndarray,
    responses: np.ndarray,
    stim: np.ndarray,
    nuisance: np.ndarray,
) -> dict[str, np.ndarray | float]:
    """Measure the places that one separated source leads at, with the others as bystanders."""
    sources, cause = signals.sources, signals.cause
    shared = shared_factors(sources.levels[:, sources.bystanders(source)], stim[:, None], nuisance)
    link = slopes(levels, zscore(residuals(cause.level, nuisance)), stim, nuisance, shared)
    found = breadth.Breadth.of(sources, source, stim, nuisance).summary(responses)
    found |= {"link": link.estimates, "link_error": link.errors, "halves": np.nan}
    if signals.halves is not None:
        found["halves"] = direction.halves_given_cause(
            signals.halves[:, source], cause.level, cause.halves, stim, nuisance
        ).estimate
    return found
