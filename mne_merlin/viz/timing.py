"""Which source leads."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import style

_Curves = Mapping[str, list[float]]


def plot_timing(
    curves: _Curves,
    finding: str,
    kind: str | None,
    delay: float,
    interval: tuple[float, float],
    show: bool,
) -> Figure:
    """Draw a session's curves, or a study's delays. What shows the leader is in colour."""
    fig = style.new_figure(9, 3.6)
    for ax, name in zip(fig.subplots(1, 2), ("waveform", "envelope")):
        colour = style.ACCENT if name == kind else style.NEUTRAL
        ax.set_title(f"{name.capitalize()}s", fontsize=10)
        ax.spines[["top", "right"]].set_visible(False)
        if name == "waveform" and "phase" in curves:
            _draw_phase(ax, curves, colour)
            continue
        if name == "envelope" and "lags" in curves:
            ax.plot(1000 * np.array(curves["lags"]), curves["correlation"], color=colour)
            ax.axhline(0, color="black", linewidth=0.5)
            ax.set_ylabel("correlation within trials")
        elif f"{name}_delays" in curves:
            delays = 1000 * np.array(curves[f"{name}_delays"])
            ax.plot(delays, 1 + np.arange(len(delays)), "o", color=colour)
            ax.set(ylabel="participants", yticks=[])
        else:
            ax.text(0.5, 0.5, "not measured", ha="center", color=style.NEUTRAL)
            ax.set(xticks=[], yticks=[])
            continue
        ax.axvline(0, color="black", linewidth=0.5)
        ax.set_xlabel("delay of the effect (ms)")
        if name == kind:
            ax.axvspan(*1000 * np.array(interval), color=colour, alpha=0.2, linewidth=0)
            ax.axvline(1000 * delay, color=colour, linestyle="--")
    fig.suptitle(finding[0].upper() + finding[1:], fontweight="bold")
    return style.finish(fig, show)


def _draw_phase(ax: Axes, curves: _Curves, colour: str) -> None:
    frequencies, coherence = curves["frequencies"], np.array(curves["coherence"])
    ax.plot(frequencies, np.degrees(curves["fitted_phase"]), color=colour, linewidth=1)
    ax.scatter(frequencies, np.degrees(curves["phase"]), 4 + 90 * coherence, color=colour)
    ax.set(xlabel="frequency (Hz)", ylabel="phase of the effect (°)")
    ax.set_title(
        f"Waveforms: a falling phase if the cause leads\n(dots grow with the coherence, up to "
        f"{coherence.max():.2f})",
        fontsize=10,
    )
