"""Power against trials and participants."""

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import style

_CUSTOMARY = 80  # percent power
_DODGE = 0.012  # of the most trials: keeps the intervals of one column apart


def plot_plan(table: pd.DataFrame, title: str, show: bool) -> Figure:
    """Draw a line for each number of participants."""
    fig = style.new_figure(7, 4)
    ax = fig.subplots()
    ax.axhline(_CUSTOMARY, color="0.7", linestyle="--", linewidth=1)
    by_size = table.groupby("n_participants")
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.8, len(by_size)))
    shifts = _DODGE * table.n_trials.max() * (np.arange(len(by_size)) - (len(by_size) - 1) / 2)
    for (size, rows), colour, shift in zip(by_size, colours, shifts):
        reach = 100 * np.array([rows.power - rows.low, rows.high - rows.power])
        x, y = rows.n_trials + shift, 100 * rows.power
        ax.errorbar(x, y, reach, marker="o", color=colour, elinewidth=1, label=str(size))
    ax.set_xticks(table.n_trials.unique())
    ax.set(xlabel="trials per participant", ylabel="supported (%), with 95% interval")
    ax.set(ylim=(-3, 103), title=title)
    ax.spines[["top", "right"]].set_visible(False)
    fig.legend(title="participants", loc="outside right center", frameon=False)
    return style.finish(fig, show)
