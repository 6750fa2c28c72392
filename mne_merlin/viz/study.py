"""The participants' paths as a forest plot, above the group map."""

from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import style
from .._isolation import keeps_log_level
from ..criteria import p_text
from ..head import shapes
from .cortex import draw_source

_PATHS = {
    "stim_cause": "stimulus → cause",
    "cause_effect_given_stim": "cause → effect,\ngiven the stimulus",
    "stim_effect": "stimulus → effect,\nin all",
    "stim_effect_given_cause": "stimulus → effect,\ngiven the cause",
}
_ROW_HEIGHT, _MARGINS, _MAP_HEIGHT = 0.2, 1.9, 2.7  # inches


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
    heights = [_MARGINS + _ROW_HEIGHT * len(paths), _MAP_HEIGHT]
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

    vertices = [np.arange(shapes.N_VERTICES)] * 2
    stc = mne.SourceEstimate(brain.values[:, None], vertices, 0, 1, shapes.SUBJECT)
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
    points = shapes.cortex()
    return shapes.to_head(points[np.linalg.norm(points - mni, axis=1).argmin()])
