"""What the figures share."""

from collections.abc import Iterable, Sequence
from os.path import commonprefix
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .messages import check_type
from .terms import COLOURS, INCONCLUSIVE, NOT_SUPPORTED, SUPPORTED, brief

NEUTRAL = "#555555"
STATES = COLOURS
PASSED, FAILED, UNDECIDED = (STATES[s] for s in ("held", "failed", "open"))
VERDICTS = {SUPPORTED: PASSED, NOT_SUPPORTED: FAILED, INCONCLUSIVE: UNDECIDED}
ACCENT = "#0072B2"
MARKER = "#00B7EB"
_FILE_BACKENDS = ("agg", "pdf", "ps", "svg", "pgf", "cairo", "template")


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure, sized in inches."""
    return plt.figure(figsize=(width, height), layout="constrained")


def given_axes(axes: Any, panels: Sequence[str]) -> list[Axes]:
    """Return a user's axes as a list, with one for each of these panels."""
    given = list(np.ravel(axes))
    for ax in given:
        check_type("axes", ax, Axes, "matplotlib axes")
    if len(given) != len(panels):
        raise ValueError(
            f"axes holds {len(given)}, but {len(panels)} are needed: {brief(list(panels))}. Give "
            "one for each."
        )
    return given


def plain(text: Any) -> str:
    """Return a user's text so that matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def labels(names: Iterable[Any], width: int = 40) -> list[str]:
    """Return each name on one short line. Long ones keep what tells them apart, or get a number."""
    texts = [", ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in names]
    texts = [" ".join(text.split()) for text in texts]
    if len(set(texts)) > 1 and max(map(len, texts)) > width:
        start = max(0, len(commonprefix(texts)) - width // 3)
        texts = [f"…{text[start:]}" if start else text for text in texts]
    head, tail = 2 * width // 3, width // 3 - 1
    short = [text if len(text) <= width else f"{text[:head]}…{text[-tail:]}" for text in texts]
    if len(set(short)) < len(set(texts)):
        short = [f"{number}: {text}" for number, text in enumerate(short, 1)]
    return list(map(plain, short))


def finish(fig: Figure, show: bool) -> Figure:
    """Show the figure, if asked to and if there is a screen to show it on."""
    if show and plt.get_backend().lower() not in _FILE_BACKENDS:
        plt.show()
    return fig
