"""How often assess says "supported": under null hypotheses, with an effect, and on real data."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mne_merlin as mm

from .common import SUBJECTS, arguments, collect, interval, rate, write_figure, write_table
from .motor import HAND_AREAS, MOTOR_BAND, motor_design, motor_session
from .scenarios import GAMMA, make_case

NULLS: dict[str, dict[str, Any]] = {
    "no effect": {"link": "none"},
    "a direct effect only": {"link": "none", "direct": 3.0, "confounding": 0.0},
    "a confounded source only": {"link": "none", "direct": 0.0, "confounding": 2.0},
    "strong direct effect and confounder": {"link": "none", "direct": 3.0, "confounding": 2.0},
    "a reversed link": {"link": "reversed"},
    "shared drift": {"link": "none", "drift": 2.0},
    "a direct path as strong as the chain": {"bypass": 1.0},
}
SHUFFLED = "real data, stimulus shuffled"
TRIALS = (20, 30, 40, 60, 90, 120)


def _row(name: str | int, evidence: mm.Evidence) -> list[dict]:
    return [{"row": name, "verdict": evidence.verdict, "supported": evidence.supported}]


def planted(name: str | int, seed: int) -> list[dict]:
    """Assess a null family by its name, or the standard scenario with this many trials."""
    options = NULLS[name] if isinstance(name, str) else {"n_trials": name}
    case = make_case("standard", seed, **options)
    return _row(name, mm.assess(case.epochs, "stim", case.v, *GAMMA, n_bootstrap=0, rng=seed))


def shuffled(seed: int) -> list[dict]:
    """Assess real data with the cues drawn anew, in pairs."""
    epochs, v = motor_session(SUBJECTS[seed % 4], list(HAND_AREAS)[seed // 4 % 2])
    design = motor_design(len(epochs))
    flips = np.random.default_rng(seed).choice([-1, 1], (6, 8))[design["runs"], design["blocks"]]
    stim = flips * np.where(epochs.events[:, 2] == epochs.event_id["left"], -1, 1)
    return _row(
        SHUFFLED, mm.assess(epochs, stim, v, *MOTOR_BAND, n_bootstrap=0, rng=seed, **design)
    )


def real(subject: int, side: str) -> list[dict]:
    """Assess one subject's real data."""
    epochs, v = motor_session(subject, side)
    stim, design = {"left": -1, "right": 1}, motor_design(len(epochs))
    evidence = mm.assess(epochs, stim, v, *MOTOR_BAND, rng=0, **design)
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
    ]


def summary(rows: pd.DataFrame, label: str) -> pd.DataFrame:
    """Return the rate of support, and of the other verdicts."""
    groups = rows.groupby("row", sort=False)
    table = pd.DataFrame({"data sets": groups.size(), "supported": groups.supported.apply(rate)})
    for word in ("inconclusive", "not supported"):
        table[word] = groups.verdict.apply(lambda verdicts, w=word: f"{(verdicts == w).mean():.0%}")
    return table.rename_axis(label)


def draw(nulls: pd.DataFrame, power: pd.DataFrame, path: Path) -> None:
    """Draw the false positive rates beside the power curve."""
    fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
    for name, outcomes in nulls.groupby("row", sort=False).supported:
        left.plot(interval(outcomes), [name, name], color="#555555")
        left.plot(100 * outcomes.mean(), name, "o", color="#555555", clip_on=False)
    left.axvline(5, color="#D55E00", linestyle="--")
    left.invert_yaxis()
    left.set(xlabel="supported, %", xlim=(0, 12), title="No chain")
    outcomes = power.groupby("row").supported
    right.fill_between(TRIALS, *np.transpose(outcomes.apply(interval).tolist()), color="0.88")
    right.plot(TRIALS, 100 * outcomes.mean(), "o-", color="#555555")
    right.axhline(80, color="#D55E00", linestyle="--")
    right.set(xlabel="trials", ylabel="supported, %", ylim=(0, 101), title="The standard scenario")
    write_figure(fig, path)


def main() -> None:
    """Run the benchmark."""
    args = arguments(__doc__, 200)
    nulls = pd.concat(
        [
            collect(planted, [(name, seed) for name in NULLS for seed in args.seeds], args.jobs),
            collect(shuffled, [(seed,) for seed in args.seeds], args.jobs),
        ]
    )
    write_table(summary(nulls, "null family"), args.out / "calibration_nulls.md")
    power = collect(planted, [(n, seed) for n in TRIALS for seed in args.seeds], args.jobs)
    write_table(summary(power, "trials"), args.out / "calibration_power.md")
    draw(nulls, power, args.out / "calibration.png")
    subjects = collect(real, [(s, side) for s in SUBJECTS for side in HAND_AREAS], args.jobs)
    write_table(subjects.set_index("subject"), args.out / "calibration_subjects.md")


if __name__ == "__main__":
    main()
