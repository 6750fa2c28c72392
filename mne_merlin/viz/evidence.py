"""The figures of a verdict and of its sizes."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from .. import limits
from ..utils import style
from ..utils.terms import TESTS, labelled_p, number_text, p_text, reach_waits

# --- The chain as boxes and arrows.

_PLACE_WIDTH = 23  # characters, so that a name stays clear of the arrows' texts
_TITLE_WIDTH = 85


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
        for x, name in enumerate(("stimulus", "cause", *style.labels([outcome.partition(" (")[0]])))
    )
    for x, name in ((1, "cause"), (2, "effect")):
        parts = places.get(name, "").replace(" ± ", "\n± ").splitlines()
        lines = [textwrap.fill(line, _PLACE_WIDTH) for line in parts]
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
    title = style.plain(textwrap.fill(title, _TITLE_WIDTH))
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


# --- The numbers behind a verdict.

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
        waits = reach_waits(name, table.p["cause_effect_given_stim"], alpha)
        if name in TESTS and np.isfinite(row.p) and not waits:
            colour = style.PASSED if row.p <= alpha else style.FAILED
            text, x = labelled_p(name, row.p, False), np.clip(row.estimate, -0.65, 0.65)
            ax.text(x, y - 0.2, text, ha="center", color=colour, fontsize=8)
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
    ax.set_xlabel(
        f"equivalence\n{p_text(share.p)}" if np.isfinite(share.p) else "not tested", color=colour
    )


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


# --- How widely the stimulus acts.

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


# --- Which source leads.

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
            _draw_phase(ax, curves, colour, name == kind)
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


def _draw_phase(ax: Axes, curves: _Curves, colour: str, leads: bool) -> None:
    frequencies, coherence = curves["frequencies"], np.array(curves["coherence"])
    if leads or np.median(coherence) >= limits.CLEAR_LAG:  # or else the phases are noise
        ax.plot(frequencies, np.degrees(curves["fitted_phase"]), color=colour, linewidth=1)
    ax.scatter(frequencies, np.degrees(curves["phase"]), 4 + 90 * coherence, color=colour)
    ax.set(xlabel="frequency (Hz)", ylabel="phase of the effect (°)")
    ax.set_title(
        f"Waveforms: a falling phase if the cause leads\n(dots grow with the coherence, up to "
        f"{coherence.max():.2f})",
        fontsize=10,
    )


# --- The sizes of a mediation, and their sensitivity to a confounder.

_SIZE_LABELS = {"indirect": "through the cause", "direct": "direct", "total": "in all"}
_SHOWN = 0.8  # of rho at least; towards 1 the curve grows without bound


def plot_mediation(
    sizes: pd.DataFrame,
    participants: pd.DataFrame,
    curve: pd.DataFrame,
    rho: float,
    unit: str,
    show: bool,
) -> Figure:
    """Draw the sizes, and any curve. ``rho`` is NaN if no indirect effect was shown."""
    fig = style.new_figure(10 if len(curve) else 6, 3.8)
    left, *others = fig.subplots(1, 1 + bool(len(curve)), squeeze=False)[0]
    _draw_sizes(left, sizes, participants)
    left.set(title="If nothing confounds the link", xlabel=textwrap.fill(style.plain(unit), 50))
    for ax in others:
        _draw_curve(ax, curve[np.abs(curve.index) <= np.fmax(_SHOWN, abs(rho) + 0.05)], rho)
    for ax in (left, *others):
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
    ax.set_yticks(range(len(sizes)), [_SIZE_LABELS[name] for name in sizes.index])
    ax.set_ylim(len(sizes) - 0.4, -0.6)


def _draw_curve(ax: Axes, curve: pd.DataFrame, rho: float) -> None:
    ax.axhline(0, color="0.7", linewidth=1)
    ax.axvline(0, color="0.7", linewidth=1)
    ax.fill_between(curve.index, curve.low, curve.high, color=style.ACCENT, alpha=0.2, linewidth=0)
    ax.plot(curve.index, curve.estimate, color=style.ACCENT)
    ax.set(title="If something does", ylabel="effect through the cause")
    if np.isfinite(rho):
        ax.plot(rho, 0, "o", color=style.FAILED)
        ax.set_title(f"If something does: none is left at rho = {number_text(rho)}")
    ax.set_xlabel("rho: correlation between the errors\nof the cause and of the outcome")
