"""The sizes of a mediation, and their sensitivity to a confounder."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import style

_LABELS = {"indirect": "through the cause", "direct": "direct", "total": "in all"}
_SHOWN = 0.8  # of rho at least; towards 1 the curve grows without bound


def plot_mediation(
    sizes: pd.DataFrame,
    participants: pd.DataFrame,
    curve: pd.DataFrame,
    rho: float,
    unit: str,
    show: bool,
) -> Figure:
    """Draw both panels."""
    fig = style.new_figure(10, 3.8)
    left, right = fig.subplots(1, 2)
    _draw_sizes(left, sizes, participants)
    left.set(title="If nothing confounds the link", xlabel=textwrap.fill(style.plain(unit), 50))
    _draw_curve(right, curve[np.abs(curve.index) <= max(_SHOWN, abs(rho) + 0.05)], rho)
    for ax in (left, right):
        ax.spines[["top", "right"]].set_visible(False)
    return style.finish(fig, show)


def _draw_sizes(ax: Axes, sizes: pd.DataFrame, participants: pd.DataFrame) -> None:
    ax.axvline(0, color="0.7", linewidth=1)
    for row, (name, size) in enumerate(sizes.iterrows()):
        colour = style.ACCENT if name == "indirect" else style.NEUTRAL
        ax.hlines(row, size.low, size.high, color=colour, linewidth=2)
        ax.plot(size.estimate, row, "o", color=colour)
        if name in participants:
            rows = np.full(len(participants), row + 0.2)
            ax.plot(participants[name], rows, ".", color=colour, alpha=0.4)
    ax.set_yticks(range(len(sizes)), [_LABELS[name] for name in sizes.index])
    ax.set_ylim(len(sizes) - 0.4, -0.6)


def _draw_curve(ax: Axes, curve: pd.DataFrame, rho: float) -> None:
    ax.axhline(0, color="0.7", linewidth=1)
    ax.axvline(0, color="0.7", linewidth=1)
    ax.fill_between(curve.index, curve.low, curve.high, color=style.ACCENT, alpha=0.2, linewidth=0)
    ax.plot(curve.index, curve.estimate, color=style.ACCENT)
    ax.plot(rho, 0, "o", color=style.FAILED)
    ax.set(
        title=f"If something does: none is left at rho = {rho:+.2f}",
        ylabel="effect through the cause",
    )
    ax.set_xlabel("rho: correlation between the errors\nof the cause and of the outcome")
