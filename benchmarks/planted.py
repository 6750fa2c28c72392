"""How often each method recovers a planted effect, and how far off it localises it."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mne_merlin as mm
from mne_merlin.head.location import localise

from . import peers
from .common import interval, rate
from .runner import Batch, Benchmark, Output, main
from .scenarios import SCENARIOS, make_case

HIT = 0.9
METHODS = ("default", "bp+", "paper", "SPoC", "ICA", "scan")
UNGUARDED = "min_distance=0"


def run(name: str, seed: int) -> list[dict]:
    """Give one data set to every method. "method: variant" names a peer's variants."""
    case = make_case(name, seed)
    given = case.epochs, case.truth.stim, case.v
    default = mm.fit_epochs(*given, *case.band)
    patterns = {
        "default": default.pattern,
        UNGUARDED: mm.fit_epochs(*given, *case.band, min_distance=0).pattern,
        "bp+": mm.fit_epochs(*given, *case.band, objective="bp+").pattern,
        "paper": mm.fit_epochs(
            *given,
            *case.band,
            method="paper",
            objective="bp+" if "lag" in name else "bp",
            n_starts=10,
            max_iter=100,
            rng=seed,
        ).pattern,
    }
    components = peers.Components(case, default.cause_filter)
    patterns |= peers.spoc(components) | peers.ica(components, seed)
    stack, points = np.array(list(patterns.values())), case.forward["source_rr"]
    maps = localise(stack, default.info, case.forward, "sLORETA")
    places = dict(zip(patterns, points[maps.data.argmax(axis=0)]))
    for reg in (0.05, 0.005):
        scan = mm.beamformer_scan(*given, case.forward, *case.band, reg=reg)
        patterns[f"scan: {reg}"], places[f"scan: {reg}"] = scan.pattern, scan.position
    return [
        {
            "scenario": name,
            "variant": variant,
            "hit": case.truth.similarity(pattern) > HIT,
            "error": 1000 * np.linalg.norm(places[variant] - case.truth.positions["effect"]),
        }
        for variant, pattern in patterns.items()
    ]


def best_variants(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep each peer's best variant in each scenario, chosen with hindsight."""
    rows = rows.assign(method=rows.variant.str.split(":").str[0])
    rates = rows.groupby(["scenario", "method", "variant"], as_index=False).hit.mean()
    best = rates.loc[rates.groupby(["scenario", "method"]).hit.idxmax(), ["scenario", "variant"]]
    return rows.merge(best)


def draw(rows: pd.DataFrame) -> Figure:
    """Draw the hit rates with their intervals."""
    fig, ax = plt.subplots(figsize=(11, 4.2), layout="constrained")
    colours = ("#D55E00", "#E69F00", "#999999", "#56B4E9", "#0072B2", "#009E73")
    for shift, (method, colour) in enumerate(zip(METHODS, colours)):
        hits = [rows.hit[(rows.scenario == name) & (rows.method == method)] for name in SCENARIOS]
        x = np.arange(len(hits)) + 0.14 * (shift - 2.5)
        ax.bar(x, [100 * each.mean() for each in hits], 0.14, color=colour, label=method)
        ax.vlines(x, *np.transpose([interval(each) for each in hits]), color="black", lw=0.7)
    ax.set_xticks(range(len(SCENARIOS)), list(SCENARIOS), rotation=25, ha="right")
    ax.set(ylabel="hit rate, %", ylim=(0, 101), xlim=(-0.6, len(SCENARIOS) - 0.4))
    fig.legend(ncols=len(METHODS), loc="outside upper center", frameon=False)
    return fig


def _hits(rows: pd.DataFrame) -> pd.DataFrame:
    hits = best_variants(rows).groupby(["scenario", "method"]).hit.apply(rate).unstack()
    return hits.reindex(list(SCENARIOS))[[METHODS[0], UNGUARDED, *METHODS[1:]]]


def _errors(rows: pd.DataFrame) -> pd.DataFrame:
    cells = best_variants(rows).groupby(["scenario", "method"]).error
    errors = cells.apply(lambda e: f"{e.median():.0f} ({e.quantile(0.9):.0f})").unstack()
    return errors.reindex(list(SCENARIOS))[list(METHODS)]


def outputs(seeds: range) -> list[Output]:
    """Return the two tables and the figure."""
    batch = Batch(run, [(name, seed) for name in SCENARIOS for seed in seeds])
    return [
        Output("planted_hits.md", _hits, [batch]),
        Output("planted_errors.md", _errors, [batch]),
        Output("planted.png", lambda rows: draw(best_variants(rows)), [batch]),
    ]


BENCHMARK = Benchmark(outputs, 20)

if __name__ == "__main__":
    main([BENCHMARK])
