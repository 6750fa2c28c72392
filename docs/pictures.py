"""Draw the manual's pictures into `_static`. Run it after a change to a figure."""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

import mne_merlin as mm
from mne_merlin.utils import style
from mne_merlin.viz.evidence import draw_arrow, draw_box


class Story(NamedTuple):
    """One way for a stimulus, a cause and a second source to go together."""

    title: str
    arrows: str  # pairs of S, C, E and the hidden H
    hidden: str
    outcome: str
    colour: str = style.NEUTRAL


STORIES = [
    Story("The chain", "SC CE", "", "supported", style.PASSED),
    Story("A direct effect", "SC SE", "", "caught: the cause does\nnot mediate it"),
    Story("A confounder", "SC HC HE", "arousal", "caught: the stimulus does\nnot reach it"),
    Story("A reversed link", "SE EC", "", "caught: it comes first, or\nfollows the stimulus more"),
    Story("Volume conduction", "SH HC HE", "one source", "caught: no lag,\nor no distance"),
    Story("A broad task effect", "SH HC HE", "whole brain", "caught: it does not\nstand out"),
    Story(
        "A common input", "SH HC HE", "third source", "caught: it gets only a part\nof the cause"
    ),
    Story(
        "An unmeasured mediator",
        "SH HC HE",
        "effort",
        "caught only if the cause\nshows bursts",
        style.FAILED,
    ),
]
PLACES = {"S": (0, 0.5), "C": (2, 1), "E": (2, 0), "H": (1.2, 0.5)}


def draw_story(ax: Axes, story: Story) -> None:
    names = {"S": "stimulus", "C": "cause", "E": "effect?", "H": story.hidden}
    places = PLACES if "SH" in story.arrows else PLACES | {"H": (0.75, -0.05), "S": (0, 1)}
    if not story.hidden:
        places = PLACES
    boxes = {
        key: draw_box(ax, *places[key], name, hidden=key == "H", size=9.5)
        for key, name in names.items()
        if name
    }
    for start, end in story.arrows.split():
        draw_arrow(ax, boxes[start], boxes[end], style.ACCENT)
    ax.set(xlim=(-0.4, 2.4), ylim=(-0.95, 1.25))
    ax.set_axis_off()
    ax.set_title(story.title, fontweight="bold", fontsize=12)
    ax.text(1, -0.35, story.outcome, ha="center", va="top", color=story.colour, fontsize=11)


def look_alikes() -> Figure:
    fig, axes = plt.subplots(2, 4, figsize=(11, 4.8), layout="constrained")
    for ax, story in zip(axes.flat, STORIES):
        draw_story(ax, story)
    return fig


def orders() -> Figure:
    rng, n_trials = np.random.default_rng(3), 48
    pairs = rng.permuted(np.tile([0, 1], (n_trials // 2, 1)), axis=1).ravel()
    rows = {
        "shuffled": (rng.permutation(np.arange(n_trials) % 2), "good"),
        "shuffled in pairs": (pairs, "good, with blocks="),
        "in long blocks": (np.arange(n_trials) // 24, "drift looks like an effect"),
        "alternating": (np.arange(n_trials) % 2, "it can be foreseen"),
    }
    fig, ax = plt.subplots(figsize=(9, 2), layout="constrained")
    colours = ListedColormap(["0.85", style.ACCENT])
    ax.pcolormesh([order for order, _ in rows.values()], cmap=colours, edgecolors="white", lw=2)
    for row, (_, remark) in enumerate(rows.values()):
        colour = style.PASSED if remark.startswith("good") else style.FAILED
        ax.text(n_trials + 0.6, row + 0.5, remark, va="center", color=colour)
    ax.set_yticks(np.arange(len(rows)) + 0.5, list(rows))
    ax.set(xticks=[], xlabel="trials, in their order", ylim=(len(rows), 0))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return fig


@cache
def readme_example() -> tuple[mm.Evidence, Any, Any]:
    epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    v = mm.make_cause_filter(epochs, forward, truth.positions["cause"], 55, 85)
    return mm.assess(epochs, truth.stim, v, 55, 85, rng=0), v, forward


def verdict() -> Figure:
    return readme_example()[0].plot_diagram(show=False)


def brain() -> Figure:
    evidence, v, forward = readme_example()
    return mm.plot_source(evidence.result.to_source(forward), cause=v, show=False)


if __name__ == "__main__":
    for draw in (look_alikes, orders, verdict, brain):
        draw().savefig(Path(__file__).parent / "_static" / f"{draw.__name__}.png", dpi=100)
