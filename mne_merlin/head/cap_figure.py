"""Electrodes on the template's scalp."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ..utils import style
from .anatomy import SPHERE_CENTRE, scalp_triangles, scalp_vertices

# For each view: the directions to the right, up and towards the viewer.
_VIEWS = {
    "from the left": [[0, -1, 0], [0, 0, 1], [-1, 0, 0]],
    "from the front": [[-1, 0, 0], [0, 0, 1], [0, 1, 0]],
    "from the right": [[0, 1, 0], [0, 0, 1], [1, 0, 0]],
    "from above": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
}
_MAX_LABELS = 70  # more would cover each other
_FACING = 0.03  # m in front of the head's centre, from where an electrode has room for its name


def plot_cap(
    positions: dict[str, np.ndarray], references: dict[str, np.ndarray], method: str, show: bool
) -> Figure:
    """Draw four views, with a line from each electrode to its own reference."""
    fig = style.new_figure(13, 4.2)
    for ax, (title, axes) in zip(fig.subplots(1, len(_VIEWS)), _VIEWS.items()):
        view = np.array(axes, float).T
        _draw_scalp(ax, view)
        for name, position in positions.items():
            x, y, depth = (position - SPHERE_CENTRE) @ view
            if depth < -0.005:
                continue
            ax.plot(x, y, "o", color=style.FAILED, markersize=4)
            if len(positions) <= _MAX_LABELS and depth > _FACING:
                ax.text(x, y + 0.004, style.plain(name), fontsize=6, ha="center")
            if name in references:
                end = (references[name] - SPHERE_CENTRE) @ view
                ax.plot([x, end[0]], [y, end[1]], color=style.FAILED, linewidth=0.6)
        ax.set(title=title, aspect="equal", xlim=(-0.125, 0.125), ylim=(-0.125, 0.125))
        ax.set_axis_off()
    fig.suptitle(f"The electrodes were {method}")
    return style.finish(fig, show)


def _draw_scalp(ax: Axes, view: np.ndarray) -> None:
    points, normals = scalp_vertices()
    triangles = scalp_triangles()
    corners = ((points - SPHERE_CENTRE) @ view)[triangles]
    order = np.argsort(corners[:, :, 2].mean(axis=1))
    light = 0.6 + 0.35 * (normals @ view[:, 2])[triangles].mean(axis=1).clip(0, 1)
    greys = np.repeat(light[order, None], 3, axis=1)
    ax.add_collection(PolyCollection(list(corners[order, :, :2]), color=greys, rasterized=True))
