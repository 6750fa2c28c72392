"""The figures of a fit: its topographies, its trials and its profiles."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from ..head.electrodes import with_positions
from ..inputs.channels import subset
from ..utils import style
from ..utils.isolation import keeps_log_level
from ..utils.kernels import fit_curve
from ..utils.linear import correlation, residuals

# --- Topographies.

_ON_THE_SCALP = ("eeg", "csd", "mag", "grad")
_MAX_LABELS = 32  # more names would overlap


def sensor_groups(info: mne.Info | None, n_channels: int) -> dict[str, np.ndarray]:
    """Return the channels' indices by type."""
    kinds = np.array([""] * n_channels if info is None else info.get_channel_types())
    return {kind: np.flatnonzero(kinds == kind) for kind in dict.fromkeys(kinds.tolist())}


def draw_topography(
    ax: Axes, values: np.ndarray, names: list[str], info: mne.Info | None, limit: float = 0.0
) -> AxesImage | None:
    """Draw channels of one type, and return the image. Without positions, draw bars."""
    if info is not None:
        sensors = subset(info, names)
        if sensors.get_channel_types()[0] in _ON_THE_SCALP and len(names) > 3:
            try:
                with mne.use_log_level("error"):
                    sensors = with_positions(sensors)
                    vlim = (-limit, limit) if limit else (None, None)
                    return mne.viz.plot_topomap(
                        values, sensors, axes=ax, vlim=vlim, cmap="RdBu_r", show=False
                    )[0]
            except (ValueError, RuntimeError):  # no positions, or overlapping ones
                ax.clear()
    ax.bar(np.arange(len(values)), values, color=style.NEUTRAL)
    ax.axhline(0, color="black", linewidth=0.5)
    ax.spines[["top", "right"]].set_visible(False)
    if len(names) <= _MAX_LABELS:
        ax.set_xticks(range(len(names)), map(style.plain, names), rotation=90, fontsize=7)
    ax.set_xlabel("feature" if info is None else "channel")
    return None


@keeps_log_level()
def plot_patterns(
    patterns: dict[str, np.ndarray], ch_names: list[str], info: mne.Info | None, show: bool
) -> Figure:
    """Draw labelled patterns side by side, one row per sensor type."""
    groups = sensor_groups(info, len(ch_names))
    fig = style.new_figure(3 * len(patterns) + 0.8, 3 * len(groups))
    grid = fig.subplots(len(groups), len(patterns), squeeze=False)
    for row, (kind, members) in zip(grid, groups.items()):
        names = [ch_names[index] for index in members]
        for ax, (label, pattern) in zip(row, patterns.items()):
            values = pattern[members] * np.sign(pattern[np.abs(pattern).argmax()])
            values /= np.abs(values).max() or 1.0
            image = draw_topography(ax, values, names, info, 1.0)
            ax.set_title(f"{label} pattern" + (f" ({kind})" if len(groups) > 1 else ""))
        if image is not None:
            fig.colorbar(image, ax=row, shrink=0.7, label="share of the peak")
    return style.finish(fig, show)


# --- Stimulus, cause and effect, trial by trial.

_MAX_LEVELS = 8  # a stimulus with more values is drawn as a continuous one
_TICK_GAP = 0.24  # of the axis: the room that a label needs
_TITLES = {
    "stim_cause": "S → cause",
    "cause_effect": "cause → effect",
    "stim_effect": "S → effect",
    "stim_effect_given_cause": "S → effect, given the cause",
}


def plot_chain(
    stim: np.ndarray,
    cause: np.ndarray,
    effect: np.ndarray,
    correlations: dict[str, float],
    curved: bool,
    unit: str,
    show: bool,
) -> Figure:
    """Draw the four relations of the paper's table."""
    grid = np.linspace(cause.min(), cause.max(), 100)
    if curved:
        curve = fit_curve(cause, effect)
        line = curve(grid) + effect.mean()
        left = effect - effect.mean() - curve(cause)
        screened = correlation(stim, effect, curve(cause))
        correlations = correlations | {"stim_effect_given_cause": screened}
    else:
        line = np.polyval(np.polyfit(cause, effect, 1), grid)
        left = residuals(effect, cause)

    fig = style.new_figure(11, 3.2)
    axes = fig.subplots(1, 4)
    _against_stimulus(axes[0], stim, cause, "cause" + unit)
    axes[1].scatter(cause, effect, c=stim, cmap="coolwarm", s=16, linewidths=0.3, edgecolors="k")
    axes[1].xaxis.set_major_locator(MaxNLocator(3, min_n_ticks=2))
    axes[1].plot(grid, line, color="black")
    axes[1].set(xlabel="cause" + unit, ylabel="effect" + unit)
    _against_stimulus(axes[2], stim, effect, "effect" + unit)
    _against_stimulus(axes[3], stim, left, "effect, less the cause's share")
    low, high = np.array(axes[2].get_ylim()) - effect.mean()  # the same scale, to compare slopes
    axes[3].set_ylim(min(low, left.min()), max(high, left.max()))
    for ax, (key, title) in zip(axes, _TITLES.items()):
        ax.set_title(f"{title}\nr = {correlations[key]:+.2f}, in-sample", fontsize=10)
        ax.spines[["top", "right"]].set_visible(False)
    return style.finish(fig, show)


def _against_stimulus(ax: Axes, stim: np.ndarray, values: np.ndarray, label: str) -> None:
    stim = stim.round(6)
    levels, x = np.unique(stim), stim
    if len(levels) <= _MAX_LEVELS:
        spread = (np.arange(len(stim)) * 0.618 % 1 - 0.5) * 0.35 * np.diff(levels).min()
        x = stim + spread
        ax.plot(levels, [values[stim == level].mean() for level in levels], "k.-")
        ticks = _spaced(levels)
        ax.set_xticks(ticks, [f"{tick:.1f}" for tick in ticks])
    else:
        ax.plot(levels[[0, -1]], np.polyval(np.polyfit(stim, values, 1), levels[[0, -1]]), "k")
    ax.scatter(x, values, c=stim, cmap="coolwarm", s=16, linewidths=0.3, edgecolors="k")
    ax.set(xlabel="stimulus (z)", ylabel=label)


def _spaced(levels: np.ndarray) -> list[float]:
    """Return the levels whose labels have room beside each other."""
    ticks = [levels[0]]
    for level in levels[1:]:
        if level - ticks[-1] >= _TICK_GAP * np.ptp(levels):
            ticks.append(level)
    return ticks


# --- An effect's dependence on the cause, over frequency and over time.


def plot_profiles(
    spectrum: pd.DataFrame, time_course: pd.DataFrame, fit: Mapping[str, Any], show: bool
) -> Figure:
    """Draw both curves, and shade the band and the window of the fit."""
    fig = style.new_figure(9, 3.2)
    left, right = fig.subplots(1, 2, sharey=True)
    for ax, table, x, fitted in (
        (left, spectrum, spectrum.frequency, (fit["fmin"], fit["fmax"])),
        (right, time_course, time_course.time, (fit["tmin"], fit["tmax"])),
    ):
        ax.axvspan(*fitted, color="#F0E442", alpha=0.25, linewidth=0, label="fitted, so in-sample")
        ax.fill_between(x, table.low, table.high, color="0.75", linewidth=0, label="95% interval")
        ax.plot(x, table.r, ".-" if len(x) == 1 else "-", color="black")
        ax.axhline(0, color="black", linewidth=0.5)
        ax.spines[["top", "right"]].set_visible(False)
    left.set(xlabel="frequency (Hz)", ylabel="correlation with the cause, given S")
    right.set(xlabel="time (s)")
    left.set_title("from {tmin:.3g} to {tmax:.3g} s".format(**fit), fontsize=10)
    right.set_title("at {fmin:g}–{fmax:g} Hz".format(**fit), fontsize=10)
    fig.legend(
        *left.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    return style.finish(fig, show)
