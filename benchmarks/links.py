"""Links as brains have them: modest or inhibitory, and acting from moment to moment.

Two of a recording's own rhythms are linked. The analyst has the template head, and MNE's own
beamformer, which points 1 cm off the cause.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import mne
import numpy as np
import pandas as pd

import mne_merlin as mm
from mne_merlin.simulation.linking import BroadEffect, Link, Rhythms
from mne_merlin.simulation.waveforms import Transmission

from .common import VERDICT_ONLY, outcome, rate, rates
from .filters import OFF, lcmv, place_at
from .motor import HAND_AREAS, MOTOR_BAND
from .planted import HIT
from .recordings import (
    LABORATORIES,
    NO_LINK,
    NO_TASK,
    impose,
    impose_on_twins,
    rhythms_for,
    template,
)
from .runner import Batch, Benchmark, Output, main
from .scenarios import ALPHA

BETA = (15.0, 30.0)
FEW_AND_LONG, USUAL, MANY = 58, 120, 600  # trials


def _link(kind: str, slope: float = 1.0, **options: object) -> Link:
    return Link(kind, 0.3, slope, 0.0, **options)


CHAINS = {f"slope {slope:g}": _link("envelope", slope) for slope in (1, 0.5, -0.5, -1)}
CHAINS["alpha inhibits beta, slope -0.5"] = _link("envelope", -0.5, cause_band=ALPHA)
CHAINS["slope 1, once per trial"] = _link("chain")
LONG = {"few long trials, slope 0.5": _link("envelope", 0.5)}
TWINS, EVERY_RHYTHM = _link("direct", 0.7), NO_LINK
NULLS = {
    "effort": _link("effort"),
    "strong effort": Link("effort", 0.5, 1.0, 0.0),
    "strong effort, across two bands": Link("effort", 0.5, 1.0, 0.0, cause_band=ALPHA),
    "twin rhythms": TWINS,
    "a task that moves all rhythms": EVERY_RHYTHM,
    "a direct effect": _link("direct"),
    "a direct effect, inhibitory": _link("direct", -1),
    "a reversed link": _link("envelope_reversed"),
    "a reversed link, inhibitory": _link("envelope_reversed", -1),
    "leakage": _link("signal", transmission=Transmission(0.6, 0.0)),
    "both lock to the stimulus": _link("locked"),
    "their response varies in time": _link("jittered"),
}
ROWS = {FEW_AND_LONG: LONG, USUAL: CHAINS | NULLS, MANY: NULLS}
N_PARTICIPANTS = 20
IN_STUDIES = ("slope 0.5", "strong effort", "twin rhythms")


def session(
    rhythms: Rhythms, link: Link, laboratory: str, seed: int, near: Any = None
) -> tuple[dict[str, Any], Any]:
    """Impose one link. Return the arguments of `assess` by the user's route, and the truth."""
    band, head = MOTOR_BAND if link.cause_band is None else BETA, template(laboratory)
    rhythms = replace(rhythms, band=replace(rhythms.band, fmin=band[0], fmax=band[1]))
    if link == TWINS:
        epochs, truth = impose_on_twins(rhythms, link, seed)
    else:
        task = BroadEffect("uneven", 0.2, 0.0) if link == EVERY_RHYTHM else NO_TASK
        epochs, truth = impose(rhythms, (link, task), seed, near)
    epochs.set_eeg_reference(projection=True)
    place = place_at(OFF, truth, head, np.random.default_rng([seed, 2]))
    v = lcmv(epochs, head, place, link.cause_band or band)
    arguments = {"epochs": epochs, "stim": "stim", "v": v, "cause_band": link.cause_band}
    return arguments | {"fmin": band[0], "fmax": band[1]}, truth


def assess(rhythms: Rhythms, link: Link, laboratory: str, seed: int) -> dict:
    """Return what is kept of one verdict."""
    arguments, truth = session(rhythms, link, laboratory, seed)
    found = mm.assess(**arguments, **VERDICT_ONLY, rng=seed)
    hit = truth.similarity(found.result.pattern) > HIT
    return outcome(found) | {"hit": hit, "leader": found.timing.leader}


def study(seed: int) -> list[dict]:
    """Test twenty participants, whose pairs are twins or else lie nearest to the hand areas."""
    laboratory, rows = LABORATORIES[0], []
    head = template(laboratory, "ico3")
    near = mne.transforms.apply_trans(head["mri_head_t"], list(HAND_AREAS.values()))
    seeds = range(seed * N_PARTICIPANTS, (seed + 1) * N_PARTICIPANTS)
    people = {own: rhythms_for(laboratory, 60, own, head) for own in seeds}
    for name in IN_STUDIES:
        made = [session(each, ROWS[USUAL][name], laboratory, s, near) for s, each in people.items()]
        sessions = [(each["epochs"], "stim", each["v"]) for each, _ in made]
        rows.append({"row": name} | outcome(mm.assess_group(sessions, head, *MOTOR_BAND)))
    return [row | {"column": f"{N_PARTICIPANTS} people"} for row in rows]


def run(laboratory: str, n_trials: int, seed: int) -> list[dict]:
    """Assess every scenario in one stretch of a recording."""
    rhythms = rhythms_for(laboratory, n_trials, seed, template(laboratory))
    return [
        {"row": name, "laboratory": laboratory, "n_trials": n_trials}
        | assess(rhythms, link, laboratory, seed)
        for name, link in ROWS[n_trials].items()
    ]


def _percent(outcomes: pd.Series) -> str:
    return f"{outcomes.mean():.0%}"


def _power(*frames: pd.DataFrame) -> pd.DataFrame:
    rows = pd.concat(frames)
    rows = rows[rows.row.isin([*CHAINS, *LONG])]
    rows = pd.concat([rows, rows.assign(row="all of these")])
    rows = rows.assign(refuted=rows.verdict == "not supported", leads=rows.leader == "cause")
    groups = rows.sort_values("laboratory", ascending=False, kind="stable")
    groups = groups.groupby(["laboratory", "row"], sort=False)
    columns = {
        "effect found": groups.hit.apply(_percent),
        "supported": groups.supported.apply(rate),
        "not supported": groups.refuted.apply(_percent),
        "the cause leads": groups.leads.apply(_percent),
    }
    return pd.DataFrame(columns).rename_axis(["recordings", "true chain"])


def _nulls(*frames: pd.DataFrame) -> pd.DataFrame:
    rows = pd.concat(frames)
    rows = rows[rows.row.isin(list(NULLS))]
    right = rows.row.str.contains("reversed") & (rows.leader == "effect")
    rows = rows.assign(wrong=rows.leader.notna() & ~right)
    groups = rows.groupby(["laboratory", "n_trials", "row"], sort=False)
    columns = {"supported": groups.supported.apply(rate), "wrong leader": groups.wrong.apply(rate)}
    return pd.DataFrame(columns).rename_axis(["recordings", "trials", "no chain"])


def outputs(seeds: range) -> list[Output]:
    """Only the first laboratory's recordings are long enough for many trials.

    Other numbers of trials get a quarter of the seeds, and studies an eighth.
    """

    def of(n_trials: int, laboratories: tuple[str, ...] = LABORATORIES) -> Batch:
        own = seeds if n_trials == USUAL else seeds[: len(seeds) // 4]
        return Batch(run, [(lab, n_trials, seed) for lab in laboratories for seed in own])

    return [
        Output("links_power.md", _power, [of(USUAL), of(FEW_AND_LONG)]),
        Output("links_nulls.md", _nulls, [of(USUAL), of(MANY, LABORATORIES[:1])]),
        Output(
            "links_groups.md",
            partial(rates, label="truth"),
            [Batch(study, [(seed,) for seed in seeds[: len(seeds) // 8]])],
        ),
    ]


BENCHMARK = Benchmark(outputs, 100)

if __name__ == "__main__":
    main([BENCHMARK])
