"""The evidence over time and frequency, and the sources that it supports."""

from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle

from .. import style
from .._files import PathLike
from .._isolation import keeps_log_level
from ..criteria import p_text
from .cortex import draw_source
from .sensors import draw_topography, sensor_groups

_LEAST_P = 0.001  # the darkest colour, and the least p-value that is written out
_ROW_HEIGHT, _SOURCE_HEIGHT = 0.5, 2.4  # inches: room for two lines of text, and for a brain
_MAX_LABELLED = 10  # windows; in more, a cell has no room for text


class SourcePanel(NamedTuple):
    """What is drawn of one source."""

    title: str
    pattern: np.ndarray
    info: mne.Info
    stc: Any = None
    cause: np.ndarray | None = None


@keeps_log_level()
def plot_exploration(
    table: pd.DataFrame,
    verdict: str,
    alpha: float,
    sources: list[SourcePanel],
    forward: Any,
    subjects_dir: PathLike | None,
    show: bool,
) -> Figure:
    """Draw each cell's first row of the table, above the sources."""
    n_bands = len(table.groupby(["fmin", "fmax"]))
    heights = [1.3 + _ROW_HEIGHT * max(n_bands, 2)] + [_SOURCE_HEIGHT] * len(sources)
    fig = style.new_figure(11, sum(heights))
    top, *rows = fig.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    _draw_map(top, table.drop_duplicates(["fmin", "fmax", "tmin", "tmax"]), alpha)
    top.suptitle(f"S → cause → effect: {verdict}", color=style.VERDICTS[verdict], fontweight="bold")
    for row, source in zip(rows, sources):
        row.suptitle(source.title)
        if source.stc is None:
            _draw_pattern(row, source)
        else:
            left, right = row.subfigures(1, 2, width_ratios=[1, 4.5])
            _draw_pattern(left, source)
            draw_source(right, source.stc, source.cause, forward, subjects_dir)
    return style.finish(fig, show)


def _draw_map(panel: SubFigure, table: pd.DataFrame, alpha: float) -> None:
    """Draw the cells side by side in their order, since bands and windows may overlap."""
    bands, windows = table.groupby(["fmin", "fmax"]), table.groupby(["tmin", "tmax"])
    table = table.assign(y=bands.ngroup(), x=windows.ngroup())
    p_values = table.pivot(index="y", columns="x", values="p_value").clip(lower=_LEAST_P)
    ax = panel.subplots()
    scale = LogNorm(_LEAST_P, 1)
    image = ax.imshow(p_values, "Blues_r", scale, aspect="auto", origin="lower")
    for cell in table.itertuples():
        text = p_text(cell.p_value)
        if cell.supported:
            text += f"\nsource {cell.source}"
            corner = cell.x - 0.5, cell.y - 0.5
            ax.add_patch(Rectangle(corner, 1, 1, fill=False, ec=style.PASSED, lw=3, zorder=3))
        if len(windows) <= _MAX_LABELLED:
            colour = "white" if scale(max(cell.p_value, _LEAST_P)) < 0.45 else "black"
            ax.text(cell.x, cell.y, text, ha="center", va="center", color=colour, fontsize=9)
    ax.hlines(np.arange(1, len(bands)) - 0.5, -0.5, len(windows) - 0.5, "0.8", linewidth=0.5)
    ax.vlines(np.arange(1, len(windows)) - 0.5, -0.5, len(bands) - 0.5, "0.8", linewidth=0.5)
    ax.set_yticks(range(len(bands)), [f"{low:g}–{high:g}" for (low, high), _ in bands])
    labels = [f"{start:.3g} to {stop:.3g}" for (start, stop), _ in windows]
    ax.set_xticks(range(len(windows)), labels, rotation=90 * (len(windows) > _MAX_LABELLED))
    ax.set(xlabel="the effect's window (s)", ylabel="its band (Hz)")
    bar = panel.colorbar(image, ax=ax, pad=0.01, label="family-wise p")
    bar.ax.axhline(alpha, color=style.PASSED, linewidth=2)


def _draw_pattern(panel: SubFigure, source: SourcePanel) -> None:
    groups = sensor_groups(source.info, len(source.pattern))
    axes = panel.subplots(len(groups), 1, squeeze=False)[:, 0]
    for ax, (kind, members) in zip(axes, groups.items()):
        values = source.pattern[members] / (np.abs(source.pattern[members]).max() or 1.0)
        names = [source.info.ch_names[index] for index in members]
        draw_topography(ax, values, names, source.info, 1.0)
        ax.set_title("pattern" if len(groups) == 1 else kind, fontsize=10)
