"""The kinds of data on which rules are tried, taken from the other benchmarks."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import mne
import numpy as np

import mne_merlin as mm

from . import artefacts, broad, calibration, designs, links, signals
from .experiment import MUSCLE, SKEWS, Experiment, out_of_step
from .filters import FAR, ROUTES, place_at
from .motor import MOTOR_BAND
from .recordings import LABORATORIES, rhythms_for, template
from .scenarios import make_case

Arguments = dict[str, Any]  # of `assess`


class Kind(NamedTuple):
    """How one kind is made from a seed."""

    make: Callable[[int], Arguments]
    chain: bool = False
    weight: int = 1  # times the usual number of seeds


def _arguments(epochs: Any, stim: Any, v: Any, band: tuple[float, float]) -> Arguments:
    return {"epochs": epochs, "stim": stim, "v": v, "fmin": band[0], "fmax": band[1]}


def _recorded(experiment: Experiment, seed: int) -> Arguments:
    recorded = designs.in_turn(experiment, seed // 6).run(seed)
    return _arguments(*recorded[:3], MOTOR_BAND) | recorded.options


def _at_random(chain: bool, seed: int) -> Arguments:
    recorded = designs.drawn(chain, seed).run(seed)
    return _arguments(*recorded[:3], MOTOR_BAND) | recorded.options


def _broad(extent: str, seed: int) -> Arguments:
    return _recorded(Experiment(link="none", broad=extent, n_trials=600), seed)


def _among_others(seed: int) -> Arguments:
    return _recorded(Experiment(link="chain", broad=broad.CHAIN[1].broad, n_trials=170), seed)


def _linked(name: str, seed: int) -> Arguments:
    rhythms = rhythms_for(LABORATORIES[0], links.USUAL, seed, template(LABORATORIES[0]))
    return links.session(rhythms, links.NULLS[name], LABORATORIES[0], seed)[0]


def _far_place(seed: int) -> Arguments:
    experiment = designs.in_turn(Experiment(link="chain"), seed // 6)
    recorded, head = experiment.run(seed), template(experiment.laboratory)
    place = place_at(FAR, recorded.truth, head, np.random.default_rng([seed, 2]))
    v = list(ROUTES.values())[seed % len(ROUTES)](recorded.epochs, head, place)
    return _arguments(recorded.epochs, "stim", v, MOTOR_BAND)


def _planted(name: str, seed: int) -> Arguments:
    options = (calibration.NULLS | calibration.CHAINS)[name]
    case = make_case("alpha" if name == "alpha" else "standard", seed, **options)
    return _arguments(case.epochs, "stim", case.v, case.band)


def _eye(seed: int) -> Arguments:
    case = artefacts.with_artefact("eye", seed)
    return _arguments(case.epochs, "stim", case.v, case.band)


def _strong_and_out_of_step(seed: int) -> Arguments:
    case = make_case("standard", seed, link="none", power=0.3, band=MOTOR_BAND)
    late = mne.EpochsArray(out_of_step(case.epochs.get_data(), 1), case.epochs.info)
    v = mm.make_cause_filter(late, case.forward, case.truth.positions["cause"], *case.band)
    return _arguments(late, case.truth.stim, v, case.band)


def _ready_made(seed: int) -> Arguments:
    """The cause comes as values, so its own source is not kept out."""
    arguments = _planted("no effect", seed)
    return arguments | {"v": None, "cause": mm.fit_epochs(**arguments).cause}


def _signal(name: str, seed: int) -> Arguments:
    epochs, _, v, band, _ = signals.simulate((signals.LINKS | signals.NULLS)[name], seed)
    return _arguments(epochs, "stim", v, band)


_REVERSED = Experiment(link="reversed")
_FAULTS = {
    "a reversed link": _REVERSED,
    "a reversed link, 600 trials": replace(_REVERSED, n_trials=600),
    "a reversed link in a responding lobe": replace(_REVERSED, broad="lobe", n_trials=300),
    "carry-over and habituation": designs.DESIGNS["carry-over and habituation"],
    "unsynchronised channels": designs.INSTRUMENTS[list(SKEWS)[0]],
    MUSCLE: replace(designs.INSTRUMENTS[MUSCLE], laboratory=LABORATORIES[0]),
}
_TASKS = ("a global task", "a lobe task", "an uneven task")
_PLANTED_NULLS = (
    "a patch, with no effect",
    "an unmeasured mediator",
    "strong direct effect and confounder",
)
_SIGNAL_NULLS = ("a common input", "reversed", "a direct effect", "real rhythms, a direct effect")
KINDS = {
    "random experiments": Kind(partial(_at_random, False), weight=3),
    **{name: Kind(partial(_recorded, each)) for name, each in _FAULTS.items()},
    **{name: Kind(partial(_broad, name.split()[1])) for name in _TASKS},
    "a place far from the cause": Kind(_far_place),
    **{name: Kind(partial(_linked, name)) for name in ("strong effort", "twin rhythms")},
    "an eye": Kind(_eye),
    "a ready-made cause": Kind(_ready_made),
    **{name: Kind(partial(_planted, name)) for name in _PLANTED_NULLS},
    **{f"signals, {name}": Kind(partial(_signal, name)) for name in _SIGNAL_NULLS},
    "random chains": Kind(partial(_at_random, True), True, weight=3),
    "a chain among responding sources": Kind(_among_others, True),
    **{name: Kind(partial(_planted, name), True) for name in ("weak", "alpha", "beside a patch")},
    **{f"signals, {n}": Kind(partial(_signal, n), True) for n in ("8–13 Hz", "real rhythms")},
    "a strong source, unsynchronised": Kind(_strong_and_out_of_step, weight=2),
}
