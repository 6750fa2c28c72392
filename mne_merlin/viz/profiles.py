"""An effect's dependence on the cause, over frequency and over time."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from .. import style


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
