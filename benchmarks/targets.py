"""Effects that are named in advance: how often they replicate, and how often a false one passes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import mne_merlin as mm
from mne_merlin.group.across import conclude
from mne_merlin.group.grid import SearchGrid
from mne_merlin.group.survey import check_session
from mne_merlin.inputs.options import Options
from mne_merlin.simulation.linking import Link

from . import designs, groups
from .broad import STUDY_DEFAULTS
from .common import VERDICT_ONLY, head, rate, rates
from .experiment import Experiment
from .filters import FAR, OFF, lcmv, place_at
from .motor import MOTOR_BAND
from .planted import HIT
from .recordings import LABORATORIES, NO_TASK, impose, rhythms_for, template
from .runner import Batch, Benchmark, Output, main
from .scenarios import ALPHA

_STIMULUS = 0.3
TRUE_SIZE = 100 * np.expm1(2 * _STIMULUS)  # of the indirect effect, between -1 and 1
_NULLS = {"a direct effect": "direct", "no link": "none"}
AWAY = "5 cm from the true effect"
_GROUP_SIZES = (10, 20)


def _assess(epochs: Any, v: Any, seed: int, target: Any = None) -> mm.Evidence:
    return mm.assess(epochs, "stim", v, *MOTOR_BAND, **VERDICT_ONLY, target=target, rng=seed)


def _beside_effect(distances: tuple[float, float], truth: Any, forward: Any, seed: int) -> Any:
    swapped = replace(truth, positions=dict(zip(("effect", "cause"), truth.positions.values())))
    return place_at(distances, swapped, forward, np.random.default_rng([seed, 5]))


def halves(laboratory: str, seed: int) -> list[dict]:
    """Find an effect in the first half of 170 trials, and test it in the second."""
    forward = template(laboratory)
    rhythms = rhythms_for(laboratory, 170, seed, forward)

    def half(link: str, second: bool) -> tuple[Any, Any, Any]:
        epochs, truth = impose(rhythms, (Link(link, _STIMULUS, 1.0, 0.0), NO_TASK), seed)
        own = epochs[85:] if second else epochs[:85]
        own.set_eeg_reference(projection=True)
        place = place_at(OFF, truth, forward, np.random.default_rng([seed, 2]))
        return own, lcmv(own, forward, place), truth

    first = _assess(*half("chain", False)[:2], seed)
    epochs, v, truth = half("chain", True)
    found = None if first.result.artefacts.get("effect") else first  # or it is refused
    targets = {"a new search": None, "the first half's evidence": found}
    targets["a location 1 cm off the effect"] = _beside_effect(OFF, truth, forward, seed)
    targets[AWAY] = _beside_effect(FAR, truth, forward, seed)
    tested = {name: _assess(epochs, v, seed, target) for name, target in targets.items()}
    hit = found is not None and truth.similarity(first.result.pattern) > HIT
    named = found if hit else truth.positions["effect"]
    tested |= {name: _assess(*half(link, True)[:2], seed, named) for name, link in _NULLS.items()}
    return [
        {"row": name, "column": laboratory, "found": first.supported} | _outcome(evidence)
        for name, evidence in tested.items()
    ]


def _outcome(evidence: Any) -> dict[str, Any]:
    size = None if evidence.mediation is None else evidence.mediation.indirect
    covered = None if size is None else size.low <= TRUE_SIZE <= size.high
    return {"supported": evidence.supported, "covered": covered, "size": size and size.estimate}


def long(name: str, seed: int) -> list[dict]:
    """Test a false target in 600 trials."""
    experiment = Experiment(link=_NULLS.get(name, "chain"), n_trials=600, route="make_lcmv")
    experiment = designs.in_turn(experiment, seed // 6)
    epochs, _, v, _, truth = experiment.run(seed)
    target = _beside_effect(
        FAR if name == AWAY else OFF, truth, template(experiment.laboratory), seed
    )
    return [
        {
            "row": name,
            "column": "600 trials",
            "supported": _assess(epochs, v, seed, target).supported,
        }
    ]


def studies(seed: int) -> list[dict]:
    """Name each source of a planted network, and a place beside its effect.

    These are the two steps of `assess_group`, taken apart so that each session is surveyed once.
    """
    rng, grid = np.random.default_rng(seed), SearchGrid.of(head(), None)
    places, surveys, rows = groups.mean_places(rng), [], []
    for index in range(_GROUP_SIZES[-1]):
        epochs, truth = groups.participant(
            places, groups.subject(seed, index), rng, power=0.1, slope=1
        )
        surveys.append(
            check_session(epochs, "stim", truth.v, *ALPHA, grid, head(), Options()).run()
        )
    mean = replace(truth, positions={name: places[name] for name in ("cause", "effect")})
    targets = {"a new search": np.empty((0, 3)), "the effect": places["effect"]}
    targets |= {"a direct effect": places["direct"], "no link": places["confounded"]}
    targets[AWAY] = _beside_effect(FAR, mean, head(), seed)
    for name, target in targets.items():
        at = {"target_places": grid.to_mni(target.reshape(-1, 3))}
        named = [replace(s, **at, params=s.params | {"target": name}) for s in surveys]
        for size in _GROUP_SIZES:
            members = {number: [number] for number in range(size)}
            study = conclude(dict(zip(members, named)), members, {}, grid, STUDY_DEFAULTS, rng)
            rows.append({"row": name, "column": f"{size} people", "supported": study.supported})
    return rows


def _is_null(rows: pd.DataFrame) -> pd.Series:
    return rows.row.isin([*_NULLS, AWAY])


def _power(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows[~_is_null(rows) & rows.found]
    table, tested = rates(rows, "target"), rows.dropna().groupby("row")
    table["both"] = rows.groupby("row").supported.apply(rate)
    table["median size"] = tested["size"].median().map("{:.0f}%".format)
    table["coverage of the interval"] = tested.covered.apply(rate)
    return table


def _nulls(short: pd.DataFrame, many: pd.DataFrame) -> pd.DataFrame:
    return rates(
        pd.concat([short[_is_null(short)].assign(column="85 trials"), many]), "at the target"
    )


def outputs(seeds: range) -> list[Output]:
    """Half of the short sessions come from each laboratory. Studies get two fifths of the seeds."""
    short = Batch(halves, [(lab, s) for lab in LABORATORIES for s in seeds[: len(seeds) // 2]])
    many = Batch(long, [(name, seed) for name in (AWAY, *_NULLS) for seed in seeds])
    across = Batch(studies, [(seed,) for seed in seeds[: 2 * len(seeds) // 5]])
    return [
        Output("targets_power.md", _power, [short]),
        Output("targets_nulls.md", _nulls, [short, many]),
        Output("targets_groups.md", lambda rows: rates(rows, "target"), [across]),
    ]


BENCHMARK = Benchmark(outputs, 50)

if __name__ == "__main__":
    main([BENCHMARK])
