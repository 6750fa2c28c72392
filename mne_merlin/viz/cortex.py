"""Source maps drawn with matplotlib alone."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure, SubFigure
from scipy.spatial import KDTree

from .. import style
from .._files import PathLike
from .._isolation import keeps_log_level
from .._messages import check_number
from ..core.linear import unit
from ..head.anatomy import subject_folder
from ..head.shapes import HEMIS
from . import cause_marker, estimates

# Each view's hemisphere, and the side of the head from which it is seen.
VIEWS = {
    "left lateral": ("lh", -1),
    "left medial": ("lh", 1),
    "right medial": ("rh", -1),
    "right lateral": ("rh", 1),
}
_HEAT = ListedColormap(mpl.colormaps["hot"](np.linspace(0.2, 0.85, 128)))
_MARK: dict[str, Any] = {"s": 70, "edgecolors": "black", "c": style.MARKER, "zorder": 5}


@keeps_log_level()
def plot_source(
    stc: Any,
    *,
    cause: Any = None,
    threshold: float = 0.5,
    title: str | None = None,
    label: str = "source strength",
    forward: Any = None,
    subjects_dir: PathLike | None = None,
    show: bool = True,
) -> Figure:
    """Draw lateral and medial views of both hemispheres. This needs no display.

    Parameters
    ----------
    stc : mne.SourceEstimate | mne.VolSourceEstimate
        Its magnitudes are drawn, at the time of their peak. A volume is drawn as three projections.
    cause : mne.beamformer.Beamformer | mne.Label | mne.SourceEstimate | array-like | None
        Marks the cause: a beamformer's source, a label's centre, an estimate's peak, or head
        coordinates in metres.
    threshold : float
        Values below this share of the peak are left out.
    title : str | None
        The figure's title.
    label : str
        The colour bar's label.
    forward : mne.Forward | mne.minimum_norm.InverseOperator | None
        Needed for a volume, and for head coordinates on a head other than the template.
    subjects_dir : path-like | None
        The FreeSurfer folder, for a head other than the template.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The views and a colour bar.
    """
    size = (11, 2.6) if isinstance(stc, mne.SourceEstimate) else (10, 3.4)
    fig = style.new_figure(*size)
    try:
        draw_source(fig, stc, cause, forward, subjects_dir, threshold, label)
    except Exception:
        plt.close(fig)  # or pyplot would show it, empty
        raise
    if title is not None:
        fig.suptitle(style.plain(title))
    return style.finish(fig, show)


def draw_source(
    panel: Figure | SubFigure,
    stc: Any,
    cause: Any,
    forward: Any,
    subjects_dir: PathLike | None,
    threshold: float = 0.5,
    label: str = "dSPM, share of peak",
) -> None:
    """Fill a panel with the views of a map, its colour bar and the cause's mark."""
    values = estimates.magnitudes(stc)
    scale = colour_scale(values.max(), threshold)
    if isinstance(stc, mne.SourceEstimate):
        folder = subject_folder(stc.subject, subjects_dir)
        mark = None if cause is None else cause_marker.cause_vertex(cause, stc, folder, forward)
        axes = list(panel.subplots(1, len(VIEWS)))
        draw_cortex(axes, stc, folder, scale, mark)
        for ax, view in zip(axes, VIEWS):
            ax.set_title(view, fontsize=10)
    else:
        points = estimates.source_positions(stc.vertices, forward)
        at = None if cause is None else cause_marker.cause_position(cause, stc, None, forward)
        axes = list(panel.subplots(1, 3))
        _draw_volume(axes, points, values, scale, at)
    panel.colorbar(scale, ax=axes, shrink=0.7, pad=0.01, label=style.plain(label))
    if cause is not None:
        handle = axes[0].scatter([], [], label="cause", **_MARK)
        panel.legend(handles=[handle], loc="lower left", frameon=False)


def colour_scale(peak: float, threshold: float) -> ScalarMappable:
    """Return colours from a share of the peak to the peak."""
    peak = peak or 1.0
    return ScalarMappable(
        Normalize(check_number("threshold", threshold, 0, 0.999) * peak, peak), _HEAT
    )


def draw_cortex(
    axes: list[Axes],
    stc: mne.SourceEstimate,
    folder: Path,
    scale: ScalarMappable,
    mark: tuple[str, int] | None = None,
) -> None:
    """Paint the four views of the inflated cortex, far triangles first."""
    from nibabel.freesurfer import read_morph_data

    by_hemi = np.split(estimates.magnitudes(stc), [len(stc.vertices[0])])
    for hemi, vertices, values in zip(HEMIS, stc.vertices, by_hemi):
        points, triangles = estimates.surface(folder, hemi, "inflated")
        on_faces = _spread(points, vertices, values)[triangles].mean(axis=1)
        curvature = folder / "surf" / f"{hemi}.curv"
        depth = read_morph_data(curvature) if curvature.exists() else np.zeros(len(points))
        grey = 0.76 - 0.1 * np.tanh(15 * depth[triangles].mean(axis=1))
        floor = scale.norm.vmin
        opacity = np.clip(8 * np.asarray(scale.norm(on_faces)) + 0.3, 0, 1) * (on_faces > floor)
        colours = (
            opacity[:, None] * scale.to_rgba(on_faces)[:, :3] + ((1 - opacity) * grey)[:, None]
        )
        corners = points[triangles]
        normals = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
        for ax, (its_hemi, side) in zip(axes, VIEWS.values()):
            if its_hemi != hemi:
                continue
            facing = side * normals[:, 0]
            order = np.argsort(side * corners[:, :, 0].mean(axis=1))
            order = order[facing[order] > 0]
            lit = colours[order] * (0.6 + 0.4 * facing[order, None])
            outline = corners[order][:, :, 1:] * [side, 1]
            ax.add_collection(PolyCollection(outline, color=lit, lw=0.2, rasterized=True))
            if mark is not None and mark[0] == hemi:
                touching = np.any(triangles == mark[1], axis=1)
                if facing[touching].mean() > -0.3:  # near the rim, both views show it
                    ax.scatter(side * points[mark[1], 1], points[mark[1], 2], **_MARK)
            ax.margins(0.02)
            ax.autoscale_view()
            ax.set_aspect("equal")
            ax.set_axis_off()


def _spread(points: np.ndarray, vertices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate values at some vertices over the mesh, no further than they lie apart."""
    if not len(vertices):
        return np.zeros(len(points))
    tree = KDTree(points[vertices])
    spacing = min(np.median(tree.query(points[vertices], 2)[0][:, 1]), 0.015)
    distances, nearest = tree.query(points, list(range(1, min(4, len(vertices)) + 1)))
    weights = 1 / (distances + 1e-6) ** 2
    smooth = np.sum(weights * values[nearest], axis=1) / weights.sum(axis=1)
    return np.where(distances[:, 0] <= 2 * spacing, smooth, 0)


def _draw_volume(
    axes: list[Axes],
    points: np.ndarray,
    values: np.ndarray,
    scale: ScalarMappable,
    cause: np.ndarray | None,
) -> None:
    order = np.argsort(values)
    order = order[values[order] > scale.norm.vmin]
    views = {"from the right": [1, 2], "from behind": [0, 2], "from above": [0, 1]}
    for ax, (title, plane) in zip(axes, views.items()):
        size = 12000 / len(points) ** (2 / 3)
        x, y = points[:, plane].T
        ax.scatter(x, y, c="0.85", s=size, linewidths=0)
        ax.scatter(x[order], y[order], c=scale.to_rgba(values[order]), s=size, linewidths=0)
        if cause is not None:
            ax.scatter(*cause[plane], **_MARK)
        ax.set_title(title, fontsize=10)
        ax.set_aspect("equal")
        ax.set_axis_off()
