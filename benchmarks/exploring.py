"""How often explore finds the right band and window, and how often it claims a false effect.

There are 80 trials, a cause at 55-79 Hz, and other sources at 15-28 Hz. Of the four windows of 1 s,
the effect is active in all, but follows the cause in only one.
"""

from typing import Any

import mne
import numpy as np
import pandas as pd

import mne_merlin as mm

from .common import (
    VERDICT_ONLY,
    background_for,
    rate,
)
from .motor import MOTOR_BAND
from .planted import HIT
from .runner import Batch, Benchmark, Output, main
from .scenarios import GAMMA, make_case

BANDS = [(4.0, 8.0), (8.0, 13.0), (15.0, 28.0), (30.0, 45.0), GAMMA]
WINDOWS = [(0.0, 1.0), (1.0, 2.0), (2.0, 3.0), (3.0, 4.0)]
N_TRIALS = 80


def session(seed: int, band: tuple[float, float] = BANDS[2], **options: Any) -> tuple[Any, ...]:
    """Plant a gamma cause, and the rest of the standard network in another band."""
    case = make_case("standard", seed, band=band, cause_band=GAMMA, n_trials=N_TRIALS, **options)
    return case.epochs, case.truth, case.forward


def _row(found: mm.Exploration, truth: Any = None, **cell: float) -> list[dict]:
    """A find is right if the best cell is the planted one, with the planted pattern."""
    fit = found.best.result.params
    placed = all(abs(fit[key] - value) < 0.01 for key, value in cell.items())
    hit = truth is not None and truth.similarity(found.best.result.pattern) > HIT
    right = found.supported and placed and hit
    return [{"supported": found.supported, "right": right, "once": len(found.sources) == 1}]


def _explore(epochs: mne.Epochs, v: Any, seed: int, *cells: Any) -> mm.Exploration:
    return mm.explore(epochs, "stim", v, *cells, **VERDICT_ONLY, rng=seed)


def _region(truth: Any, forward: mne.Forward, seed: int) -> mm.CauseRegion:
    """Return a region whose centre is 1 cm off the cause."""
    direction = np.random.default_rng(seed).standard_normal(3)
    centre = truth.positions["cause"] + 0.01 * direction / np.linalg.norm(direction)
    return mm.CauseRegion(forward, centre)


def in_a_band(seed: int, learnt: bool = False, **options: Any) -> list[dict]:
    """Explore five bands."""
    epochs, truth, forward = session(seed, **options)
    v = _region(truth, forward, seed) if learnt else truth.v
    return _row(_explore(epochs, v, seed, GAMMA, BANDS), truth, fmin=BANDS[2][0])


def in_a_window(seed: int, **options: Any) -> list[dict]:
    """Explore four windows of the right band."""
    window = WINDOWS[seed // 6 % 4]
    epochs, truth, _ = session(seed, effect_window=window, **options)
    return _row(_explore(epochs, truth.v, seed, GAMMA, BANDS[2:3], WINDOWS), truth, tmin=window[0])


def linked(seed: int, link: str) -> list[dict]:
    """Explore five bands of real rhythms, of which the stimulus scales one or two."""
    epochs, truth = mm.simulation.link_sources(
        background_for(seed), *MOTOR_BAND, link=link, n_trials=N_TRIALS, rng=seed
    )
    return _row(_explore(epochs, truth.v, seed, MOTOR_BAND, BANDS), truth)


EFFECTS = {
    "15–28 Hz, among five bands": (in_a_band, {}),
    "the same, with a learnt cause": (in_a_band, {"learnt": True}),
    "1 s, among four windows": (in_a_window, {}),
}
NULLS = {
    "five bands": (in_a_band, {"link": "none"}),
    "four windows": (in_a_window, {"link": "none"}),
    "five bands, with a learnt cause": (in_a_band, {"link": "none", "learnt": True}),
    "linked real sources, no link": (linked, {"link": "none"}),
    "linked real sources, a direct effect": (linked, {"link": "direct"}),
}


def run(name: str, seed: int) -> list[dict]:
    """Run one data set of a row."""
    function, options = (EFFECTS | NULLS)[name]
    return [{"row": name} | row for row in function(seed, **options)]


def _nulls(rows: pd.DataFrame) -> pd.DataFrame:
    supported = rows.groupby("row", sort=False).supported.apply(rate)
    return supported.to_frame("anything supported").rename_axis("no effect")


def _power(rows: pd.DataFrame) -> pd.DataFrame:
    table, once = _nulls(rows), rows[rows.supported].groupby("row").once.mean()
    table["in the right band and window"] = rows.groupby("row").right.apply(rate)
    table["of those supported, as one source"] = once.map("{:.0%}".format)
    return table.rename_axis("effect")


def outputs(seeds: range) -> list[Output]:
    """Return the tables of power and of false claims."""
    effects, nulls = (
        Batch(run, [(n, s) for n in names for s in seeds]) for names in (EFFECTS, NULLS)
    )
    return [
        Output("exploring_power.md", _power, [effects]),
        Output("exploring_nulls.md", _nulls, [nulls]),
    ]


BENCHMARK = Benchmark(outputs, 20)

if __name__ == "__main__":
    main([BENCHMARK])
