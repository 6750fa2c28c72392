"""How often assess says "supported": under null hypotheses, with an effect, and on real data.

In units of a source's own noise, a strong direct effect is 3, and a strong confounder or a drift is
2. The shuffled data are the real motor trials, with the two cues of each pair swapped at random.

The short trials last 1 s, with a slope of 0.4 and noise of 1. A faint source's amplitude is exp(0.1
level), instead of exp(0.25 level). The shared gain scales each whole trial, with a log standard
deviation of 0.3.
"""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mne_merlin as mm
from mne_merlin.simulation.linking import Link, Rhythms

from .common import (
    SUBJECTS,
    VERDICT_ONLY,
    background_for,
    interval,
    outcome,
    rate,
    subject_for,
)
from .motor import HAND_AREAS, MOTOR_BAND, motor_design, motor_session
from .planted import HIT
from .recordings import NO_TASK
from .runner import Batch, Benchmark, Output, main
from .scenarios import SCENARIOS, make_case

LINKED: dict[str, dict[str, Any]] = {
    "chain": {"link": "chain"},
    "envelope": {"link": "envelope"},
    "direct (a null)": {"link": "direct"},
    "none (a null)": {"link": "none"},
    "chain with an equal direct path (a null)": {"bypass": 0.3},
}
NULLS: dict[str, dict[str, Any]] = {
    "no effect": {"link": "none"},
    "a direct effect only": {"link": "none", "direct": 3.0, "confounding": 0.0},
    "a confounded source only": {"link": "none", "direct": 0.0, "confounding": 2.0},
    "strong direct effect and confounder": {"link": "none", "direct": 3.0, "confounding": 2.0},
    "a reversed link": {"link": "reversed"},
    "shared drift": {"link": "none", "drift": 2.0},
    "a direct path as strong as the chain": {"bypass": 1.0},
    "a patch, with no effect": {"link": "none", "patch": 2},
    "an unmeasured mediator": {"link": "relay", "noise": 1.2},
}
LOOKALIKES: dict[str, dict[str, Any]] = {
    "a mediator close to the cause": {
        "link": "relay",
        "noise": 1.2,
        "cause_noise": 0.6,
    },
    "a direct effect with the same confounder": {"link": "mimic"},
}
LINKED_LOOKALIKES: dict[str, dict[str, Any]] = {
    "linked real sources, a latent driver": {"link": "latent"},
    "linked real sources, effort": {"link": "effort"},
}
CHAINS: dict[str, dict[str, Any]] = {
    "standard": {},
    "30 trials": {"n_trials": 30},
    "40 trials": {"n_trials": 40},
    "120 trials": {"n_trials": 120},
    "weak": SCENARIOS["weak"],
    "alpha": SCENARIOS["alpha"],
    "300 short trials": {"n_trials": 300, "duration": 1.0, "slope": 0.4, "noise": 1.0},
    "beside a patch": SCENARIOS["beside a patch"],
    "faint": {"depth": 0.1},
    "a gain shared by all": {"shared_gain": 0.3},
}
CURVE = {30: "30 trials", 40: "40 trials", 60: "standard", 120: "120 trials"}
ON_THE_BOUND = (
    "an unmeasured mediator"  # of the share's test, so its rate needs four times the data sets
)
SHUFFLED = "real data, stimulus shuffled"


def _row(name: str, evidence: mm.Evidence, truth: Any = None) -> list[dict]:
    hit = truth is not None and truth.similarity(evidence.result.pattern) > HIT
    return [{"row": name, "hit": hit} | outcome(evidence)]


def linked(seed: int) -> list[dict]:
    """Assess each link between two of a recording's own rhythms, as `link_sources` makes it."""
    rng, rows = np.random.default_rng(seed), []
    rhythms = Rhythms.of(background_for(seed), *MOTOR_BAND, 120, None, rng)
    for name, options in (LINKED | LINKED_LOOKALIKES).items():
        link = Link(**{"link": "chain", "stimulus": 0.3, "slope": 1.0, "bypass": 0.0} | options)
        own = replace(rhythms, data=rhythms.data.copy())
        epochs, truth = link.impose(own, NO_TASK, deepcopy(rng))
        evidence = mm.assess(epochs, "stim", truth.v, *MOTOR_BAND, **VERDICT_ONLY, rng=seed)
        rows += _row(name, evidence, truth)
    return rows


def planted(name: str, seed: int) -> list[dict]:
    """Assess a variation of the standard scenario."""
    scenario = "alpha" if name == "alpha" else "standard"
    case = make_case(scenario, seed, **(NULLS | LOOKALIKES | CHAINS)[name])
    evidence = mm.assess(case.epochs, "stim", case.v, *case.band, **VERDICT_ONLY, rng=seed)
    return _row(name, evidence, case.truth)


def shuffled(seed: int) -> list[dict]:
    """Assess real data with the cues drawn anew, in pairs."""
    epochs, v = motor_session(subject_for(seed), list(HAND_AREAS)[seed // 6 % 2])
    design = motor_design(len(epochs))
    flips = np.random.default_rng(seed).choice([-1, 1], (6, 8))[design["runs"], design["blocks"]]
    stim = flips * np.where(epochs.events[:, 2] == epochs.event_id["left"], -1, 1)
    return _row(
        SHUFFLED, mm.assess(epochs, stim, v, *MOTOR_BAND, **VERDICT_ONLY, rng=seed, **design)
    )


def real(subject: int, side: str) -> list[dict]:
    """Assess one subject's real data."""
    epochs, v = motor_session(subject, side)
    stim, design = {"left": -1, "right": 1}, motor_design(len(epochs))
    evidence = mm.assess(epochs, stim, v, *MOTOR_BAND, **VERDICT_ONLY, rng=0, **design)
    table, share = evidence.to_data_frame(), evidence.numbers["mediated_share"]
    links = {"S, cause": "stim_cause", "cause, effect given S": "cause_effect_given_stim"}
    links["S, effect"] = "stim_effect"
    return [
        {"subject": subject, "hand area": side, "verdict": evidence.verdict}
        | {
            label: f"{table.estimate[key]:+.2f} (p = {table.p[key]:.2g})"
            for label, key in links.items()
        }
        | {"mediated share": "{estimate:.2f} ({low:.2f} to {high:.2f})".format(**share)}
        | {"uncorrected share": f"{table.estimate['plain_share']:.2f}"}
    ]


def summary(label: str, names: Iterable[str], hits: bool, *frames: pd.DataFrame) -> pd.DataFrame:
    """Return the rate of support and of the other verdicts, and that of hits if asked."""
    groups = pd.concat(frames).groupby("row", sort=False)
    table = pd.DataFrame({"supported": groups.supported.apply(rate)})
    for word in ("inconclusive", "not supported"):
        table[word] = groups.verdict.apply(lambda verdicts, w=word: f"{(verdicts == w).mean():.0%}")
    if hits:
        table["hit"] = groups.hit.apply(lambda outcomes: f"{outcomes.mean():.0%}")
    return table.loc[list(names)].rename_axis(label)


def draw(power: pd.DataFrame, *nulls: pd.DataFrame) -> Figure:
    """Draw the false positive rates beside the power curve."""
    fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
    for name, outcomes in pd.concat(nulls).groupby("row", sort=False).supported:
        left.plot(interval(outcomes), [name, name], color="#555555")
        left.plot(100 * outcomes.mean(), name, "o", color="#555555", clip_on=False)
    left.axvline(5, color="#D55E00", linestyle="--")
    left.invert_yaxis()
    left.set(xlabel="supported, %", xlim=(0, 14), title="No chain")
    curve = [power.supported[power.row == name] for name in CURVE.values()]
    right.fill_between(list(CURVE), *np.transpose([interval(each) for each in curve]), color="0.88")
    right.plot(list(CURVE), [100 * each.mean() for each in curve], "o-", color="#555555")
    right.axhline(80, color="#D55E00", linestyle="--")
    right.set(xlabel="trials", ylabel="supported, %", ylim=(0, 101), title="The standard scenario")
    return fig


def outputs(seeds: range) -> list[Output]:
    """The unmeasured mediator gets further seeds."""

    def of(names: Iterable[str], chosen: range = seeds) -> Batch:
        return Batch(planted, [(name, seed) for name in names for seed in chosen])

    real_links = Batch(linked, [(seed,) for seed in seeds])
    further = range(seeds.stop, seeds.stop + 3 * len(seeds))
    nulls = [of(NULLS), of([ON_THE_BOUND], further), Batch(shuffled, [(seed,) for seed in seeds])]
    subjects = Batch(real, [(subject, side) for subject in SUBJECTS for side in HAND_AREAS])
    lookalikes = partial(summary, "look-alike", LOOKALIKES | LINKED_LOOKALIKES, False)
    return [
        Output("calibration_linked.md", partial(summary, "link", LINKED, True), [real_links]),
        Output("calibration_power.md", partial(summary, "scenario", CHAINS, True), [of(CHAINS)]),
        Output(
            "calibration_nulls.md",
            partial(summary, "null family", [*NULLS, SHUFFLED], False),
            nulls,
        ),
        Output("calibration.png", draw, [of(CHAINS), *nulls]),
        Output("calibration_lookalikes.md", lookalikes, [of(LOOKALIKES), real_links]),
        Output("calibration_subjects.md", lambda rows: rows.set_index("subject"), [subjects]),
    ]


BENCHMARK = Benchmark(outputs, 40)

if __name__ == "__main__":
    main([BENCHMARK])
