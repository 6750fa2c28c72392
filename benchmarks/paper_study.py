"""The paper's simulation study of the basic algorithm, and its sanity check of bp."""

import itertools
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

import mne_merlin as mm
from mne_merlin.simulation.paper import andi, paper_data, paper_epochs, pobv

from .common import background
from .runner import Batch, Benchmark, Output, main

# The paper leaves out 50 samples of 100 features, which any filter can fit exactly.
SIZES = [(5, 50), (5, 300), (5, 1000), (100, 300), (100, 1000)]
NOISES = list(itertools.product((0.1, 1.0), (0, 1)))
KEYS = ["d", "m", "a", "b"]
AUTHORS = Path(__file__).parents[2] / "shared" / "reference" / "authors_andi.csv"


def run(variant: str, d: int, m: int, a: float, b: int, seed: int) -> list[dict]:
    """Fit one data set. The variant is the kind of stimulus, or "bp" for time series."""
    if variant == "bp":
        epochs, stim, v, w = paper_epochs(background(7), 55, 79, d, m, a, b, rng=seed)
        found = mm.fit_epochs(epochs, stim, v, 55, 79, method="paper", n_starts=10, rng=seed)
    else:
        data, stim, v, w = paper_data(d, m, a, b, stimulus=variant, rng=seed)
        found = mm.fit(data, stim, v, rng=seed)
    errors = {"andi": andi(found.filter, w), "pobv": pobv(found.filter, w)}
    return [{"variant": variant, "d": d, "m": m, "a": a, "b": b} | errors]


def draw(rows: pd.DataFrame) -> Figure:
    """Draw box plots of both measures."""
    fig, grid = plt.subplots(4, 4, figsize=(11, 9), sharey="row", layout="constrained")
    panels = itertools.product(("gaussian", "binary"), ("andi", "pobv"))
    for axes, (variant, measure) in zip(grid, panels):
        for ax, (a, b) in zip(axes, NOISES):
            cell = rows[(rows.variant == variant) & (rows.a == a) & (rows.b == b)]
            groups = {f"{d}\n{m}": values for (d, m), values in cell.groupby(["d", "m"])[measure]}
            ax.boxplot(list(groups.values()), flierprops={"markersize": 2})
            ax.set_xticks(range(1, len(groups) + 1), list(groups))
            ax.set_title(f"a = {a:g}, b = {b}", fontsize=10)
        axes[0].set_ylabel(f"{measure}, {variant} stimulus")
    fig.supxlabel("features d (above) and samples m (below)", fontsize=10)
    return fig


def _table(rows: pd.DataFrame) -> pd.DataFrame:
    medians = rows.groupby([*KEYS, "variant"]).andi.median().unstack()[["gaussian", "binary", "bp"]]
    table = medians.map(lambda value: f"{value:.3f}", na_action="ignore")
    table.columns = ["Gaussian stimulus", "binary stimulus", "bp on time series"]
    if AUTHORS.exists():
        authors = pd.read_csv(AUTHORS).set_index(KEYS).reindex(table.index).dropna()
        table["authors' quartiles"] = [
            "{q25_andi:.3f}–{q75_andi:.3f}".format(**authors.loc[key])
            if key in authors.index
            else ""
            for key in table.index
        ]
        within = medians.gaussian[authors.index] <= authors.q75_andi
        table["within or below"] = within.map({True: "yes", False: "no"})
    return table


def outputs(seeds: range) -> list[Output]:
    """Return the table and the figure."""
    cells = [(kind, *size) for kind in ("gaussian", "binary") for size in SIZES] + [("bp", 5, 300)]
    batch = Batch(run, [(*cell, *noise, s) for cell in cells for noise in NOISES for s in seeds])
    return [Output("paper_study.md", _table, [batch]), Output("paper_study.png", draw, [batch])]


BENCHMARK = Benchmark(outputs, 50)

if __name__ == "__main__":
    main([BENCHMARK])
