"""When an evoked response hides the effect, whether a fit warns, and whether the remedy works."""

import mne
import numpy as np
import pandas as pd

import mne_merlin as mm

from .planted import HIT
from .runner import Batch, Benchmark, Output, main
from .scenarios import make_case

PLACES = {"the effect": "effect", "the cause": "cause", "a third source": "direct"}
SIZES = (1, 3, 10, 100)  # the response's band power over the trial, in units of a source's


def _response(case: tuple, source: str) -> np.ndarray:
    """Return a half-second burst in the band, at one source and with a source's power."""
    epochs, truth, _, band, _ = case
    burst = np.exp(-0.5 * ((epochs.times - 0.8) / 0.12) ** 2)
    burst *= np.sin(2 * np.pi * (np.mean(band) * epochs.times + 4 * (epochs.times - 0.8) ** 2))
    response = np.outer(truth.patterns[source], burst)
    return response * np.sqrt(0.1 * np.sum(truth.scales**2) / response.var(axis=1).sum())


def run(seed: int) -> list[dict]:
    """Add responses of each size, at each place, to one data set."""
    case, rows = make_case("standard", seed), []
    for place, source in PLACES.items():
        for size in SIZES:
            data = case.epochs.get_data() + np.sqrt(size) * _response(case, source)
            epochs = mne.EpochsArray(data, case.epochs.info)
            given = case.truth.stim, case.v, *case.band
            found = mm.fit_epochs(epochs, *given)
            mended = mm.fit_epochs(epochs.subtract_evoked(), *given)
            rows.append(
                {
                    "response at": place,
                    "its power": size,
                    "hit": case.truth.similarity(found.pattern) > HIT,
                    "warned": any("evoked" in text for text in found.warnings),
                    "hit after subtract_evoked": case.truth.similarity(mended.pattern) > HIT,
                }
            )
    return rows


def _table(rows: pd.DataFrame) -> pd.DataFrame:
    rows.insert(4, "missed, unwarned", ~rows.hit & ~rows.warned)
    return rows.groupby(["response at", "its power"], sort=False).mean().map("{:.0%}".format)


def outputs(seeds: range) -> list[Output]:
    """Return the one table."""
    return [Output("evoked.md", _table, [Batch(run, [(seed,) for seed in seeds])])]


BENCHMARK = Benchmark(outputs, 20)

if __name__ == "__main__":
    main([BENCHMARK])
