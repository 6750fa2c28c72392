"""The planted scenarios."""

from functools import cache
from typing import Any, NamedTuple

import mne
import numpy as np

import mne_merlin as mm

from .common import background_for, head

GAMMA, ALPHA, BETA = (55.0, 79.0), (8.0, 13.0), (20.0, 45.0)
_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"

SCENARIOS: dict[str, dict[str, Any]] = {
    "standard": {},
    "weak": {"power": 0.02},
    "alpha": {"power": 0.03},
    "strong direct effect": {"direct": 3.0},
    "phase lag": {"power": 0.02, "coherence": 0.5},
    "phase lag, loose link": {"power": 0.02, "coherence": 0.5, "noise": 3.0},
    "wrong head model": {},
    "wrong head, own filter": {},
    "filter 1 cm off": {},
    "30 trials": {"n_trials": 30},
    "19 channels": {},
    "artefacts": {"artefacts": 0.1},
    "MEG": {},
    "beside a patch": {"patch": 2},
}


class Case(NamedTuple):
    """One data set, with the filter and the head that its analyst has."""

    epochs: mne.Epochs
    truth: mm.simulation.Truth
    v: Any
    band: tuple[float, float]
    forward: mne.Forward


@cache
def _meg() -> tuple[mne.Info, mne.Forward]:
    sensors = mne.channels.read_meg_canonical_info("neuromag")
    sensors = mne.pick_info(sensors, mne.pick_types(sensors, meg="mag"))
    info = mne.EvokedArray(np.zeros((sensors["nchan"], 1000)), sensors).resample(160).info
    return info, mm.template_forward(info)


def make_case(name: str, seed: int, **options: Any) -> Case:
    """Plant a scenario's network. ``options`` change it further."""
    band = options.pop("band", ALPHA if "alpha" in name else GAMMA)
    duration = options.pop("duration", 4.0)
    background, forward = _meg() if name == "MEG" else (background_for(seed, duration), head())
    if name == "19 channels":
        background = background.copy().pick(_TEN_TWENTY.split())
    if name == "wrong head, own filter":
        background, band = background.info, BETA
    true_head = head("bem") if name.startswith("wrong head") else forward
    epochs, truth = mm.simulate_epochs(
        background, true_head, *band, rng=seed, **(SCENARIOS[name] | options)
    )
    v, where = truth.v, truth.positions["cause"]
    if name == "filter 1 cm off":
        distances = np.linalg.norm(forward["source_rr"] - where, axis=1)
        where = forward["source_rr"][np.abs(distances - 0.01).argmin()]
    if name in ("wrong head model", "filter 1 cm off"):
        v = mm.make_cause_filter(truth.calibration, forward, where, *band)
    if name == "wrong head, own filter":
        v = mm.make_cause_filter(epochs, forward, where, *band)
    return Case(epochs, truth, v, band, forward)
