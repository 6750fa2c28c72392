"""How often a task that moves much of the brain passes for a chain, and hides a true one."""

import itertools
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import mne
import numpy as np
import pandas as pd

import mne_merlin as mm
from mne_merlin.group.assess.conclusion import conclude
from mne_merlin.group.assess.search_grid import SearchGrid
from mne_merlin.group.assess.survey import check_session
from mne_merlin.simulation.broad import BroadEffect
from mne_merlin.simulation.components import choose_pair
from mne_merlin.simulation.linking import Link
from mne_merlin.simulation.rhythms import Rhythms

from .common import VERDICT_ONLY, arguments, at_rest_for, background_for, collect, rate, write_table
from .motor import MOTOR_BAND

_NO_LINK, _NO_TASK = Link("none", 0.0, 1.0, 0.0), BroadEffect(None, 0.0, 0.0)
NULLS = {
    "global": (_NO_LINK, BroadEffect("global", 0.2, 0.0)),
    "graded": (_NO_LINK, BroadEffect("graded", 0.2, 0.0)),
    "one lobe": (_NO_LINK, BroadEffect("lobe", 0.2, 0.0)),
    "uneven": (_NO_LINK, BroadEffect("uneven", 0.2, 0.0)),
    "reversed": (Link("reversed", 0.3, 1.0, 0.0), _NO_TASK),
}
CHAIN = Link("chain", 0.3, 1.0, 0.0), BroadEffect("several", 0.3, 0.0)
LABORATORIES = ("64 channels", "19 channels")
# The trials' length in seconds, by their number, so that each recording holds them.
DURATIONS = {
    "64 channels": {40: 4.0, 60: 4.0, 170: 4.0, 1000: 0.7},
    "19 channels": {40: 4.0, 60: 2.5, 170: 0.98, 1000: 0.98},
}
GROUP_SIZES = (10, 20, 30)
EXPLORED = [(4.0, 8.0), MOTOR_BAND, (30.0, 45.0)]
_EXPLORED_ROWS = ("global", "one lobe", "reversed")
_DEFAULTS = {"alpha": 0.05, "bursts_are_noise": False, "n_bootstrap": 500}
_APART = 0.06  # m between the points that a study's pairs lie nearest to


def rhythms_for(laboratory: str, n_trials: int, seed: int) -> Rhythms:
    """Separate a stretch of this seed's subject, or of the next if it has no pair to link.

    A recording that is too short is repeated.
    """
    recording = background_for if laboratory == LABORATORIES[0] else at_rest_for
    rng = np.random.default_rng(seed)
    for turn in itertools.count(seed):
        epochs = recording(turn, DURATIONS[laboratory][n_trials])
        found = Rhythms.of(epochs, *MOTOR_BAND, min(n_trials, len(epochs)), None, rng)
        with suppress(ValueError):
            choose_pair(found.components.patterns, found.grid, None, rng)
            break
    return replace(found, data=found.data[np.arange(n_trials) % len(found.data)])


def session(rhythms: Rhythms, scenario: tuple, seed: int, near: Any = None) -> tuple[Any, ...]:
    """Do what `link_sources` does, but let all scenarios share one separation."""
    link, task = scenario
    own = replace(rhythms, data=rhythms.data.copy())
    epochs, truth = link.impose(own, task, np.random.default_rng([seed, 1]), near)
    return epochs, "stim", truth.v


def nulls(laboratory: str, n_trials: int, seed: int) -> list[dict]:
    """Assess every null in one stretch of a recording, and explore the shortest."""
    rhythms, rows = rhythms_for(laboratory, n_trials, seed), []
    for name, scenario in NULLS.items():
        made = session(rhythms, scenario, seed)
        found = {f"{n_trials:,} trials": mm.assess(*made, *MOTOR_BAND, **VERDICT_ONLY, rng=seed)}
        if n_trials == 60 and name in _EXPLORED_ROWS:
            found["explore"] = mm.explore(*made, MOTOR_BAND, EXPLORED, **VERDICT_ONLY, rng=seed)
        rows += [{"row": name, "column": key, "supported": bool(found[key])} for key in found]
    return [row | {"laboratory": laboratory} for row in rows]


def chain(laboratory: str, n_trials: int, seed: int) -> list[dict]:
    """Assess a chain among rhythms that the stimulus moves as much."""
    made = session(rhythms_for(laboratory, n_trials, seed), CHAIN, seed)
    found = mm.assess(*made, *MOTOR_BAND, **VERDICT_ONLY, rng=seed)
    return [{"row": laboratory, "column": f"{n_trials} trials", "supported": found.supported}]


@cache
def _head(laboratory: str) -> mne.Forward:
    return mm.template_forward(rhythms_for(laboratory, 60, 0).info, spacing="ico3")


def studies(laboratory: str, seed: int) -> list[dict]:
    """Test each null in 10, 20 and 30 participants, whose pairs lie near the same two points.

    These are the two steps of `assess_group`, taken apart so that each session is surveyed once.
    """
    head, rng, rows = _head(laboratory), np.random.default_rng(seed), []
    places, near = SearchGrid.of(head, None), rng.choice(head["source_rr"], 2)
    while np.linalg.norm(near[0] - near[1]) < _APART:
        near = rng.choice(head["source_rr"], 2)
    seeds = range(seed * GROUP_SIZES[-1], (seed + 1) * GROUP_SIZES[-1])
    people = {own: rhythms_for(laboratory, 40, own) for own in seeds}
    for name, scenario in NULLS.items():
        made = (session(rhythms, scenario, own, near) for own, rhythms in people.items())
        surveys = [check_session(*each, *MOTOR_BAND, places, head, None).run() for each in made]
        for size in GROUP_SIZES:
            members = {number: [number] for number in range(size)}
            study = conclude(dict(zip(members, surveys)), members, {}, places, _DEFAULTS, rng)
            rows.append({"row": name, "column": f"{size} people", "supported": study.supported})
    return [row | {"laboratory": laboratory} for row in rows]


def _table(rows: pd.DataFrame, label: str) -> pd.DataFrame:
    """Return the rates, and the counts by laboratory under them."""
    table = rows.pivot_table("supported", "row", "column", aggfunc=rate, sort=False)
    if "laboratory" in rows:
        counts = rows.pivot_table("supported", "laboratory", "column", _count, sort=False)
        table = pd.concat([table, counts.rename("all rows, {}".format)])
    return table.rename_axis(label)


def _count(outcomes: pd.Series) -> str:
    return f"{outcomes.sum()} of {len(outcomes)}"


def main() -> None:
    """Run the benchmark. Each row of false claims takes half of its data from each laboratory."""
    args = arguments(__doc__, 100)
    half = args.seeds[: len(args.seeds) // 2]
    tasks = [(lab, 170, seed) for lab in LABORATORIES for seed in args.seeds]
    write_table(_table(collect(chain, tasks, args.jobs), "recordings"), args.out / "broad_power.md")

    tasks = [(lab, count, s) for count in (60, 170, 1000) for lab in LABORATORIES for s in half]
    table = _table(collect(nulls, tasks, args.jobs), "no chain")
    table["explore, 60 trials"] = table.pop("explore")
    write_table(table, args.out / "broad_nulls.md")

    tasks = [(lab, seed) for seed in args.seeds[: len(args.seeds) // 5] for lab in LABORATORIES]
    table = _table(collect(studies, tasks, args.jobs), "no chain")
    write_table(table, args.out / "broad_groups.md")


if __name__ == "__main__":
    main()
