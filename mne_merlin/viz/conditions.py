"""The figures that describe the two sources: their power in each condition, and their patterns."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import matplotlib as mpl
import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..utils import style
from ..utils.isolation import keeps_log_level
from .result import draw_topography

SOURCES = ("cause", "effect")

# --- Power over time and over frequency.

_DOMAINS = {"time": "time (s)", "frequency": "frequency (Hz)"}
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # Okabe and Ito's


class Panel(NamedTuple):
    """Each table has a row for each condition, and a column for each time or frequency."""

    mean: pd.DataFrame
    reach: pd.DataFrame  # of its interval
    analysed: tuple[float, float]


def plot_power(
    panels: Mapping[tuple[str, str], Panel], units: str, axes: Any, show: bool
) -> Figure:
    """Draw a row for each source. The means are over these ``units``."""
    keys = list(product(SOURCES, _DOMAINS))
    if axes is None:
        fig = style.new_figure(9, 6)
        grid = list(fig.subplots(2, 2).ravel())
        note = f"Means over {units}, with 95% intervals. The analysed window and band are shaded."
        fig.supxlabel(note, fontsize=9)
    else:
        grid = style.given_axes(axes, [f"{source} over {domain}" for source, domain in keys])
    for ax, (source, domain) in zip(grid, keys):
        ax.set_title(f"{source.capitalize()}, over {domain}", fontsize=10)
        if (source, domain) in panels:
            _draw_panel(ax, panels[source, domain])
            ax.set(xlabel=_DOMAINS[domain], ylabel="power (dB from its mean)")
        else:
            ax.text(0.5, 0.5, "given as one value per trial", ha="center", color=style.NEUTRAL)
            ax.set_axis_off()
    legend = next(ax for ax, key in zip(grid[1::2], keys[1::2]) if key in panels)
    names = style.labels(panels["effect", "time"].mean.index)
    legend.legend(legend.lines[-len(names) :], names, title="stimulus", frameon=False, fontsize=9)
    return style.finish(grid[0].figure.figure, show)


def _draw_panel(ax: Axes, panel: Panel) -> None:
    ax.axvspan(*panel.analysed, color="0.94", linewidth=0)
    x, count = panel.mean.columns.to_numpy(float), len(panel.mean)
    many = mpl.colormaps["turbo"](np.linspace(0, 1, count))
    colours = _COLOURS if count <= len(_COLOURS) else many
    for mean, reach, colour in zip(panel.mean.to_numpy(), panel.reach.to_numpy(), colours):
        ax.fill_between(x, mean - reach, mean + reach, color=colour, alpha=0.2, linewidth=0)
        ax.plot(x, mean, "o" if len(x) == 1 else "-", color=colour)
    ax.margins(x=0)
    ax.spines[["top", "right"]].set_visible(False)


# --- A study's topographies.

_COLUMNS, _HEAD = 6, 1.25  # participants in a row, and the inches of each
_Topography = tuple[pd.Series, mne.Info]


@keeps_log_level()
def plot_topographies(
    found: Mapping[str, tuple[_Topography | None, Mapping[Any, _Topography]]],
    participants: list[Any],
    axes: Any,
    show: bool,
) -> Figure:
    """Draw each source's mean, and beside it each participant's."""
    titles = ["mean", *style.labels(participants, 18)]
    if axes is None:
        grid = _new_grid(len(participants))
    else:
        grid = style.given_axes(axes, [" ".join(each) for each in product(SOURCES, titles)])
    cells = iter(grid)
    for source in SOURCES:
        mean, own = found[source]
        for index, each in enumerate([mean, *map(own.get, participants)]):
            ax = next(cells)
            if each is None:
                ax.text(0.5, 0.5, "no pattern", ha="center", color=style.NEUTRAL, fontsize=8)
                ax.set_axis_off()
            else:
                values = each[0] / each[0].abs().max()
                image = draw_topography(ax, values.to_numpy(), list(values.index), each[1], 1.0)
                if image is not None and index == 0 and axes is None:
                    ax.figure.colorbar(image, ax=ax, shrink=0.6, label="share of the peak")
            title = titles[index] if index else f"{source.capitalize()}: mean"
            ax.set_title(title, fontsize=8 if index else 11)
    return style.finish(grid[0].figure.figure, show)


def _new_grid(n_participants: int) -> list[Axes]:
    """The mean takes two rows and three columns, with its colour bar."""
    n_rows = max(2, -(-n_participants // _COLUMNS))
    n_columns = -(-n_participants // n_rows)
    fig = style.new_figure(_HEAD * (n_columns + 3), 2 * (_HEAD + 0.15) * n_rows)
    grid = []
    for panel in fig.subfigures(2, 1, squeeze=False)[:, 0]:
        cells = panel.add_gridspec(n_rows, n_columns + 1, width_ratios=[2.4] + [1] * n_columns)
        grid.append(panel.add_subplot(cells[:2, 0]))
        for row, column in (divmod(index, n_columns) for index in range(n_participants)):
            grid.append(panel.add_subplot(cells[row, 1 + column]))
    return grid
