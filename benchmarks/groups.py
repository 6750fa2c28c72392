"""How often assess_group supports a shared effect that no single session shows, or a false one."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import mne_merlin as mm

from .common import (
    FIRST_SEED,
    FRESH_SUBJECTS,
    TUNING_SUBJECTS,
    background,
    head,
    rate,
)
from .motor import MOTOR_BAND
from .runner import Batch, Benchmark, Output, main
from .scenarios import ALPHA
from .switches import judged_study

N_PARTICIPANTS = 10
JITTER = 0.01  # m: the standard deviation of each place, along each axis
WEAK: dict[str, Any] = {"n_trials": 40, "power": 0.02, "slope": 0.6}
_APART = 0.05  # m between the mean places, which the jitter leaves about 4 cm
PLACED = 0.025  # m
_STRONG = {"link": "linear", "slope": 1.0, "power": 0.2, "n_trials": 120}

EFFECTS: dict[str, dict[str, Any]] = {
    "weak alpha": {},
    "weak alpha, wrong head": {"model": "bem"},
}
NULLS: dict[str, dict[str, Any]] = {
    "no effect": {"link": "none"},
    "a direct effect at a shared location": {"slope": 0.0, "bypass": 1.0},
    "a patch": {"link": "none", "patch": 2},
    "a strong chain in one participant": {"link": "none", "first": _STRONG},
}


def mean_places(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draw a place on the cortex for each source."""
    points = head()["source_rr"]
    while True:
        places = rng.choice(points, 4)
        distances = np.linalg.norm(places[:, None] - places, axis=2)
        if distances[np.triu_indices(4, 1)].min() >= _APART:
            return dict(zip(("cause", "effect", "direct", "confounded"), places))


def participant(
    places: dict[str, np.ndarray], subject: int, rng: np.random.Generator, **options: Any
) -> tuple[Any, ...]:
    """Plant the network near these places, in the recording of this subject."""
    points, true_head = head()["source_rr"], head(options.pop("model", "sphere"))
    own = {}
    for name, place in places.items():
        moved = place + JITTER * rng.standard_normal(3)
        own[name] = points[np.linalg.norm(points - moved, axis=1).argmin()]
    return mm.simulate_epochs(
        background(subject), true_head, *ALPHA, positions=own, rng=rng, **(WEAK | options)
    )


def run(name: str, seed: int) -> list[dict]:
    """Run one study. Its participants take the six subjects in turn, each with other trials."""
    options = dict((EFFECTS | NULLS)[name])
    first = options.pop("first", {})
    own = [options | first] + [options] * (N_PARTICIPANTS - 1)
    rng = np.random.default_rng(seed)
    places, sessions = mean_places(rng), []
    for index, its_options in enumerate(own):
        epochs, truth = participant(places, subject(seed, index), rng, **its_options)
        sessions.append((epochs, "stim", truth.v))
    study, judged = judged_study(partial(mm.assess_group, sessions, head(), *ALPHA, rng=seed))
    error = np.linalg.norm(study.position - places["effect"])
    return [{"row": name, **judged, "error": error, "radius": study.radius}]


def subject(seed: int, index: int = 0) -> int:
    """Return the subject who stands in for a study's participant of this index."""
    return (TUNING_SUBJECTS if seed < FIRST_SEED else FRESH_SUBJECTS)[(seed + index) % 6]


def run_linked(link: str, seed: int) -> list[dict]:
    """Draw studies from sessions of one subject's own rhythms, as plan_study does."""
    sizes = {"n_trials": 60, "n_participants": (10, 20)}
    plan = mm.plan_study(background(subject(seed)), *MOTOR_BAND, link=link, rng=seed, **sizes)
    return plan.to_data_frame().assign(link=link).to_dict("records")


def _power_table(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(both=rows.supported & (rows.error < PLACED), inside=rows.error < rows.radius)
    every, supported = rows.groupby("row", sort=False), rows[rows.supported].groupby("row")
    columns = {
        "supported": every.supported.apply(rate),
        "and located within 25 mm": every.both.apply(rate),
        "median error, mm": (1000 * supported.error.median()).round(),
        "median radius, mm": (1000 * supported.radius.median()).round(),
        "truth within the radius": supported.inside.mean().map("{:.0%}".format),
    }
    return pd.DataFrame(columns).loc[list(EFFECTS)].convert_dtypes().rename_axis("effect")


def _nulls_table(rows: pd.DataFrame) -> pd.DataFrame:
    supported = rows.groupby("row", sort=False).supported.apply(rate)
    return supported.rename_axis("no shared chain").to_frame()


def _linked_table(rows: pd.DataFrame) -> pd.DataFrame:
    table = rows.pivot_table("power", "link", "n_participants", sort=False).map("{:.1%}".format)
    return table.add_suffix(" participants")


def outputs(seeds: range) -> list[Output]:
    """The plans take two subjects as their pilots."""
    effects, nulls = (
        Batch(run, [(n, s) for n in names for s in seeds]) for names in (EFFECTS, NULLS)
    )
    plans = [(link, seed) for link in ("chain", "direct", "none") for seed in seeds[:2]]
    return [
        Output("groups_power.md", _power_table, [effects]),
        Output("groups_nulls.md", _nulls_table, [nulls]),
        Output("groups_linked.md", _linked_table, [Batch(run_linked, plans)]),
    ]


BENCHMARK = Benchmark(outputs, 20)

if __name__ == "__main__":
    main([BENCHMARK])
