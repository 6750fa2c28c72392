"""Topographies."""

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from .. import style
from .._isolation import keeps_log_level
from ..checking.channels import subset
from ..head.electrodes import with_positions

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
