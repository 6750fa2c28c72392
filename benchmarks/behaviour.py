"""How often `mediate` shows an indirect effect on an outcome, where there is one and where not.

Every outcome has skewed noise and a direct effect. For accuracy, a quarter of the answers are
wrong. The drift is a random walk as large as the noise, and arousal is the recording's own mean
power.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import mne_merlin as mm
from mne_merlin.behaviour import Measured, check_behaviour, of_group, of_session
from mne_merlin.inputs.options import Options
from mne_merlin.utils.linear import residuals, zscore

from . import designs
from .common import rate, rates
from .experiment import Experiment, Recorded
from .motor import MOTOR_BAND
from .runner import Batch, Benchmark, Output, main

MEDIATED, BINARY = "mediated by the cause", "the same, for accuracy"
AROUSAL = "confounded by arousal"
_GROUP_SIZES = (10, 20)
_DIRECT = 0.3  # per unit of a stimulus of -1 and 1, in standard deviations of the outcome's noise
_RESPONSE = 0.6  # of the cause's log amplitude, between the two conditions


def outcomes(recorded: Recorded, r: float, seed: int) -> tuple[dict[str, np.ndarray], float]:
    """Return each kind of outcome, and the true indirect effect of the first."""
    stim, level = recorded.truth.stim, recorded.truth.levels["cause"].to_numpy()
    rng, weight = np.random.default_rng([seed, 6]), r / np.sqrt(1 - r**2)
    slope = weight / residuals(level, stim).std()
    # Skewed as reaction times are, and drawn anew for each kind.
    noise = (rng.gamma(4, size=(5, len(stim))) - 4) / 2 + _DIRECT * stim
    power = np.log(recorded.epochs.get_data().var(axis=2)).mean(axis=1)
    hidden = slope * level + noise[1]
    made = {
        MEDIATED: slope * level + noise[0],
        BINARY: 1.0 * (hidden > np.quantile(hidden, 0.25)),
        "only a direct effect": noise[2],
        "the same, with drift": noise[3] + zscore(rng.standard_normal(len(stim)).cumsum()),
        AROUSAL: noise[4] + 0.5 * zscore(residuals(power, stim)),
    }
    return made, slope * _RESPONSE


def _measure(n_trials: int, turn: int, seed: int) -> tuple[Recorded, Measured]:
    """Take the first step of `mediate`, which serves every outcome."""
    experiment = Experiment(link="none", n_trials=n_trials, route="make_lcmv")
    recorded = designs.in_turn(experiment, turn).run(seed)
    stand_in = np.random.default_rng(0).standard_normal(n_trials)
    return recorded, check_behaviour(*recorded[:3], stand_in, *MOTOR_BAND, Options(), seed).run()


def _with(outcome: np.ndarray, measured: Measured) -> Measured:
    """Put this outcome in the stand-in's place, and its last trial in that of the stand-in's."""
    sample = measured.sample
    last = residuals(np.r_[0, outcome[:-1] - outcome.mean()], sample.dose, sample.nuisance)
    traces = np.column_stack([sample.traces[:, :-1], last])
    return replace(measured, sample=replace(sample, outcome=outcome, traces=traces))


def _row(name: str, column: str, found: mm.Mediation, truth: float) -> dict:
    covered = found.indirect.low <= truth <= found.indirect.high
    row = {"row": name, "column": column, "shown": found.indirect.p <= 0.05}
    return row | {"covered": covered, "warned": found.specific is False}


def session(n_trials: int, seed: int) -> list[dict]:
    """Mediate every outcome in one session, at a partial correlation of 0.3."""
    recorded, measured = _measure(n_trials, seed // 6, seed)
    made, truth = outcomes(recorded, 0.3, seed)
    return [
        _row(
            name,
            f"{n_trials:,} trials",
            of_session(_with(values, measured), 0.05),
            truth,
        )
        for name, values in made.items()
    ]


def study(seed: int) -> list[dict]:
    """Do so across participants with 340 trials each, at a partial correlation of 0.1."""
    found: dict[str, list[Measured]] = {}
    truths, rows = [], []
    for own in range(seed * _GROUP_SIZES[-1], (seed + 1) * _GROUP_SIZES[-1]):
        recorded, measured = _measure(340, seed, own)
        made, truth = outcomes(recorded, 0.1, own)
        truths.append(truth)
        for name, values in made.items():
            one = _with(values, measured)
            found.setdefault(name, []).append(one)
    for name, each in found.items():
        for size in _GROUP_SIZES:
            members = {number: [number] for number in range(size)}
            mean = of_group(dict(zip(members, each)), members, {}, 0.05)
            rows.append(_row(name, f"{size} people", mean, np.mean(truths[:size])))
    return rows


def _table(*frames: pd.DataFrame) -> pd.DataFrame:
    rows = pd.concat(frames)
    table = rates(rows, "outcome", "shown")
    for label, name, column in (
        ("coverage of the interval, in the first row", MEDIATED, "covered"),
        ("explained by global power, under arousal", AROUSAL, "warned"),
        ("explained by global power, in the first row", MEDIATED, "warned"),
    ):
        table.loc[label] = rows[rows.row == name].groupby("column")[column].apply(rate)
    return table


def outputs(seeds: range) -> list[Output]:
    """Studies get two fifths of the seeds."""
    alone = Batch(session, [(n_trials, seed) for n_trials in (340, 1000) for seed in seeds])
    across = Batch(study, [(seed,) for seed in seeds[: 2 * len(seeds) // 5]])
    return [Output("behaviour.md", _table, [alone, across])]


BENCHMARK = Benchmark(outputs, 50)

if __name__ == "__main__":
    main([BENCHMARK])
