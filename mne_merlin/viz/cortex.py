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
from mne.beamformer import Beamformer
from scipy.spatial import KDTree

from ..head import anatomy, leadfield, source_space
from ..head.anatomy import HEMIS, head_to_mri, subject_folder
from ..utils import style
from ..utils.files import PathLike
from ..utils.isolation import keeps_log_level
from ..utils.linear import unit
from ..utils.messages import check_number, check_type

# --- What is drawn of a source estimate, and where it lies on the anatomy.

ESTIMATES = mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate


def magnitudes(stc: Any) -> np.ndarray:
    """Return the map to draw: the magnitudes at the time of the peak."""
    check_type("stc", stc, ESTIMATES, "a source estimate, such as result.to_source(forward)")
    data = np.abs(stc.data)
    if not np.isfinite(data).all():
        raise ValueError("stc holds NaN or infinite values. Replace them with zeros.")
    return data[:, data.max(axis=0).argmax()]


def cortex_surface(folder: Path, hemi: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a surface's vertices, in metres, and its triangles."""
    vertices, triangles = mne.read_surface(folder / "surf" / f"{hemi}.{name}", verbose="error")
    return vertices / 1000, triangles


def source_positions(vertices: list[np.ndarray], forward: Any) -> np.ndarray:
    """Return the MRI coordinates of sources in a forward model's or inverse operator's space."""
    if forward is None:
        raise ValueError("A volume estimate has no positions of its own. Pass forward= as well.")
    return source_space.to_mri(source_space.positions(forward, vertices), forward)


# --- Where to mark the cause on a brain map, in whichever form it was given.

_FAR = 0.03  # m; more than a dipole fit errs by, so a place this far off is another place


def cause_position(cause: Any, stc: Any, folder: Path | None, forward: Any) -> np.ndarray:
    """Return the cause's MRI coordinates, in metres, on the anatomy of ``stc``."""
    if isinstance(cause, Beamformer):
        return _beamformer_position(cause, stc, folder, forward)
    if isinstance(cause, ESTIMATES):
        row = magnitudes(cause).argmax()
        if isinstance(cause, mne.SourceEstimate):
            return _on_surface(cause.vertices, cause.subject, stc, folder, forward)[row]
        _check_in_use(cause.vertices, forward)
        return source_positions(cause.vertices, forward)[row]
    if isinstance(cause, mne.Label):
        vertices = [cause.vertices if hemi == cause.hemi else cause.vertices[:0] for hemi in HEMIS]
        if cause.subject == "fsaverage" and cause.pos.any():
            _check_same_anatomy(cause.subject, stc)
            points = cause.pos
        else:
            points = _on_surface(vertices, cause.subject, stc, folder, forward, drop=True)
        return points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
    try:
        point = np.asarray(cause, float).reshape(3)
    except (TypeError, ValueError):
        raise TypeError(
            "cause must be a Beamformer, a Label in one hemisphere, a source estimate or head "
            f"coordinates in metres, got {type(cause).__name__}."
        ) from None
    return _from_head(point, stc, forward)


def _from_head(point: np.ndarray, stc: Any, forward: Any) -> np.ndarray:
    if forward is not None:
        return source_space.to_mri(point, forward)
    if stc.subject not in source_space.TEMPLATES:
        raise ValueError("cause is in head coordinates. Pass forward= to place it on this anatomy.")
    return mne.transforms.apply_trans(head_to_mri(), point)


def _same_anatomy(subject: str | None, stc: Any) -> bool:
    return subject == stc.subject or {subject, stc.subject} <= set(source_space.TEMPLATES)


def _check_same_anatomy(subject: str | None, stc: Any) -> None:
    if subject is not None and not _same_anatomy(subject, stc):
        raise ValueError(
            f"cause lies in the source space of {subject!r}, but the map in that of "
            f"{stc.subject!r}. Morph it, or give its head coordinates."
        )


def _check_in_use(vertices: list[np.ndarray], forward: Any) -> None:
    if not _are_in_use(vertices, forward):
        raise ValueError(
            "cause lies in another source space than the map. Give its head coordinates, or pass "
            "the forward= that it was made from."
        )


def _are_in_use(vertices: list[np.ndarray], forward: Any) -> bool:
    return (
        forward is not None
        and len(forward["src"]) == len(vertices)
        and all(np.isin(v, space["vertno"]).all() for v, space in zip(vertices, forward["src"]))
    )


def _on_surface(
    vertices: list[np.ndarray],
    subject: str | None,
    stc: Any,
    folder: Path | None,
    forward: Any,
    drop: bool = False,
) -> np.ndarray:
    """Return the MRI coordinates of surface vertices. ``drop`` omits those that the mesh lacks."""
    _check_same_anatomy(subject, stc)
    folder = folder or anatomy.subject_folder(subject or stc.subject, None)
    meshes = [cortex_surface(folder, hemi, "white")[0] for hemi in HEMIS]
    present = [used[used < len(mesh)] for used, mesh in zip(vertices, meshes)]
    n_present = sum(map(len, present))
    if n_present < sum(map(len, vertices)) and not (drop and n_present):
        own = anatomy.subject_folder(subject, None)  # fsaverage's finer mesh
        if own == folder:
            raise ValueError(f"cause has vertices that the surface of {subject!r} lacks.")
        return _on_surface(vertices, subject, stc, own, forward)
    return np.vstack([mesh[used] for used, mesh in zip(present, meshes)])


def _beamformer_position(
    cause: Beamformer, stc: Any, folder: Path | None, forward: Any
) -> np.ndarray:
    vertices, subject = cause["vertices"], cause.get("subject")
    if (count := sum(map(len, vertices))) > 1:
        raise ValueError(f"cause is a beamformer for {count} sources. Give a position.")
    if "source_rr" in cause:  # from make_cause_filter
        if subject is not None and _same_anatomy(subject, stc):
            return cause["source_mri"][0]
        return _from_head(cause["source_rr"][0], stc, forward)
    if cause.get("src_type") == "surface":
        return _on_surface(vertices, subject, stc, folder, forward)[0]
    # A vertex number means nothing on another grid, so the filter's own pattern must agree with it.
    if isinstance(forward, mne.Forward) and "data_cov" in cause:
        fitted = _pattern_position(cause, forward)
        known = _are_in_use(vertices, forward)
        listed = source_space.positions(forward, vertices)[0] if known else fitted
        return _from_head(
            listed if np.linalg.norm(listed - fitted) < _FAR else fitted, stc, forward
        )
    _check_in_use(vertices, forward)
    return source_positions(vertices, forward)[0]


def _pattern_position(cause: Beamformer, forward: mne.Forward) -> np.ndarray:
    """Return the head coordinates of the dipole that best explains what an LCMV filter passes."""
    cov = mne.pick_channels_cov(cause["data_cov"], cause["ch_names"], [], verbose="error")
    mixer = cause["proj"] if cause["whitener"] is None else cause["whitener"]
    pattern = cause["weights"][:1] @ mixer @ cov.data
    kinds = dict(zip(forward.ch_names, forward["info"].get_channel_types()))
    info = mne.create_info(cov.ch_names, 1.0, [kinds.get(name, "misc") for name in cov.ch_names])
    return leadfield.Leadfield.of(forward, info).grid.fit(pattern).positions[0]


def cause_vertex(cause: Any, stc: Any, folder: Path, forward: Any) -> tuple[str, int]:
    """Return the hemisphere and the vertex nearest to the cause."""
    point = cause_position(cause, stc, folder, forward)
    distances = {
        h: np.linalg.norm(cortex_surface(folder, h, "white")[0] - point, axis=1) for h in HEMIS
    }
    hemi = min(HEMIS, key=lambda name: distances[name].min())
    if not distances[hemi].min() <= _FAR:
        raise ValueError("cause lies far from the cortex. Give it in metres, in head coordinates.")
    return hemi, int(distances[hemi].argmin())


# --- Source maps drawn with matplotlib alone.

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
    values = magnitudes(stc)
    scale = colour_scale(values.max(), threshold)
    if isinstance(stc, mne.SourceEstimate):
        folder = subject_folder(stc.subject, subjects_dir)
        mark = None if cause is None else cause_vertex(cause, stc, folder, forward)
        axes = list(panel.subplots(1, len(VIEWS)))
        draw_cortex(axes, stc, folder, scale, mark)
        for ax, view in zip(axes, VIEWS):
            ax.set_title(view, fontsize=10)
    else:
        points = source_positions(stc.vertices, forward)
        at = None if cause is None else cause_position(cause, stc, None, forward)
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

    by_hemi = np.split(magnitudes(stc), [len(stc.vertices[0])])
    for hemi, vertices, values in zip(HEMIS, stc.vertices, by_hemi):
        points, triangles = cortex_surface(folder, hemi, "inflated")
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


# --- The group average above each session's map.

_COLUMNS = 2  # of sessions: four views each are still legible


def plot_group(
    average: Any,
    maps: dict[Any, Any],
    verdicts: dict[Any, str],
    method: str,
    threshold: float,
    subjects_dir: PathLike | None,
    show: bool,
) -> Figure:
    """Draw each map on its own head."""
    if not isinstance(average, mne.SourceEstimate):
        raise ValueError("The group figure needs cortical surfaces. Use plot_source for a volume.")
    n_rows = -(-len(maps) // _COLUMNS)
    fig = style.new_figure(11, 2.7 + 1.3 * n_rows)
    top, bottom = fig.subfigures(2, 1, squeeze=False, height_ratios=[2.7, 1.3 * n_rows])[:, 0]
    panels = bottom.subfigures(n_rows, _COLUMNS, squeeze=False).ravel()
    titles = [f"Group average of {len(maps)} sessions"]
    titles += [f"{style.label(name)}: {verdicts[name]}" for name in maps]
    for panel, title, stc in zip([top, *panels], titles, [average, *maps.values()]):
        axes = list(panel.subplots(1, len(VIEWS)))
        scale = colour_scale(stc.data.max(), threshold)
        draw_cortex(axes, stc, subject_folder(stc.subject, subjects_dir), scale)
        panel.suptitle(title, fontsize=12 if panel is top else 10)
        if panel is top:
            panel.colorbar(scale, ax=axes, shrink=0.7, pad=0.01, label=f"{method}, share of peak")
            for ax, view in zip(axes, VIEWS):
                ax.set_title(view, fontsize=9)
    return style.finish(fig, show)
