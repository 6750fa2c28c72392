"""How often a task that moves much of the brain passes for a chain, and hides a true one.

With 64 channels, 60 and 170 trials last 4 s, and 1,000 last 0.7 s. With 19 channels, 60 last 2.5 s
and the others 1 s; for 1,000, each is used five or six times with a new stimulus. `explore`
searches 4-8, 8-30 and 30-45 Hz.

In a study, the subjects serve in turn, each time with another stretch of data and another stimulus.
The smaller studies are subsets of the largest.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import mne_merlin as mm
from mne_merlin.group.across import conclude
from mne_merlin.group.grid import SearchGrid
from mne_merlin.group.survey import check_session
from mne_merlin.inputs.options import Options
from mne_merlin.simulation.linking import BroadEffect, Link, Rhythms

from .common import VERDICT_ONLY, outcome, rates
from .motor import MOTOR_BAND
from .recordings import LABORATORIES, NO_LINK, NO_TASK, impose, rhythms_for, template
from .runner import Batch, Benchmark, Output, main
from .switches import judged_study

NULLS = {
    "global": (NO_LINK, BroadEffect("global", 0.2, 0.0)),
    "graded": (NO_LINK, BroadEffect("graded", 0.2, 0.0)),
    "one lobe": (NO_LINK, BroadEffect("lobe", 0.2, 0.0)),
    "uneven": (NO_LINK, BroadEffect("uneven", 0.2, 0.0)),
    "reversed": (Link("reversed", 0.3, 1.0, 0.0), NO_TASK),
}
CHAIN = Link("chain", 0.3, 1.0, 0.0), BroadEffect("several", 0.3, 0.0)
GROUP_SIZES = (10, 20, 30)
EXPLORED = [(4.0, 8.0), MOTOR_BAND, (30.0, 45.0)]
_EXPLORED_ROWS = ("global", "one lobe", "reversed")
STUDY_DEFAULTS = {"alpha": 0.05, "bursts_are_noise": False, "n_bootstrap": 500}
_APART = 0.06  # m between the points that a study's pairs lie nearest to


def _repeated(laboratory: str, n_trials: int, seed: int) -> Rhythms:
    """A recording that is too short is repeated."""
    found = rhythms_for(laboratory, n_trials, seed)
    return replace(found, data=found.data[np.arange(n_trials) % len(found.data)])


def session(rhythms: Rhythms, scenario: tuple, seed: int, near: Any = None) -> tuple[Any, ...]:
    """Return the epochs, the stimulus and the true filter."""
    epochs, truth = impose(rhythms, scenario, seed, near)
    return epochs, "stim", truth.v


def nulls(laboratory: str, n_trials: int, seed: int) -> list[dict]:
    """Assess every null in one stretch of a recording, and explore the shortest."""
    rhythms, rows = _repeated(laboratory, n_trials, seed), []
    for name, scenario in NULLS.items():
        made = session(rhythms, scenario, seed)
        found = {f"{n_trials:,} trials": mm.assess(*made, *MOTOR_BAND, **VERDICT_ONLY, rng=seed)}
        if n_trials == 60 and name in _EXPLORED_ROWS:
            found["explore"] = mm.explore(*made, MOTOR_BAND, EXPLORED, **VERDICT_ONLY, rng=seed)
        rows += [{"row": name, "column": key, "supported": bool(found[key])} for key in found]
    return [row | {"laboratory": laboratory} for row in rows]


def chain(laboratory: str, n_trials: int, seed: int) -> list[dict]:
    """Assess a chain among rhythms that the stimulus moves as much."""
    made = session(_repeated(laboratory, n_trials, seed), CHAIN, seed)
    found = mm.assess(*made, *MOTOR_BAND, **VERDICT_ONLY, rng=seed)
    return [{"row": laboratory, "column": f"{n_trials} trials"} | outcome(found)]


def studies(laboratory: str, seed: int) -> list[dict]:
    """Test each null in 10, 20 and 30 participants, whose pairs lie near the same two points.

    These are the two steps of `assess_group`, taken apart so that each session is surveyed once.
    """
    head, rng, rows = template(laboratory, "ico3"), np.random.default_rng(seed), []
    places, near = SearchGrid.of(head, None), rng.choice(head["source_rr"], 2)
    while np.linalg.norm(near[0] - near[1]) < _APART:
        near = rng.choice(head["source_rr"], 2)
    seeds = range(seed * GROUP_SIZES[-1], (seed + 1) * GROUP_SIZES[-1])
    people = {own: _repeated(laboratory, 40, own) for own in seeds}
    for name, scenario in NULLS.items():
        made = (session(rhythms, scenario, own, near) for own, rhythms in people.items())
        surveys = [
            check_session(*each, *MOTOR_BAND, places, head, Options()).run() for each in made
        ]
        for size in GROUP_SIZES:
            members = {number: [number] for number in range(size)}
            given = dict(zip(members, surveys)), members, {}, places, STUDY_DEFAULTS, rng
            _, judged = judged_study(partial(conclude, *given))
            rows.append({"row": name, "column": f"{size} people"} | judged)
    return [row | {"laboratory": laboratory} for row in rows]


def _table(label: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rates, and the counts by laboratory under them."""
    table = rates(rows, label)
    if "laboratory" in rows:
        counts = rows.pivot_table("supported", "laboratory", "column", _count, sort=False)
        table = pd.concat([table, counts.rename("all rows, {}".format)])
    return table.rename_axis(label)


def _count(outcomes: pd.Series) -> str:
    return f"{outcomes.sum()} of {len(outcomes)}"


def _nulls_table(rows: pd.DataFrame) -> pd.DataFrame:
    table = _table("no chain", rows)
    table["explore, 60 trials"] = table.pop("explore")
    return table


def outputs(seeds: range) -> list[Output]:
    """Each row of false claims takes half of its data from each laboratory."""
    half, few = seeds[: len(seeds) // 2], seeds[: len(seeds) // 8]
    chains = Batch(chain, [(lab, 170, seed) for lab in LABORATORIES for seed in seeds])
    alone = [(lab, count, s) for count in (60, 170, 1000) for lab in LABORATORIES for s in half]
    groups = Batch(studies, [(lab, seed) for seed in few for lab in LABORATORIES])
    return [
        Output("broad_power.md", partial(_table, "recordings"), [chains]),
        Output("broad_nulls.md", _nulls_table, [Batch(nulls, alone)]),
        Output("broad_groups.md", partial(_table, "no chain"), [groups]),
    ]


BENCHMARK = Benchmark(outputs, 40)

if __name__ == "__main__":
    main([BENCHMARK])
