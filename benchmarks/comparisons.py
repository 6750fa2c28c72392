"""Comparisons between the levels of a second factor, and a study's corrected maps."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np
import pandas as pd

import mne_merlin as mm
from mne_merlin.group.across import conclude
from mne_merlin.group.grid import SearchGrid
from mne_merlin.group.survey import Survey, check_session
from mne_merlin.head.anatomy import cortex_vertices, mni_to_head
from mne_merlin.inputs.columns import SessionFactor
from mne_merlin.inputs.options import Options
from mne_merlin.simulation.linking import Link, Rhythms

from . import groups
from .broad import STUDY_DEFAULTS
from .common import VERDICT_ONLY, head, rate, rates
from .filters import OFF, lcmv, place_at
from .motor import MOTOR_BAND
from .recordings import LABORATORIES, NO_TASK, impose, rhythms_for, template
from .runner import Batch, Benchmark, Output, main

LINKED, DIRECT = Link("chain", 0.3, 1.0, 0.0), Link("direct", 0.3, 1.0, 0.0)
ONE_LEVEL, EQUAL, UNEQUAL = "a link at one level", "equal links", "the same, unequal trial counts"
NOISIER = "the same, twice the background at one level"
N_PEOPLE = 10
_APART = 0.06  # m between the two points of a study
_PLANTED = {"power": 0.1, "slope": 1.0}


def _beamformer(epochs: mne.Epochs, truth: Any, forward: mne.Forward, seed: int) -> Any:
    epochs.set_eeg_reference(projection=True)
    place = place_at(OFF, truth, forward, np.random.default_rng([seed, 2]))
    return lcmv(epochs, forward, place, MOTOR_BAND)


def _rows(name: str, design: str, sizes: mm.Mediation) -> list[dict]:
    difference = sizes.contrast("a", "b")
    slope = difference.numbers["cause_outcome"]
    p_values = {"indirect effect": difference.indirect.p, "slope": slope["p"]}
    return [
        {"row": name, "column": f"{design}: {size}", "differs": p <= 0.05}
        for size, p in p_values.items()
    ]


def session(seed: int) -> list[dict]:
    """Compare two levels that are drawn at random, in 170 trials of one recording."""
    forward, rng = template(LABORATORIES[0]), np.random.default_rng([seed, 3])
    rhythms = rhythms_for(LABORATORIES[0], 170, seed, forward)
    linked, truth = impose(rhythms, (LINKED, NO_TASK), seed)
    data, direct = linked.get_data(), impose(rhythms, (DIRECT, NO_TASK), seed)[0].get_data()
    noisier = data + np.roll(rhythms.data, len(data) // 2, axis=0)
    order, rows = rng.permutation(len(data)) / len(data), []
    for name, at_b, share in (
        (ONE_LEVEL, direct, 0.5),
        (EQUAL, data, 0.5),
        (UNEQUAL, data, 0.25),
        (NOISIER, noisier, 0.5),
    ):
        is_b = order < share
        epochs = mne.EpochsArray(np.where(is_b[:, None, None], at_b, data), linked.info)
        v, by = _beamformer(epochs, truth, forward, seed), np.where(is_b, "b", "a")
        found = mm.assess(epochs, truth.stim, v, *MOTOR_BAND, by=by, **VERDICT_ONLY, rng=seed)
        rows += _rows(name, "a session", found.mediation)
    return rows


def study(seed: int) -> list[dict]:
    """Compare two groups of ten, whose rhythms lie near the same two points.

    These are the two steps of `assess_group`, taken apart so that each session is surveyed once.
    """
    forward, rng = template(LABORATORIES[0], "ico3"), np.random.default_rng(seed)
    places, near = SearchGrid.of(forward, None), rng.choice(forward["source_rr"], 2)
    while np.linalg.norm(near[0] - near[1]) < _APART:
        near = rng.choice(forward["source_rr"], 2)
    seeds = range(seed * 2 * N_PEOPLE, (seed + 1) * 2 * N_PEOPLE)
    people = [(own, rhythms_for(LABORATORIES[0], 60, own, forward)) for own in seeds]

    def survey(own: int, rhythms: Rhythms, link: Link, level: str, shuffled: bool) -> Survey:
        epochs, truth = impose(rhythms, (link, NO_TASK), own, near)
        stim = rng.permutation(truth.stim) if shuffled else truth.stim
        given = epochs, stim, _beamformer(epochs, truth, forward, own), *MOTOR_BAND
        by = SessionFactor(level, is_one_label=True)
        return check_session(*given, places, forward, Options(by=by)).run()

    def concluded(surveys: list[Survey]) -> mm.Study:
        members = {number: [number] for number in range(len(surveys))}
        return conclude(dict(enumerate(surveys)), members, {}, places, STUDY_DEFAULTS, rng)

    first, second = people[:N_PEOPLE], people[N_PEOPLE:]
    shorter = [(own, replace(each, data=each.data[:30])) for own, each in second]
    group_a, rows = [survey(*each, LINKED, "a", False) for each in first], []
    for name, others, link in (ONE_LEVEL, second, DIRECT), (UNEQUAL, shorter, LINKED):
        found = concluded(group_a + [survey(*each, link, "b", False) for each in others])
        rows += _rows(name, "two groups of ten", found.mediation)
    shuffled = concluded([survey(*each, LINKED, "a", True) for each in first])
    for kind in "stimulus", "indirect":
        has_one = len(shuffled.test_map(kind, rng=seed).clusters) > 0
        rows.append({"map": kind, "column": "shuffled stimulus: any cluster", "found": has_one})
    return rows


def planted(seed: int) -> list[dict]:
    """Look for a planted effect in each map of a study of ten, who have another head."""
    rng = np.random.default_rng(seed)
    places, sessions = groups.mean_places(rng), []
    for index in range(N_PEOPLE):
        subject = groups.subject(seed, index)
        epochs, truth = groups.participant(places, subject, rng, **_PLANTED, model="bem")
        sessions.append((epochs, "stim", truth.v))
    found = mm.assess_group(sessions, head(), *groups.ALPHA, rng=seed)
    template_points = mni_to_head(cortex_vertices())
    vertex = np.linalg.norm(template_points - places["effect"], axis=1).argmin()
    return [
        {"map": kind, "column": "a planted effect lies in a cluster"}
        | {"found": found.test_map(kind, rng=seed).p.data[vertex, 0] <= 0.05}
        for kind in ("stimulus", "link", "indirect")
    ]


def _differences(*frames: pd.DataFrame) -> pd.DataFrame:
    rows = pd.concat(frames).dropna(subset="row")
    return rates(rows.assign(differs=rows.differs.astype(bool)), "truth", "differs").fillna("")


def _maps(*frames: pd.DataFrame) -> pd.DataFrame:
    rows = pd.concat(frames).dropna(subset="map")
    rows = rows.assign(found=rows.found.astype(bool))
    return rows.pivot_table("found", "map", "column", rate, sort=False).fillna("")


def outputs(seeds: range) -> list[Output]:
    """Studies get two fifths of the seeds."""
    fewer = [(seed,) for seed in seeds[: 2 * len(seeds) // 5]]
    alone, across = Batch(session, [(seed,) for seed in seeds]), Batch(study, fewer)
    return [
        Output("comparisons_levels.md", _differences, [alone, across]),
        Output("comparisons_maps.md", _maps, [Batch(planted, fewer), across]),
    ]


BENCHMARK = Benchmark(outputs, 40)

if __name__ == "__main__":
    main([BENCHMARK])
