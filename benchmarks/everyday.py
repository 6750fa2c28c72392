"""False indirect effects, and sizes, in random studies with everyday nuisances."""

from dataclasses import replace

import numpy as np
import pandas as pd

import mne_merlin as mm
from mne_merlin.simulation.linking import Link, choose_pair
from mne_merlin.simulation.planting import as_epochs
from mne_merlin.utils.linear import zscore

from .common import rate
from .filters import OFF, lcmv, place_at
from .motor import MOTOR_BAND
from .recordings import LABORATORIES, NO_TASK, rhythms_for, template
from .runner import Batch, Benchmark, Output, main

NUISANCES = (
    "warming up",
    "fatigue",
    "a drift of each person's own",
    "the first trial of a run",
    "the last outcome",
    "carry-over",
    "habituation",
    "runs that differ",
)
SIZES = (12, 60)  # people
SLOPE = 0.3  # of the outcome on the cause, whose noises both have unit variance
_Z_FOR_POWER = 2.8  # a clean study of this size has a power of about 80%


def person(
    nuisances: list[str], slope: float, noise: np.ndarray, n_runs: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Return one participant's trials. The stimulus adds 1 to the cause, and 0.5 to the outcome."""
    trial = np.arange(len(noise))
    run, time = trial * n_runs // len(trial), trial / len(trial)
    position, stim = trial - np.searchsorted(run, run), rng.permutation(trial % 2)
    courses = {
        "warming up": 1.5 * np.exp(-position / 5),
        "fatigue": 1.2 * time**2,
        "a drift of each person's own": 1.2 * rng.standard_normal() * time,
        "the first trial of a run": 2.0 * (position == 0),
        "carry-over": 0.6 * np.r_[0, stim[:-1]],
        "habituation": (0.5 - time) * 2 * (stim - 0.5),
        "runs that differ": 0.7 * rng.standard_normal(n_runs)[run],
    }
    shared = rng.uniform(0.5, 1.5) * sum(courses.get(name, 0 * time) for name in nuisances)
    cause, outcome = stim + shared + noise, 0.5 * stim + shared + rng.standard_normal(len(trial))
    after_outcome = 0.25 * ("the last outcome" in nuisances)
    for index in trial:
        carried = after_outcome * outcome[index - 1] if index else 0.0
        cause[index] += carried
        outcome[index] += carried + slope * cause[index]
    return pd.DataFrame({"run": run, "stim": stim, "cause": cause, "outcome": outcome})


def _drawn(rng: np.random.Generator) -> list[str]:
    return rng.choice(NUISANCES, rng.integers(1, 4), replace=False).tolist()


def _row(column: str, truth: str, found: mm.Mediation, expected: float = np.nan) -> dict:
    shown, size = found.indirect.p <= 0.05, found.indirect.estimate / expected
    return {"column": column, "truth": truth, "shown": shown, "size": size}


def tables(n_people: int, seed: int) -> list[dict]:
    """Analyse a study with no link, one with a link, and a clean one with a faint link."""
    rng = np.random.default_rng([seed, n_people])
    n_trials, nuisances = int(rng.choice([20, 60, 120, 240])), _drawn(rng)
    n_runs, rows = int(rng.integers(1, 1 + min(4, n_trials // 20))), []
    faint = _Z_FOR_POWER / np.sqrt(n_people * n_trials)
    for truth, own, slope in (
        ("none", nuisances, 0),
        ("link", nuisances, SLOPE),
        ("clean", [], faint),
    ):
        people = [
            person(own, slope, rng.standard_normal(n_trials), n_runs, rng).assign(who=who)
            for who in range(n_people)
        ]
        found = mm.mediate_table(
            pd.concat(people), "stim", "cause", "outcome", participants="who", runs="run"
        )
        rows.append(_row(f"tables, {n_people} people", truth, found, slope or np.nan))
    return rows


def recordings(seed: int) -> list[dict]:
    """Let a real rhythm be the cause: its own fluctuation is the noise, and the rest scales it."""
    rng, head = np.random.default_rng(seed), template(LABORATORIES[1])
    nuisances, rows = _drawn(rng), []
    stretches = [rhythms_for(LABORATORIES[1], 60, seed + k, head) for k in range(9)]
    for truth, slope in ("none", 0.0), ("link", SLOPE):
        sessions, exact = [], []
        for who in range(SIZES[0 if slope else -1]):
            turn, rhythms = who // 9, stretches[who % 9]  # each further turn starts later
            rhythms = replace(rhythms, data=np.roll(rhythms.data, 8 * turn, axis=0))
            pair = choose_pair(rhythms.components.patterns, rhythms.grid, None, rng)
            band, waveform = rhythms.band, rhythms.components.filters[pair[0][0]] @ rhythms.data
            own = band.log_amplitude(band.transform(waveform))
            table = person(nuisances, slope, zscore(own), 2, rng)
            gains = (table.cause - zscore(own)).to_numpy() * own.std()
            made = Link("none", 1.0, 1.0, 0.0).join(rhythms, NO_TASK, pair, gains, rng)
            epochs = as_epochs(rhythms.data, rhythms.info, table.stim.to_numpy(), rhythms.tmin)
            epochs.set_eeg_reference(projection=True)
            v = lcmv(epochs, head, place_at(OFF, made, head, rng))
            given = {"outcome": table.outcome, "runs": table.run}
            sessions.append({"epochs": epochs, "stim": "stim", "v": v} | given)
            exact.append(sessions[-1] | {"v": made.v})
        if slope:
            found = mm.mediate_group(exact, *MOTOR_BAND)
            rows.append(_row(f"EEG, {len(exact)} people, the true filter", truth, found, slope))
        for size in SIZES[: 1 if slope else None]:
            found = mm.mediate_group(sessions[:size], *MOTOR_BAND)
            rows.append(_row(f"EEG, {size} people", truth, found, slope or np.nan))
    return rows


def _table(*frames: pd.DataFrame) -> pd.DataFrame:
    rows = pd.concat(frames)
    none, link, clean = (
        rows[rows.truth == truth].groupby("column", sort=False)
        for truth in ("none", "link", "clean")
    )
    columns = {
        "false indirect effects": none.shown.apply(rate),
        "size, as a part of the truth": link["size"].mean().map("{:.2f}".format),
        "a faint effect is shown, in clean data": clean.shown.apply(rate),
    }
    return pd.DataFrame(columns).fillna("").rename_axis("study")


def outputs(seeds: range) -> list[Output]:
    """Studies of EEG get a fifth of the seeds."""
    plain = Batch(tables, [(n_people, seed) for n_people in SIZES for seed in seeds])
    recorded = Batch(recordings, [(seed,) for seed in seeds[: len(seeds) // 5]])
    return [Output("everyday.md", _table, [plain, recorded])]


BENCHMARK = Benchmark(outputs, 60)

if __name__ == "__main__":
    main([BENCHMARK])
