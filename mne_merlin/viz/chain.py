"""Stimulus, cause and effect, trial by trial."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .. import style
from ..core.linear import correlation, residuals
from ..core.searching.kernels import fit_curve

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
