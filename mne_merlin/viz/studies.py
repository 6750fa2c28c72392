"""The figures of explorations, studies and plans."""

from typing import Any, NamedTuple

import matplotlib as mpl
import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle

from ..head.anatomy import N_VERTICES, SUBJECT, cortex_vertices, mni_to_head
from ..utils import style
from ..utils.files import PathLike
from ..utils.isolation import keeps_log_level
from ..utils.terms import p_text
from .cortex import draw_source
from .result import draw_topography, sensor_groups

# --- The evidence over time and frequency, and the sources that it supports.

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


# --- The participants' paths as a forest plot, above the group map.

_PATHS = {
    "stim_cause": "stimulus → cause",
    "cause_effect_given_stim": "cause → effect,\ngiven the stimulus",
    "stim_effect": "stimulus → effect,\nin all",
    "stim_effect_given_cause": "stimulus → effect,\ngiven the cause",
}
_FOREST_ROW, _MARGINS, _MAP_HEIGHT = 0.2, 1.9, 2.7  # inches


class GroupMap(NamedTuple):
    """What is drawn on the template."""

    values: np.ndarray  # at each of its vertices
    cause: np.ndarray  # MNI, in metres; NaN if it has no place
    title: str


@keeps_log_level()
def plot_study(
    paths: pd.DataFrame,
    tests: pd.DataFrame,
    verdict: str,
    alpha: float,
    brain: GroupMap,
    show: bool,
) -> Figure:
    """Draw a column for each path, with the mean under the participants."""
    heights = [_MARGINS + _FOREST_ROW * len(paths), _MAP_HEIGHT]
    fig = style.new_figure(11, sum(heights))
    top, bottom = fig.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]
    axes = top.subplots(1, len(_PATHS), sharex=True, sharey=True)
    for ax, name in zip(axes, _PATHS):
        _draw_path(ax, name, paths, tests.loc[name], alpha)
    labels = [style.label(name) for name in paths.index]
    axes[0].set_yticks([*range(len(paths)), len(paths) + 0.5], [*labels, "mean"])
    axes[0].set_ylim(len(paths) + 1.3, -0.7)
    top.supxlabel("standardised slope, with its 95% interval", fontsize=10)
    top.suptitle(f"S → cause → effect: {verdict}", color=style.VERDICTS[verdict], fontweight="bold")

    vertices = [np.arange(N_VERTICES)] * 2
    stc = mne.SourceEstimate(brain.values[:, None], vertices, 0, 1, SUBJECT)
    draw_source(bottom, stc, _on_cortex(brain.cause), None, None, label="effect through the cause")
    bottom.suptitle(brain.title)
    return style.finish(fig, show)


def _draw_path(ax: Axes, name: str, paths: pd.DataFrame, mean: pd.Series, alpha: float) -> None:
    rows = np.arange(len(paths))
    ax.axvline(0, color="0.7", linewidth=1)
    ax.hlines(rows, paths[f"{name}_low"], paths[f"{name}_high"], color=style.NEUTRAL, linewidth=1)
    ax.plot(paths[name], rows, "s", color=style.NEUTRAL, markersize=4)
    tested = np.isfinite(mean.p)
    colour = style.PASSED if tested and mean.p <= alpha else style.UNDECIDED
    x = [mean.low, mean.estimate, mean.high, mean.estimate]
    ax.fill(x, len(paths) + 0.5 + np.array([0, -0.45, 0, 0.45]), color=colour)
    ax.set_title(_PATHS[name], fontsize=10)
    ax.set_xlabel(f"mean {mean.estimate:+.2f}" + (f", {p_text(mean.p)}" if tested else ""))
    ax.spines[["top", "right"]].set_visible(False)


def _on_cortex(mni: np.ndarray) -> np.ndarray | None:
    """Return the head coordinates of the template's nearest vertex."""
    if not np.isfinite(mni).all():
        return None
    points = cortex_vertices()
    return mni_to_head(points[np.linalg.norm(points - mni, axis=1).argmin()])


# --- Power against trials and participants.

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
