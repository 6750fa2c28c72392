"""How much the cause responds to the cue by each route, in the real motor data."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np
import pandas as pd

import mne_merlin as mm
from mne_merlin.utils.linear import correlation

from .common import (
    FRESH_SUBJECTS,
    TUNING_SUBJECTS,
    VERDICT_ONLY,
    head,
)
from .motor import HAND_AREAS, MOTOR_BAND, motor_design, motor_session
from .runner import Batch, Benchmark, Output, main

STIM = {"left": -1, "right": 1}
_N_FOLDS = 3


def hand_area(subject: int, side: str) -> list[dict]:
    """Assess the first link by each route."""
    epochs, separated = motor_session(subject, side)
    place, design = HAND_AREAS[side], motor_design(len(epochs))
    lcmv = mm.make_cause_filter(epochs, head(), place, *MOTOR_BAND, coord_frame="mri", adapt=False)
    causes = {
        "LCMV, with adapt=False": (lcmv, False),
        "LCMV": (lcmv, True),
        "make_cause_filter": (separated, True),
        "CauseRegion": (mm.CauseRegion(head(), place, coord_frame="mri"), True),
    }
    sign = -1 if side == "left" else 1  # a moving fist lowers the other side's power
    rows = []
    for name, (v, adapt) in causes.items():
        options = {"adapt": adapt, "rng": 0, **design, **VERDICT_ONLY}
        link = mm.assess(epochs, STIM, v, *MOTOR_BAND, **options).numbers["stim_cause"]
        row = {"subjects": "tuning" if subject in TUNING_SUBJECTS else "fresh", "cause": name}
        row |= {"r": sign * link["estimate"], "shown": link["p"] <= 0.05}
        rows.append(row | {"held out": sign * _held_out(epochs, v, adapt, design["runs"])})
    return rows


def _held_out(epochs: mne.Epochs, v: Any, adapt: bool, runs: np.ndarray) -> float:
    """Correlate the cue with the cause in each two runs, through the filter of the other four."""
    cue, level = (
        np.where(epochs.events[:, 2] == epochs.event_id["left"], -1, 1),
        np.zeros(len(runs)),
    )
    for fold in range(_N_FOLDS):
        test = runs % _N_FOLDS == fold
        fit = mm.fit_epochs(epochs[~test], STIM, v, *MOTOR_BAND, adapt=adapt)
        level[test] = replace(fit, filter=fit.cause_filter).log_bandpower(epochs[test])
    return correlation(cue, level, np.eye(runs.max() + 1)[runs])


def _table(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows.groupby(["subjects", "cause"], sort=False)
    columns = {
        "mean r": groups.r.mean().map("{:.2f}".format),
        "mean held-out r": groups["held out"].mean().map("{:.2f}".format),
        "first link shown": groups.shown.apply(lambda shown: f"{shown.sum()} of {len(shown)}"),
    }
    return pd.DataFrame(columns)


def outputs(seeds: range) -> list[Output]:
    """The recordings are fixed."""
    areas = [(subject, side) for subject in FRESH_SUBJECTS + TUNING_SUBJECTS for side in HAND_AREAS]
    return [Output("regions.md", _table, [Batch(hand_area, areas)])]


BENCHMARK = Benchmark(outputs, 1)

if __name__ == "__main__":
    main([BENCHMARK])
