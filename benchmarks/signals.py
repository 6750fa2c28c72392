"""Sources that pass signals: found, supported and timed, beside two usual measures of direction.

The simulated effect gets 60% of its power from the cause's waveform. Sources at 8-13 Hz have 30% of
the background's power. The neural masses have a coherence of about 0.6, and the stimulus sets the
first one's input. They take some 50 ms more to respond, so their delay is not scored. The simulated
nulls take the three bands in turn.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import mne_merlin as mm

from . import connectivity, groups
from .common import VERDICT_ONLY, background_for, head, outcome, rate, rates
from .masses import columns
from .motor import MOTOR_BAND
from .planted import HIT
from .runner import Batch, Benchmark, Output, main
from .scenarios import ALPHA, GAMMA, make_case
from .switches import judged_study

N_TRIALS = 80
DELAYS = (0.005, 0.03)  # s: each data set draws one from this range
_ALPHA, _BETA = {"band": ALPHA, "power": 0.3}, {"band": (15.0, 30.0)}
_MASSES = _ALPHA | {"masses": True}
_ON_TIME = 0.005  # s

LINKS: dict[str, dict[str, Any]] = {
    "8–13 Hz": _ALPHA,
    "15–30 Hz": _BETA,
    "55–79 Hz": {"band": GAMMA},
    "neural masses": _MASSES,
    "15–30 Hz, 20 ms": _BETA | {"delay": 0.02},
    "8–13 Hz, wrong head": _ALPHA | {"scenario": "wrong head model"},
    "8–13 Hz, 19 channels": _ALPHA | {"scenario": "19 channels"},
    "real rhythms": {"real": True},
    "real rhythms, envelope": {"real": True, "link": "envelope"},
}
_NULL_LINKS = {
    "reversed": "signal_reversed",
    "a common input": "signal_common",
    "a direct effect": "signal_direct",
}
NULLS: dict[str, dict[str, Any]] = {
    f"{kind}{name}": options | {"link": link}
    for kind, options in {"": {}, "real rhythms, ": {"real": True}}.items()
    for name, link in _NULL_LINKS.items()
} | {"real rhythms, effort": {"real": True, "link": "effort"}}
GROWING = ("a common input", "reversed", "a direct effect")
MANY_TRIALS = {"n_trials": 600, "duration": 1.0}
STUDIES = {"neural masses": _MASSES} | {name: _ALPHA | NULLS[name] for name in _NULL_LINKS}
_BOTH_OBJECTIVES = list(LINKS)[:4]


def _planting(options: dict[str, Any], delay: float) -> dict[str, Any]:
    """Return the arguments of a simulation, by a row's options."""
    options = {"link": "signal", "n_trials": N_TRIALS, "delay": delay} | options
    if options.pop("masses", False):
        options["sources"] = partial(columns, delay=options["delay"])
    return options


def simulate(options: dict[str, Any], seed: int) -> tuple[Any, ...]:
    """Return epochs, truth, v, band and delay. A planted null takes each band in turn."""
    options = _planting(options, np.random.default_rng([seed, 7]).uniform(*DELAYS))
    if options.pop("real", False):
        made = mm.simulation.link_sources(background_for(seed), *MOTOR_BAND, rng=seed, **options)
        return *made, made[1].v, MOTOR_BAND, options["delay"]
    if "band" not in options:
        options |= list(LINKS.values())[seed // 6 % 3]
    return *make_case(options.pop("scenario", "standard"), seed, **options)[:4], options["delay"]


def run(name: str, seed: int) -> list[dict]:
    """Assess one data set."""
    epochs, truth, v, band, delay = simulate((LINKS | NULLS)[name], seed)
    found = mm.assess(epochs, "stim", v, *band, **VERDICT_ONLY, rng=seed)
    assert found.timing is not None
    row = {"row": name, "MERLiN": found.timing.leader} | outcome(found)
    row["hit"] = truth.similarity(found.result.pattern) > HIT
    row["on time"] = abs(found.timing.delay - delay) < _ON_TIME
    if name in _BOTH_OBJECTIVES:
        plus = mm.fit_epochs(epochs, "stim", v, *band, objective="bp+")
        row["hit, bp+"] = truth.similarity(plus.pattern) > HIT
    return [row]


def by_peers(name: str, seed: int) -> list[dict]:
    """Give the true sources of that data set to the peers."""
    epochs, truth, _, band, _ = simulate((LINKS | NULLS)[name], seed)
    return [connectivity.leaders(truth.waveforms, epochs.info["sfreq"], band)]


def run_long(name: str, seed: int) -> list[dict]:
    """Assess a null with many more trials."""
    epochs, _, v, band, _ = simulate(NULLS[name] | MANY_TRIALS, seed)
    found = mm.assess(epochs, "stim", v, *band, **VERDICT_ONLY, rng=seed)
    return [{"row": name, "supported": found.supported}]


def run_study(name: str, seed: int) -> list[dict]:
    """Assess ten participants, placed as in the benchmark of groups."""
    rng = np.random.default_rng(seed)
    options = _planting(STUDIES[name], rng.uniform(*DELAYS)) | {"n_trials": 40}
    band, places, sessions = options.pop("band"), groups.mean_places(rng), []
    for index in range(groups.N_PARTICIPANTS):
        epochs, truth = groups.participant(places, groups.subject(seed, index), rng, **options)
        sessions.append((epochs, "stim", truth.v))
    study, judged = judged_study(partial(mm.assess_group, sessions, head(), *band, rng=seed))
    assert study.timing is not None
    placed = np.linalg.norm(study.position - places["effect"]) < groups.PLACED
    row = judged | {"and located within 25 mm": study.supported and placed}
    return [{"row": name, **row, "the cause leads": study.timing.leader == "cause"}]


def _rates(rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    by_row = rows.groupby("row", sort=False)[names]
    return by_row.agg(lambda each: rate(each.astype(bool)) if each.notna().all() else "")


def _directions(ours: pd.DataFrame, peers: pd.DataFrame) -> pd.DataFrame:
    def both(leaders: pd.Series) -> str:
        return " / ".join(f"{(leaders == name).mean():.0%}" for name in ("cause", "effect"))

    by_row = ours.join(peers).groupby("row", sort=False)
    return by_row[["MERLiN", *connectivity.PEERS]].agg(both).rename_axis("truth")


def _power(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(**{"the cause leads": rows["MERLiN"] == "cause"})
    rows["delay within 5 ms"] = rows["on time"].where(~rows.row.str.contains("masses|envelope"))
    shown = ["hit", "hit, bp+", "supported", "the cause leads", "delay within 5 ms"]
    return _rates(rows, shown).rename_axis("link")


def _nulls(short: pd.DataFrame, long: pd.DataFrame) -> pd.DataFrame:
    both = short.assign(column=f"{N_TRIALS} trials"), long.assign(column="600 trials")
    return rates(pd.concat(both), "no chain")


def _studies(rows: pd.DataFrame) -> pd.DataFrame:
    return _rates(rows, list(rows.columns.drop(["row", "without"]))).rename_axis("ten participants")


def outputs(seeds: range) -> list[Output]:
    """The peers, the long sessions and the studies get two fifths of the seeds."""
    fewer = seeds[: 2 * len(seeds) // 5]
    links, nulls = (Batch(run, [(n, s) for n in names for s in seeds]) for names in (LINKS, NULLS))
    ours, peers = (
        Batch(f, [(n, s) for n in LINKS | NULLS for s in fewer]) for f in (run, by_peers)
    )
    long = Batch(run_long, [(name, seed) for name in GROWING for seed in fewer])
    studies = Batch(run_study, [(name, seed) for name in STUDIES for seed in fewer])
    return [
        Output("signals_power.md", _power, [links]),
        Output("signals_nulls.md", _nulls, [nulls, long]),
        Output("signals_direction.md", _directions, [ours, peers]),
        Output("signals_groups.md", _studies, [studies]),
    ]


BENCHMARK = Benchmark(outputs, 40)

if __name__ == "__main__":
    main([BENCHMARK])
