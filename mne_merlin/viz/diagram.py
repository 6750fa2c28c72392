"""The chain as boxes and arrows."""

import textwrap
from collections.abc import Mapping
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from .. import style

_PLACE_WIDTH = 22  # characters, so that a name stays clear of the arrows' texts


class Arrow(NamedTuple):
    """What is written on an arrow, and the state of its check if it has one."""

    text: str
    state: str | None = None


def draw_box(
    ax: Axes, x: float, y: float, name: str, hidden: bool = False, size: float = 13
) -> Text:
    """Draw a variable. One that is not measured has a dotted edge."""
    edge = {"facecolor": "white" if hidden else "0.94", "linestyle": ":" if hidden else "-"}
    box = {"boxstyle": "round,pad=0.5", "edgecolor": style.NEUTRAL, **edge}
    return ax.text(x, y, name, ha="center", va="center", fontsize=size, bbox=box)


def draw_arrow(
    ax: Axes, start: Text, end: Text, colour: str, bend: float = 0.0, dashed: bool = False
) -> None:
    """Join two boxes."""
    looks = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.8, "mutation_scale": 16}
    looks |= {"patchA": start.get_bbox_patch(), "patchB": end.get_bbox_patch()}
    looks |= {"connectionstyle": f"arc3,rad={bend}", "linestyle": "--" if dashed else "-"}
    ax.annotate("", end.get_position(), start.get_position(), arrowprops=looks, zorder=4)


def plot_diagram(
    arrows: Mapping[str, Arrow],
    places: Mapping[str, str],
    title: str,
    verdict: str | None,
    show: bool,
    outcome: str = "effect",
) -> Figure:
    """Draw the arrows ``"first"``, ``"second"`` and ``"direct"``, and the sources' places."""
    fig = style.new_figure(9, 3.4)
    ax = fig.subplots()
    ax.set(xlim=(-0.25, 2.35), ylim=(-1.15, 0.9))
    ax.set_axis_off()
    stimulus, cause, effect = (
        draw_box(ax, x, 0, name)
        for x, name in enumerate(("stimulus", "cause", style.label(outcome.partition(" (")[0])))
    )
    for x, name in ((1, "cause"), (2, "effect")):
        lines = [textwrap.fill(line, _PLACE_WIDTH) for line in places.get(name, "").splitlines()]
        ax.text(x, 0.24, "\n".join(lines), ha="center", va="bottom", fontsize=9, color="0.3")
    paths = {
        "first": (stimulus, cause, (0.5, 0.08)),
        "second": (cause, effect, (1.5, 0.08)),
        "direct": (stimulus, effect, (1.0, -0.72)),
    }
    for name, (start, end, where) in paths.items():
        (text, state), direct = arrows[name], name == "direct"
        colour = style.STATES.get(state or "", style.NEUTRAL)
        draw_arrow(ax, start, end, colour, bend=0.25 * direct, dashed=direct)
        ax.text(*where, text, ha="center", va="top" if direct else "bottom", color=colour)
    ax.set_title(title, color=style.VERDICTS.get(verdict or "", "black"), fontweight="bold")
    return style.finish(fig, show)


def plot_correlations(
    correlations: Mapping[str, float], places: Mapping[str, str], title: str, show: bool
) -> Figure:
    """Draw the paper's correlations, which no test has judged."""
    arrows = {
        "first": Arrow(f"r = {correlations['stim_cause']:+.2f}"),
        "second": Arrow(f"r = {correlations['cause_effect']:+.2f}"),
        "direct": Arrow(
            f"direct path, given the cause: r = {correlations['stim_effect_given_cause']:+.2f}\n"
            f"in all: r = {correlations['stim_effect']:+.2f}"
        ),
    }
    return plot_diagram(arrows, places, title, None, show)
