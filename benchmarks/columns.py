"""Coupled cortical columns (Jansen and Rit, 1995), whose power the stimulus hardly moves."""

from functools import partial

import numpy as np
import pandas as pd
import scipy.special

import mne_merlin as mm

from .common import VERDICT_ONLY, background_for, head, outcome, rate
from .planted import HIT
from .runner import Batch, Benchmark, Output, main
from .scenarios import ALPHA

# The published constants: synaptic gains in mV, rates in 1/s, and the number of synapses.
_EXCITATION, _INHIBITION, _FAST, _SLOW, _SYNAPSES = 3.25, 22.0, 100.0, 50.0, 135.0
# In pulses per second. This input lies just past the range in which a column oscillates by itself.
_INPUT, _BY_STIMULUS, _BY_TRIAL, _BY_STEP = 340.0, 35.0, 14.0, 60.0
_COUPLING, _MEAN_RATE = 15.0, 3.7
_STEPS_PER_SAMPLE, _SETTLING = 8, 2.0  # s
_DELAYS = (0.006, 0.03)  # s
ROWS = {"a chain": (False, 80), "a chain, 240 trials": (False, 240), "reversed": (True, 80)}


def _rate(potential: np.ndarray) -> np.ndarray:
    return 5 * scipy.special.expit(0.56 * (potential - 6))


def jansen_rit(
    levels: pd.DataFrame, times: np.ndarray, rng: np.random.Generator, reverse: bool = False
) -> dict[str, np.ndarray]:
    """Run four columns. The stimulus is the sign of the cause's level, and drives two of them."""
    names = [*(["effect", "cause"] if reverse else ["cause", "effect"]), "direct", "confounded"]
    step = (times[1] - times[0]) / _STEPS_PER_SAMPLE
    delay, n_settling = round(rng.uniform(*_DELAYS) / step), round(_SETTLING / step)
    mean_input = _INPUT + _BY_TRIAL * rng.standard_normal((len(names), len(levels)))
    mean_input[[0, 2]] -= _BY_STIMULUS * np.sign(levels["cause"].to_numpy())
    gains = np.array([_EXCITATION * _FAST, _EXCITATION * _FAST, _INHIBITION * _SLOW])[:, None, None]
    decays = np.array([_FAST, _FAST, _SLOW])[:, None, None]
    potentials, slopes = np.zeros((2, 3, *mean_input.shape))
    outputs = np.zeros((n_settling + _STEPS_PER_SAMPLE * len(times), *mean_input.shape))
    for now in range(len(outputs)):
        from_pyramidal, excited, inhibited = potentials
        outputs[now] = excited - inhibited
        pulses = mean_input + _BY_STEP * rng.standard_normal(mean_input.shape)
        pulses[1] += _COUPLING * (_rate(outputs[max(now - delay, 0), 0]) - _MEAN_RATE)
        pulses += 0.8 * _SYNAPSES * _rate(_SYNAPSES * from_pyramidal)
        inhibiting = _SYNAPSES / 4 * _rate(_SYNAPSES / 4 * from_pyramidal)
        forces = gains * np.array([_rate(outputs[now]), pulses, inhibiting])
        slopes += step * (forces - 2 * decays * slopes - decays**2 * potentials)
        potentials += step * slopes
    sampled = outputs[n_settling:].reshape(len(times), -1, *mean_input.shape).mean(axis=1)
    return dict(zip(names, np.moveaxis(sampled - sampled.mean(axis=0), 0, -1)))


def simulate(seed: int, reverse: bool = False, n_trials: int = 80) -> tuple:
    """Plant the columns in a recording. It holds 240 trials only if they last 2.5 s."""
    trials = background_for(seed, 4.0 if n_trials <= 120 else 2.5)
    # So large a coefficient makes the cause's level tell the stimulus, and no level acts otherwise.
    options = {"stimulus": 1e3, "depth": 0.0, "power": 0.3, "n_trials": n_trials}
    sources = partial(jansen_rit, reverse=reverse)
    return mm.simulate_epochs(trials, head(), *ALPHA, sources=sources, rng=seed, **options)


def run(name: str, seed: int) -> list[dict]:
    """Assess one data set."""
    epochs, truth = simulate(seed, *ROWS[name])
    found = mm.assess(epochs, "stim", truth.v, *ALPHA, **VERDICT_ONLY, rng=seed)
    assert found.timing is not None
    row = {"row": name, "hit": truth.similarity(found.result.pattern) > HIT}
    return [row | {"the cause leads": found.timing.leader == "cause"} | outcome(found)]


def _table(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows.groupby("row", sort=False)[["hit", "the cause leads", "supported"]]
    return groups.agg(rate).rename_axis("link")


def outputs(seeds: range) -> list[Output]:
    """Return the one table."""
    return [Output("columns.md", _table, [Batch(run, [(n, s) for n in ROWS for s in seeds])])]


BENCHMARK = Benchmark(outputs, 40)

if __name__ == "__main__":
    main([BENCHMARK])
