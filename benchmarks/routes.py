"""The verdict by each route that a user has to the cause, beside the true filter's."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

import mne_merlin as mm
from mne_merlin.simulation.linking import BroadEffect, Link, Rhythms

from .common import VERDICT_ONLY, outcome, rate, rates
from .filters import FAR, OFF, ROUTES, place_at
from .motor import MOTOR_BAND
from .planted import HIT
from .recordings import LABORATORIES, NO_LINK, NO_TASK, impose, rhythms_for, template
from .runner import Batch, Benchmark, Output, main

TRUE = "the true filter"
CHAIN = Link("chain", 0.3, 1.0, 0.0), NO_TASK
PLACES = ("1 cm off", "at the place")
ELSEWHERE = "a chain 45 to 60 mm away"
_LINKS = {"a direct effect": "direct", "a reversed link": "reversed", "no link": "none"}
_BROAD = ("global", "graded", "lobe", "uneven")
N_PARTICIPANTS = 10


@lru_cache(maxsize=1)
def _rhythms(laboratory: str, seed: int) -> Rhythms:
    return rhythms_for(laboratory, 120, seed, template(laboratory))


def _session(rhythms: Rhythms, scenario: tuple, seed: int, near: Any = None) -> tuple[Any, Any]:
    epochs, truth = impose(rhythms, scenario, seed, near)
    return epochs.set_eeg_reference(projection=True), truth


def _by_each_route(
    laboratory: str, seed: int, scenario: tuple, distances: tuple[float, float]
) -> list[dict]:
    epochs, truth = _session(_rhythms(laboratory, seed), scenario, seed)
    head = template(laboratory)
    place = place_at(distances, truth, head, np.random.default_rng([seed, 2]))
    filters = {name: route(epochs, head, place) for name, route in ROUTES.items()}
    return [{"route": name} | _assess(epochs, truth, v, seed) for name, v in filters.items()]


def _assess(epochs: Any, truth: Any, v: Any, seed: int) -> dict:
    found = mm.assess(epochs, "stim", v, *MOTOR_BAND, **VERDICT_ONLY, rng=seed)
    return outcome(found) | {"hit": truth.similarity(found.result.pattern) > HIT}


def sessions(laboratory: str, seed: int, in_full: bool) -> list[dict]:
    """Assess one stretch of a recording by every route. ``in_full`` adds the lesser scenarios."""
    epochs, truth = _session(_rhythms(laboratory, seed), CHAIN, seed)
    rows = [{"scenario": "chain", "route": TRUE} | _assess(epochs, truth, truth.v, seed)]
    scenarios = {PLACES[0]: (CHAIN, OFF), ELSEWHERE: (CHAIN, FAR)}
    if in_full:
        scenarios[PLACES[1]] = CHAIN, (0.0, 0.0)
        scenarios |= {n: ((Link(k, 0.3, 1.0, 0.0), NO_TASK), OFF) for n, k in _LINKS.items()}
        broad = BroadEffect(_BROAD[seed % len(_BROAD)], 0.2, 0.0)
        scenarios["a broad task"] = (NO_LINK, broad), OFF
    for name, scenario in scenarios.items():
        rows += [{"scenario": name} | row for row in _by_each_route(laboratory, seed, *scenario)]
    return [row | {"laboratory": laboratory} for row in rows]


def study(laboratory: str, seed: int) -> list[dict]:
    """Test ten participants, whose pairs lie nearest to the first one's, by two routes."""
    head, rng, near = template(laboratory), np.random.default_rng([seed, 2]), None
    by_route: dict[str, list[tuple]] = {TRUE: [], "make_lcmv": []}
    for own in range(seed * N_PARTICIPANTS, (seed + 1) * N_PARTICIPANTS):
        epochs, truth = _session(rhythms_for(laboratory, 60, own, head), CHAIN, own, near)
        near = np.array(list(truth.positions.values())) if near is None else near
        v = ROUTES["make_lcmv"](epochs, head, place_at(OFF, truth, head, rng))
        by_route[TRUE].append((epochs, "stim", truth.v))
        by_route["make_lcmv"].append((epochs, "stim", v))
    return [
        {"row": route, "column": laboratory} | outcome(mm.assess_group(each, head, *MOTOR_BAND))
        for route, each in by_route.items()
    ]


def _power(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows[rows.scenario.isin(["chain", *PLACES])]
    rows = rows.assign(route=rows.route + (", " + rows.scenario).where(rows.route != TRUE, ""))
    groups = rows.groupby(["laboratory", "route"], sort=False)
    columns = {
        "supported": groups.supported.apply(rate),
        "not supported": groups.verdict.apply(lambda v: f"{(v == 'not supported').mean():.0%}"),
        "hit": groups.hit.mean().map("{:.0%}".format),
    }
    return pd.DataFrame(columns).rename_axis(["recordings", "route"])


def _nulls(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows[~rows.scenario.isin(["chain", *PLACES])]
    names = rows.scenario + (", " + rows.laboratory).where(rows.scenario == ELSEWHERE, "")
    return rates(rows.assign(row=names, column=rows.route), "no chain from that place")


def _studies(rows: pd.DataFrame) -> pd.DataFrame:
    return rates(pd.concat([rows.assign(column="both laboratories"), rows]), "route")


def outputs(seeds: range) -> list[Output]:
    """A third of each null's data come from the first laboratory, and half of the studies."""
    third, fifth = len(seeds) // 3, seeds[: len(seeds) // 5]
    in_full = dict(zip(LABORATORIES, (seeds[:third], seeds[: len(seeds) - third])))
    single = Batch(sessions, [(lab, s, s in in_full[lab]) for lab in LABORATORIES for s in seeds])
    studies = Batch(study, [(lab, seed) for lab in LABORATORIES for seed in fifth])
    return [
        Output("routes_power.md", _power, [single]),
        Output("routes_nulls.md", _nulls, [single]),
        Output("routes_groups.md", _studies, [studies]),
    ]


BENCHMARK = Benchmark(outputs, 60)

if __name__ == "__main__":
    main([BENCHMARK])
