"""Stimulus, cause and effect, trial by trial."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..core.kernels import fit_curve
from ..core.stats import correlation, residuals
from . import style

if TYPE_CHECKING:
    from ..result import Result

_MAX_LEVELS = 8  # a stimulus with more values is drawn as a continuous one
_TICK_GAP = 0.24  # of the axis: the room that a label needs


def plot_chain(result: "Result", show: bool) -> Figure:
    """Draw the four relations of the paper's table."""
    stim, cause, effect = result.stim, result.cause, result.effect
    correlations = dict(result.correlations)
    grid = np.linspace(cause.min(), cause.max(), 100)
    if result.params["objective"] in ("nlbp", "nonlinear"):
        curve = fit_curve(cause, effect)
        line, left = curve(grid) + effect.mean(), effect - effect.mean() - curve(cause)
        correlations["stim_effect_given_cause"] = correlation(stim, effect, curve(cause))
    else:
        line, left = np.polyval(np.polyfit(cause, effect, 1), grid), residuals(effect, cause)

    fig = style.new_figure(11, 3.2)
    axes = fig.subplots(1, 4)
    unit = "" if result.info is None else " (log-bandpower)"
    _against_stimulus(axes[0], stim, cause, "cause" + unit)
    axes[1].scatter(cause, effect, c=stim, cmap="coolwarm", s=16, linewidths=0.3, edgecolors="k")
    axes[1].xaxis.set_major_locator(MaxNLocator(3, min_n_ticks=2))
    axes[1].plot(grid, line, color="black")
    axes[1].set(xlabel="cause" + unit, ylabel="effect" + unit)
    _against_stimulus(axes[2], stim, effect, "effect" + unit)
    _against_stimulus(axes[3], stim, left, "effect, less the cause's share")
    axes[3].set_ylim(np.array(axes[2].get_ylim()) - effect.mean())
    axes[3].set_ylim(min(axes[3].get_ylim()[0], left.min()), max(axes[3].get_ylim()[1], left.max()))
    titles = ("S → cause", "cause → effect", "S → effect", "S → effect, given the cause")
    keys = ("stim_cause", "cause_effect", "stim_effect", "stim_effect_given_cause")
    for ax, title, key in zip(axes, titles, keys):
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
