"""False chains from the design and the instrument: one fault at a time, and all at random."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

import mne_merlin as mm

from .common import VERDICT_ONLY, outcome, rate, rates
from .experiment import EMG, MUSCLE, SKEWS, Experiment
from .filters import ROUTES
from .motor import MOTOR_BAND
from .recordings import LABORATORIES, template
from .runner import Batch, Benchmark, Output, main

# The stimulus drives both rhythms, and the analyst has the cause's true filter.
DESIGNS = {
    "carry-over": Experiment(carry_over=0.7),
    "habituation": Experiment(habituation=0.9),
    "carry-over and habituation": Experiment(carry_over=0.7, habituation=0.7),
    "overlapping epochs": Experiment(overlap=True),
    "a dose that saturates": Experiment(doses="saturating"),
}
# It drives the cause alone.
INSTRUMENTS = {name: Experiment(link="none", instrument=name) for name in (*SKEWS, EMG, MUSCLE)}
NULLS = DESIGNS | INSTRUMENTS
PLAIN = {"a plain design": Experiment()}
N_PARTICIPANTS = 12
FACTORS: dict[str, tuple[Any, ...]] = {
    "laboratory": LABORATORIES,
    "n_trials": (60, 120, 200, 300),
    "odds": (0.5, 0.35, 0.2),
    "doses": (None, None, "linear", "saturating"),
    "n_runs": (1, 3, 6),
    "carry_over": (0.0, 0.35, 0.7),
    "habituation": (0.0, 0.45, 0.9),
    "overlap": (False, False, False, True),
    "drift": (0.0, 0.1, 0.2),
    "rejection": (0.0, 0.1, 0.25),
    "broad": (None, None, None, None, "global", "graded", "lobe", "uneven"),
    "route": tuple(ROUTES),
    "instrument": (None, None, None, *SKEWS, EMG),
}
NO_CHAIN = ("direct", "direct", "reversed", "none")


def _assess(experiment: Experiment, seed: int) -> dict:
    session = experiment.run(seed).session()
    return outcome(
        mm.assess(fmin=MOTOR_BAND[0], fmax=MOTOR_BAND[1], **session, **VERDICT_ONLY, rng=seed)
    )


def in_turn(experiment: Experiment, turn: int) -> Experiment:
    """Give every third turn to the first laboratory. Only its recordings hold muscles."""
    first = turn % 3 == 0 or experiment.instrument == MUSCLE
    return replace(experiment, laboratory=LABORATORIES[not first])


def one_fault(name: str, n_trials: int, chain: bool, seed: int) -> list[dict]:
    """Assess one design, or one instrument."""
    experiment = replace(in_turn((NULLS | PLAIN)[name], seed // 6), n_trials=n_trials)
    experiment = replace(experiment, link="chain") if chain else experiment
    return [{"row": name, "column": f"{n_trials} trials"} | _assess(experiment, seed)]


def study(name: str, seed: int) -> list[dict]:
    """Test participants whose pairs lie nearest to the first one's."""
    experiment, sessions, near = replace(in_turn(NULLS[name], seed // 2), n_trials=40), [], None
    for own in range(seed * N_PARTICIPANTS, (seed + 1) * N_PARTICIPANTS):
        recorded = experiment.run(own, near)
        near = np.array(list(recorded.truth.positions.values())) if near is None else near
        sessions.append(recorded.session())
    found = mm.assess_group(sessions, template(experiment.laboratory, "ico3"), *MOTOR_BAND)
    return [{"row": name, "column": f"{N_PARTICIPANTS} people"} | outcome(found)]


def drawn(chain: bool, seed: int) -> Experiment:
    """Draw every factor."""
    rng = np.random.default_rng([seed, chain, 4])
    factors = FACTORS | {"link": ("chain",) if chain else NO_CHAIN}
    return Experiment(**{name: each[rng.integers(len(each))] for name, each in factors.items()})


def at_random(chain: bool, seed: int) -> list[dict]:
    """Assess a random experiment."""
    experiment = drawn(chain, seed)
    settings = {name: str(value).lower() for name, value in asdict(experiment).items()}
    return [{"settings": list(settings.values())} | _assess(experiment, seed)]


def _by_setting(rows: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(rows.settings.tolist(), columns=list(asdict(Experiment())))


def _worst(rows: pd.DataFrame, factor: str, highest: bool) -> list[str]:
    groups = rows.supported.groupby(_by_setting(rows)[factor])
    setting = groups.mean().idxmax() if highest else groups.mean().idxmin()
    return [setting, rate(groups.get_group(setting))]


def _random_table(nulls: pd.DataFrame, chains: pd.DataFrame) -> pd.DataFrame:
    table = {"all": [f"{len(nulls):,} experiments", rate(nulls.supported)]}
    table["all"] += [f"{len(chains):,} experiments", rate(chains.supported)]
    for factor in asdict(Experiment()):
        table[factor.replace("_", " ")] = _worst(nulls, factor, True) + _worst(
            chains, factor, False
        )
    columns = ["worst with no chain", "false claims", "worst with a chain", "power"]
    return pd.DataFrame.from_dict(table, "index", columns=columns).rename_axis("factor")


def outputs(seeds: range) -> list[Output]:
    """Studies get a quarter of the seeds, random nulls ten times as many, and chains three."""
    start, count = seeds.start, len(seeds)
    nulls = [(name, size, False, seed) for size in (120, 600) for name in NULLS for seed in seeds]
    chains = [(name, 120, True, seed) for name in PLAIN | DESIGNS for seed in seeds]
    studies = [(name, seed) for name in NULLS for seed in seeds[: count // 4]]
    random = [
        Batch(at_random, [(chain, seed) for seed in range(start, start + times * count)])
        for chain, times in ((False, 10), (True, 3))
    ]
    return [
        Output("designs_nulls.md", lambda rows: rates(rows, "no chain"), [Batch(one_fault, nulls)]),
        Output("designs_power.md", lambda rows: rates(rows, "a chain"), [Batch(one_fault, chains)]),
        Output("designs_groups.md", lambda rows: rates(rows, "no chain"), [Batch(study, studies)]),
        Output("designs_random.md", _random_table, random),
    ]


BENCHMARK = Benchmark(outputs, 60)

if __name__ == "__main__":
    main([BENCHMARK])
