"""Links as brains have them: modest or inhibitory, and acting from moment to moment.

Two of a recording's own rhythms are linked. The analyst has the template head, and MNE's own
beamformer, which points 1 cm off the cause.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import mne_merlin as mm
from mne_merlin.simulation.linking import Link, Rhythms
from mne_merlin.simulation.waveforms import Transmission

from .common import VERDICT_ONLY, outcome, rate
from .filters import OFF, lcmv, place_at
from .motor import MOTOR_BAND
from .planted import HIT
from .recordings import LABORATORIES, NO_TASK, impose, rhythms_for, template
from .runner import Batch, Benchmark, Output, main
from .scenarios import ALPHA

BETA = (15.0, 30.0)
FEW_AND_LONG, USUAL, MANY = 58, 120, 600  # trials


def _link(kind: str, slope: float = 1.0, **options: object) -> Link:
    return Link(kind, 0.3, slope, 0.0, **options)


CHAINS = {f"slope {slope:g}": _link("envelope", slope) for slope in (1, 0.5, -0.5, -1)}
CHAINS["alpha inhibits beta, slope -0.5"] = _link("envelope", -0.5, cause_band=ALPHA)
LONG = {"few long trials, slope 0.5": _link("envelope", 0.5)}
NULLS = {
    "a direct effect": _link("direct"),
    "a direct effect, inhibitory": _link("direct", -1),
    "a reversed link": _link("envelope_reversed"),
    "a reversed link, inhibitory": _link("envelope_reversed", -1),
    "leakage": _link("signal", transmission=Transmission(0.6, 0.0)),
    "both lock to the stimulus": _link("locked"),
    "their response varies in time": _link("jittered"),
}
ROWS = {FEW_AND_LONG: LONG, USUAL: CHAINS | NULLS, MANY: NULLS}


def assess(rhythms: Rhythms, link: Link, laboratory: str, seed: int) -> dict:
    """Impose one link, and take the user's route to its verdict."""
    band, head = MOTOR_BAND if link.cause_band is None else BETA, template(laboratory)
    rhythms = replace(rhythms, band=replace(rhythms.band, fmin=band[0], fmax=band[1]))
    epochs, truth = impose(rhythms, (link, NO_TASK), seed)
    epochs.set_eeg_reference(projection=True)
    place = place_at(OFF, truth, head, np.random.default_rng([seed, 2]))
    v = lcmv(epochs, head, place, link.cause_band or band)
    own = {"cause_band": link.cause_band, "rng": seed}
    found = mm.assess(epochs, "stim", v, *band, **VERDICT_ONLY, **own)
    hit = truth.similarity(found.result.pattern) > HIT
    return outcome(found) | {"hit": hit, "leader": found.timing.leader}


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
    """Only the first laboratory's recordings are long enough for many trials."""

    def of(n_trials: int, laboratories: tuple[str, ...] = LABORATORIES) -> Batch:
        return Batch(run, [(lab, n_trials, seed) for lab in laboratories for seed in seeds])

    return [
        Output("links_power.md", _power, [of(USUAL), of(FEW_AND_LONG)]),
        Output("links_nulls.md", _nulls, [of(USUAL), of(MANY, LABORATORIES[:1])]),
    ]


BENCHMARK = Benchmark(outputs, 100)

if __name__ == "__main__":
    main([BENCHMARK])
