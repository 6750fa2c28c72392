"""Several effects, a U-shaped link and a cause in another band: found, and not invented."""

from typing import Any

import mne_merlin as mm

from .common import VERDICT_ONLY, rate
from .planted import HIT
from .runner import Batch, Benchmark, Output, main
from .scenarios import make_case

_U = {"link": "u"}
_U_DOSES = {"link": "u", "n_levels": 3, "stimulus": 2.0, "n_trials": 120}
_THETA = {"cause_band": (4.0, 8.0)}
# For each row, the options of the simulation and those of the analysis.
ROWS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "two effects": ({"n_effects": 2}, {"n_effects": 2}),
    "U-shaped link, bp": (_U, {}),
    "U-shaped link, nlbp": (_U, {"objective": "nlbp"}),
    "the same with 3 doses twice as strong, 120 trials": (_U_DOSES, {"objective": "nlbp"}),
    "theta drives gamma": (_THETA, _THETA),
}


def run(name: str, seed: int) -> list[dict]:
    """Analyse a data set with the link, and the same one without it."""
    planting, options = ROWS[name]
    row: dict[str, Any] = {"scenario": name}
    for linked in (True, False):
        case = make_case("standard", seed, **(planting if linked else planting | {"link": "none"}))
        found = mm.assess_effects(
            case.epochs,
            "stim",
            case.v,
            *case.band,
            rng=seed,
            **VERDICT_ONLY | {"n_effects": 1} | options,
        )
        if linked:
            row["every effect hit"] = all(
                any(case.truth.similarity(each.result.pattern, source) > HIT for each in found)
                for source in case.truth.patterns
                if source.startswith("effect")
            )
        row["any supported" if linked else "any supported, with no link"] = any(found)
    return [row]


def outputs(seeds: range) -> list[Output]:
    """Return the one table."""
    batch = Batch(run, [(name, seed) for name in ROWS for seed in seeds])
    return [
        Output("family.md", lambda rows: rows.groupby("scenario", sort=False).agg(rate), [batch])
    ]


BENCHMARK = Benchmark(outputs, 30)

if __name__ == "__main__":
    main([BENCHMARK])
