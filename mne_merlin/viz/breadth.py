"""How widely the stimulus acts."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .. import limits, style

_CAUSE, _EFFECT = "#0072B2", "#E69F00"


def plot_breadth(responses: Sequence[np.ndarray], show: bool) -> Figure:
    """Rank the other sources of each recording, whose responses follow the cause's and effect's."""
    cause, effect = np.mean([each[:2] for each in responses], axis=0)
    fig = style.new_figure(7.5, 3.8)
    ax = fig.subplots()
    alone = len(responses) == 1
    for each in responses:
        others = np.sort(each[2:]) if effect >= 0 else np.sort(each[2:])[::-1]
        ranks = 100 * (np.arange(len(others)) + 0.5) / max(len(others), 1)
        looks = {"marker": "o", "markersize": 4, "linestyle": ""} if alone else {"alpha": 0.5}
        ax.plot(ranks, 100 * others, color=style.NEUTRAL, **looks)
    ax.lines[0].set_label("other sources" if alone else "each participant's\nother sources")
    ax.axhline(100 * cause, color=_CAUSE, label="cause")
    ax.axhline(100 * effect, color=_EFFECT, label="effect")
    limit = "limit for the\nmedian source"
    ax.axhline(100 * limits.MOVED_ALIKE * effect, color=_EFFECT, linestyle="--", label=limit)
    ax.axhline(0, color="black", linewidth=0.5)
    ax.axvline(50, color="0.8", linewidth=0.8, zorder=0)
    ax.set(xlim=(0, 100), xlabel="separated sources, ranked by their response (%)")
    ax.set(ylabel="change of amplitude (log %)\nper SD of the stimulus")
    ax.set_title("How widely the stimulus acts")
    ax.spines[["top", "right"]].set_visible(False)
    fig.legend(loc="outside right center", frameon=False)
    return style.finish(fig, show)
