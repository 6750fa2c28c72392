"""How much more a cause learnt within a region responds to the cue, in the real motor data."""

import mne
import numpy as np
import pandas as pd

import mne_merlin as mm

from .common import FRESH_SUBJECTS, TUNING_SUBJECTS, arguments, collect, head, write_table
from .motor import HAND_AREAS, MOTOR_BAND, motor_design, motor_session

STIM = {"left": -1, "right": 1}


def hand_area(subject: int, side: str) -> list[dict]:
    """Correlate each filter's power with the cue, in the trials that did not choose the learnt."""
    epochs, adapted = motor_session(subject, side)
    place, design = HAND_AREAS[side], motor_design(len(epochs))
    causes = {
        "LCMV at the coordinate": mm.make_cause_filter(
            epochs, head(), place, *MOTOR_BAND, coord_frame="mri", adapt=False
        ),
        "the default make_cause_filter": adapted,
        "learnt within 2 cm": mm.CauseRegion(head(), place, coord_frame="mri"),
    }
    rows = []
    for name, v in causes.items():
        evidence = mm.assess(epochs, STIM, v, *MOTOR_BAND, n_bootstrap=0, rng=0, **design)
        r = _held_out_correlation(epochs, evidence.result, design["runs"])
        rows.append(
            {
                "subjects": "tuning" if subject in TUNING_SUBJECTS else "fresh",
                "cause": name,
                "r": -r if side == "left" else r,  # a moving fist lowers the other side's power
                "shown": evidence.numbers["stim_cause"]["p"] <= 0.05,
            }
        )
    return rows


def _held_out_correlation(epochs: mne.Epochs, result: mm.Result, runs: np.ndarray) -> float:
    table = pd.DataFrame({"stim": result.stim, "cause": result.cause, "run": runs})
    table = table[np.arange(len(epochs)) // 2 % 2 == 1]
    centred = table - table.groupby("run").transform("mean")
    return float(centred.stim.corr(centred.cause))


def main() -> None:
    """Run the benchmark."""
    args = arguments(__doc__, 1)
    areas = [(subject, side) for subject in FRESH_SUBJECTS + TUNING_SUBJECTS for side in HAND_AREAS]
    groups = collect(hand_area, areas, args.jobs).groupby(["subjects", "cause"], sort=False)
    table = pd.DataFrame(
        {
            "mean held-out r": groups.r.mean().map("{:.2f}".format),
            "first link shown": groups.shown.apply(lambda shown: f"{shown.sum()} of {len(shown)}"),
        }
    )
    write_table(table, args.out / "regions.md")


if __name__ == "__main__":
    main()
