"""The figures of explorations, studies and plans."""

import textwrap
from typing import Any, NamedTuple

import matplotlib as mpl
import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle

from ..head.anatomy import on_template
from ..utils import style
from ..utils.files import PathLike
from ..utils.isolation import keeps_log_level
from ..utils.terms import number_text, p_text, reliability_text
from .cortex import draw_source, marks_on_template
from .result import draw_topography, sensor_groups

# --- The evidence over time and frequency, and the sources that it supports.

_ROW_HEIGHT, _SOURCE_HEIGHT = 0.7, 2.4  # inches: room for three lines of text, and for a brain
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
    _draw_map(top, table.drop_duplicates(["fmin", "fmax", "tmin", "tmax"]))
    top.suptitle(f"S → cause → effect: {verdict}", color=style.VERDICTS[verdict], fontweight="bold")
    for row, source in zip(rows, sources):
        row.suptitle(source.title)
        if source.stc is None:
            _draw_pattern(row, source)
        else:
            left, right = row.subfigures(1, 2, width_ratios=[1, 4.5])
            _draw_pattern(left, source)
            marks = {} if source.cause is None else {"cause": source.cause}
            draw_source(right, source.stc, marks, forward, subjects_dir)
    return style.finish(fig, show)


def _draw_map(panel: SubFigure, table: pd.DataFrame) -> None:
    """Draw the cells side by side in their order, since bands and windows may overlap."""
    bands, windows = table.groupby(["fmin", "fmax"]), table.groupby(["tmin", "tmax"])
    table = table.assign(y=bands.ngroup(), x=windows.ngroup())
    links = table.pivot(index="y", columns="x", values="cause_effect_given_stim")
    ax = panel.subplots()
    image = ax.imshow(links, "RdBu_r", vmin=-1, vmax=1, aspect="auto", origin="lower")
    for cell in table.itertuples():
        link = cell.cause_effect_given_stim
        sizes = f"r = {number_text(link)}\nindirect {number_text(cell.indirect, 1)}%"
        text = "not tested" if np.isnan(link) else sizes
        if cell.supported:
            text += f"\nsource {cell.source}, {p_text(cell.p_value)}"
            corner = cell.x - 0.5, cell.y - 0.5
            ax.add_patch(Rectangle(corner, 1, 1, fill=False, ec=style.PASSED, lw=3, zorder=3))
        if len(windows) <= _MAX_LABELLED:
            colour = "white" if abs(link) > 0.6 else "black"
            ax.text(cell.x, cell.y, text, ha="center", va="center", color=colour, fontsize=9)
    ax.hlines(np.arange(1, len(bands)) - 0.5, -0.5, len(windows) - 0.5, "0.8", linewidth=0.5)
    ax.vlines(np.arange(1, len(windows)) - 0.5, -0.5, len(bands) - 0.5, "0.8", linewidth=0.5)
    ax.set_yticks(range(len(bands)), [f"{low:g}–{high:g}" for (low, high), _ in bands])
    labels = [f"{start:.3g} to {stop:.3g}" for (start, stop), _ in windows]
    ax.set_xticks(range(len(windows)), labels, rotation=90 * (len(windows) > _MAX_LABELLED))
    ax.set(xlabel="the effect's window (s)", ylabel="its band (Hz)")
    panel.colorbar(image, ax=ax, pad=0.01, label="link to the cause (r)")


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
    marks: dict[str, np.ndarray]  # by name: MNI, in millimetres; NaN if it has no place
    title: str


@keeps_log_level()
def plot_study(
    paths: pd.DataFrame,
    tests: pd.DataFrame,
    verdict: str,
    held: list[str],
    brain: GroupMap,
    show: bool,
) -> Figure:
    """Draw a column for each path, with the mean under its rows. Those ``held`` are green."""
    heights = [_MARGINS + _FOREST_ROW * len(paths), _MAP_HEIGHT]
    fig = style.new_figure(11, sum(heights))
    top, bottom = fig.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]
    axes = top.subplots(1, len(_PATHS), sharey=True)
    for ax, name in zip(axes, _PATHS):
        _draw_path(ax, name, paths, tests.loc[name], name in held)
    labels = style.labels(paths.index)
    axes[0].set_yticks([*range(len(paths)), len(paths) + 0.5], [*labels, "weighted mean"])
    axes[0].set_ylim(len(paths) + 1.3, -0.7)
    top.supxlabel("slope, with its 95% interval", fontsize=10)
    top.suptitle(f"S → cause → effect: {verdict}", color=style.VERDICTS[verdict], fontweight="bold")

    stc, marks = on_template(brain.values), marks_on_template(brain.marks)
    draw_source(bottom, stc, marks, None, None, "score of the search")
    bottom.suptitle(brain.title)
    return style.finish(fig, show)


def _draw_path(ax: Axes, name: str, paths: pd.DataFrame, mean: pd.Series, held: bool) -> None:
    rows = np.arange(len(paths))
    ax.axvline(0, color="0.7", linewidth=1)
    ax.hlines(rows, paths[f"{name}_low"], paths[f"{name}_high"], color=style.NEUTRAL, linewidth=1)
    ax.plot(paths[name], rows, "s", color=style.NEUTRAL, markersize=4)
    colour = style.PASSED if held else style.UNDECIDED
    x = [mean.low, mean.estimate, mean.high, mean.estimate]
    ax.fill(x, len(paths) + 0.5 + np.array([0, -0.45, 0, 0.45]), color=colour)
    ax.set_title(_PATHS[name], fontsize=10)
    p = f", {p_text(mean.p_uncorrected)}" if np.isfinite(mean.p_uncorrected) else ""
    ax.set_xlabel(f"mean {number_text(mean.estimate)}{p}")
    ax.spines[["top", "right"]].set_visible(False)


# --- The paths at each level of a second factor, and their differences.

_AT_LEVELS = {
    "stim_cause": "stimulus → cause",
    "cause_outcome": "slope on the cause",
    "indirect": "indirect effect",
    "total": "total effect",
}


def plot_levels(
    levels: dict[str, pd.DataFrame], differences: dict[str, pd.DataFrame], unit: str, show: bool
) -> Figure:
    """Draw a column for each path, from tables of sizes by their labels."""
    tables = levels | differences
    fig = style.new_figure(11, 1.6 + 0.5 * len(tables))
    axes = fig.subplots(1, len(_AT_LEVELS), sharey=True)
    for ax, (name, title) in zip(axes, _AT_LEVELS.items()):
        ax.axvline(0, color="0.7", linewidth=1)
        ax.axhline(len(levels) - 0.5, color="0.85", linewidth=1)
        for y, (label, table) in enumerate(tables.items()):
            row, colour = table.loc[name], style.NEUTRAL if label in levels else style.ACCENT
            ax.hlines(y, row.low, row.high, color=colour, linewidth=2)
            ax.plot(row.estimate, y, "o", color=colour)
            if label in differences and np.isfinite(row.estimate):
                text = p_text(row.p_uncorrected)
                ax.text(row.estimate, y - 0.15, text, ha="center", color=colour, fontsize=8)
        ax.set_title(title, fontsize=10)
        ax.locator_params("x", nbins=4)
        ax.spines[["top", "right"]].set_visible(False)
    labels = style.labels(tables)
    for y, table in enumerate(levels.values()):
        if "reliability" in table.index:
            labels[y] += f"\nreliability {reliability_text(table.estimate['reliability'])}"
    axes[0].set_yticks(range(len(tables)), labels)
    axes[0].set_ylim(len(tables) - 0.5, -0.5)
    note = f"Estimates with their intervals. The two effects are the {style.plain(unit)}."
    fig.supxlabel(textwrap.fill(note, 130), fontsize=9)
    return style.finish(fig, show)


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
