"""What the figures share."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from .terms import COLOURS, INCONCLUSIVE, NOT_SUPPORTED, SUPPORTED

NEUTRAL = "#555555"
STATES = COLOURS
PASSED, FAILED, UNDECIDED = (STATES[s] for s in ("held", "failed", "open"))
VERDICTS = {SUPPORTED: PASSED, NOT_SUPPORTED: FAILED, INCONCLUSIVE: UNDECIDED}
ACCENT = "#0072B2"
MARKER = "#00B7EB"
_LONGEST_NAME = 32  # characters
_FILE_BACKENDS = ("agg", "pdf", "ps", "svg", "pgf", "cairo", "template")


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure, sized in inches."""
    return plt.figure(figsize=(width, height), layout="constrained")


def plain(text: Any) -> str:
    """Return a user's text so that matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def label(name: Any) -> str:
    """Return a name on one short line. A path keeps its end."""
    text = " ".join((", ".join(map(str, name)) if isinstance(name, tuple) else str(name)).split())
    return plain(text if len(text) <= _LONGEST_NAME else f"…{text[1 - _LONGEST_NAME :]}")


def finish(fig: Figure, show: bool) -> Figure:
    """Show the figure, if asked to and if there is a screen to show it on."""
    if show and plt.get_backend().lower() not in _FILE_BACKENDS:
        plt.show()
    return fig
