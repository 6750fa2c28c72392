"""The numbers behind a verdict."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import limits, style
from ..criteria import TESTS, p_text

_LABELS = {
    "stim_cause": "S, cause",
    "cause_effect": "cause, effect",
    "cause_effect_given_stim": "cause, effect | S",
    "stim_effect": "S, effect",
    "stim_effect_given_cause": "S, effect | cause",
    "imaginary_coherency": "imaginary coherency",
}
_SHARE_RANGE = (-0.5, 3.0)  # holds 0, for a direct path, and the bounds with room to spare
_N_CHANNELS = 12  # as many as have room for their names


class PatternSpread(NamedTuple):
    """How the pattern varies between resamples."""

    intervals: pd.DataFrame  # pattern, low and high by channel, with the types made comparable
    stability: float


def plot_evidence(
    table: pd.DataFrame,
    verdict: str,
    alpha: float,
    tested: str,
    in_sample: Mapping[str, float],
    spread: PatternSpread | None,
    show: bool,
) -> Figure:
    """Draw the numbers behind a verdict. ``tested`` says what they were measured on."""
    widths = [3, 1] if spread is None else [3, 1, 2]
    fig = style.new_figure(8 if spread is None else 11, 3.8)
    axes = fig.subplots(1, len(widths), width_ratios=widths)
    _draw_correlations(axes[0], table, in_sample, tested, alpha)
    _draw_share(axes[1], table, alpha)
    if spread is not None:
        _draw_pattern(axes[2], spread)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    title = f"S → cause → effect: {verdict} (leakage index {table.estimate['leakage']:.2f})"
    fig.suptitle(title, color=style.VERDICTS[verdict], fontweight="bold")
    return style.finish(fig, show)


def _draw_correlations(
    ax: Axes, table: pd.DataFrame, in_sample: Mapping[str, float], tested: str, alpha: float
) -> None:
    for y, name in enumerate(_LABELS):
        row, colour = table.loc[name], style.NEUTRAL
        if name in TESTS and np.isfinite(row.p):
            colour = style.PASSED if row.p <= alpha else style.FAILED
            ax.text(row.estimate, y - 0.2, p_text(row.p), ha="center", color=colour, fontsize=8)
        ax.plot([row.low, row.high], [y, y], color=colour)
        ax.plot(row.estimate, y, "o", color=colour)
        ax.plot(in_sample.get(name, np.nan), y, "x", color="0.6")
    ax.plot([], [], "o-", color=style.NEUTRAL, label=f"{tested}, 95% interval")
    ax.plot([], [], "x", color="0.6", label="fit, in-sample")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 1.12), ncols=2, frameon=False, fontsize=9)
    ax.axvline(0, color="black", linewidth=0.5)
    ax.set_yticks(range(len(_LABELS)), list(_LABELS.values()))
    ax.set(xlim=(-1.05, 1.05), ylim=(len(_LABELS) - 0.5, -0.7), xlabel="correlation")


def _draw_share(ax: Axes, table: pd.DataFrame, alpha: float) -> None:
    share = table.loc["mediated_share"]
    colour = style.PASSED if share.p <= alpha else style.FAILED
    ax.axhspan(*limits.SHARE_BOUNDS, color="0.92")
    ax.axhline(1, color="black", linewidth=0.5)
    ax.plot([0, 0], np.clip([share.low, share.high], *_SHARE_RANGE), color=colour)
    ax.plot(0, share.estimate, "o", color=colour)
    ax.set(ylim=_SHARE_RANGE, xticks=[], ylabel="mediated share")
    if "plain_share" in table.index and table.estimate["plain_share"] != share.estimate:
        plain = table.loc["plain_share"]
        ax.plot([1, 1], np.clip([plain.low, plain.high], *_SHARE_RANGE), color=style.NEUTRAL)
        ax.plot(1, plain.estimate, "o", color=style.NEUTRAL)
        ax.set(xlim=(-0.6, 1.6), xticks=[0, 1], xticklabels=["corrected", "plain"])
    ax.set_title("must lie in the band", fontsize=9)
    ax.set_xlabel(p_text(share.p) if np.isfinite(share.p) else "not tested", color=colour)


def _draw_pattern(ax: Axes, spread: PatternSpread) -> None:
    table = spread.intervals
    table = table.loc[table.pattern.abs().nlargest(_N_CHANNELS).index] / table.pattern.abs().max()
    rows = np.arange(len(table))
    ax.hlines(rows, table.low, table.high, color=style.NEUTRAL)
    ax.plot(table.pattern, rows, "o", color=style.NEUTRAL, markersize=4)
    ax.axvline(0, color="black", linewidth=0.5)
    ax.set_yticks(rows, map(style.plain, table.index), fontsize=8)
    ax.invert_yaxis()
    ax.set_xlabel("pattern at the strongest channels")
    ax.set_title(f"recurs in {spread.stability:.0%} of resamples", fontsize=9)
