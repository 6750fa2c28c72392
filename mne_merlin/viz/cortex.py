"""Source maps drawn with matplotlib alone."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import TriMesh
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation
from mne.beamformer import Beamformer
from scipy.spatial import KDTree

from ..head import anatomy, leadfield, source_space
from ..head.anatomy import HEMIS, head_to_mri, subject_folder
from ..head.location import Place
from ..head.pointing import row_at
from ..utils import style
from ..utils.docs import fill_doc
from ..utils.files import PathLike
from ..utils.isolation import keeps_log_level
from ..utils.linear import unit
from ..utils.messages import check_count, check_number, check_option, check_type

# --- What is drawn of a source estimate, and where it lies on the anatomy.

ESTIMATES = mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate


def magnitudes(stc: Any) -> np.ndarray:
    """Return the magnitudes at the time of the peak."""
    return np.abs(at_peak(stc))


def at_peak(stc: Any) -> np.ndarray:
    """Return the values at the time of the peak."""
    check_type("stc", stc, ESTIMATES, "a source estimate, such as result.to_source(forward)")
    data = np.abs(stc.data) if np.iscomplexobj(stc.data) else stc.data
    if not np.isfinite(data).all():
        raise ValueError("stc holds NaN or infinite values. Replace them with zeros.")
    return data[:, np.abs(data).max(axis=0).argmax()]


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
    if isinstance(cause, Place):
        if np.isnan(cause.position).any():
            raise ValueError("cause is a place with no coordinates, so it cannot be marked.")
        return _from_head(cause.position, stc, forward)
    if isinstance(cause, Beamformer):
        return _beamformer_position(cause, None, stc, folder, forward)
    if isinstance(cause, tuple) and len(cause) == 2 and isinstance(cause[0], Beamformer):
        return _beamformer_position(*cause, stc, folder, forward)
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
            "cause must be a Place, a Beamformer, a Label in one hemisphere, a source estimate or "
            f"head coordinates in metres, got {type(cause).__name__}."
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
    if not source_space.are_in_use(vertices, forward):
        raise ValueError(
            "cause lies in another source space than the map. Give its head coordinates, or pass "
            "the forward= that it was made from."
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


def with_source(cause: Any, source: Any) -> Any:
    """Return the pair that names one source of a beamformer, if ``source`` is given."""
    if source is None:
        return cause
    check_type("cause", cause, Beamformer, "a Beamformer, if source is given")
    return cause, source


def _beamformer_position(
    cause: Beamformer, source: Any, stc: Any, folder: Path | None, forward: Any
) -> np.ndarray:
    subject, count = cause.get("subject"), sum(map(len, cause["vertices"]))
    if source is None and count > 1:
        raise ValueError(
            f"cause is a beamformer for {count} sources. Pass the source= that the analysis took."
        )
    if np.ndim(source):
        source = row_at(cause, source, "source", forward, "head", None)
    row = check_count("source", source or 0, 0, count - 1)
    starts = np.cumsum([0, *map(len, cause["vertices"])])
    vertices = [
        own[np.arange(len(own)) == row - start] for own, start in zip(cause["vertices"], starts)
    ]
    if "source_rr" in cause:  # from make_cause_filter
        if subject is not None and _same_anatomy(subject, stc):
            return cause["source_mri"][0]
        return _from_head(cause["source_rr"][0], stc, forward)
    if cause.get("src_type") == "surface":
        return _on_surface(vertices, subject, stc, folder, forward)[0]
    # A vertex number means nothing on another grid, so the filter's own pattern must agree with it.
    if isinstance(forward, mne.Forward) and "data_cov" in cause:
        fitted = _pattern_position(cause, row * len(cause["weights"]) // count, forward)
        known = source_space.are_in_use(vertices, forward)
        listed = source_space.positions(forward, vertices)[0] if known else fitted
        return _from_head(
            listed if np.linalg.norm(listed - fitted) < _FAR else fitted, stc, forward
        )
    _check_in_use(vertices, forward)
    return source_positions(vertices, forward)[0]


def _pattern_position(cause: Beamformer, row: int, forward: mne.Forward) -> np.ndarray:
    """Return the head coordinates of the dipole that best explains what an LCMV filter passes."""
    cov = mne.pick_channels_cov(cause["data_cov"], cause["ch_names"], [], verbose="error")
    mixer = cause["proj"] if cause["whitener"] is None else cause["whitener"]
    pattern = cause["weights"][[row]] @ mixer @ cov.data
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


class _View(NamedTuple):
    """What is seen, and from where."""

    hemis: tuple[str, ...]
    towards: tuple[int, int, int]  # the viewer, in MRI coordinates
    up: tuple[int, int, int] = (0, 0, 1)


_VIEWS = {
    "left lateral": _View(("lh",), (-1, 0, 0)),
    "left medial": _View(("lh",), (1, 0, 0)),
    "right medial": _View(("rh",), (-1, 0, 0)),
    "right lateral": _View(("rh",), (1, 0, 0)),
    "dorsal": _View(HEMIS, (0, 0, 1), (0, 1, 0)),
    "ventral": _View(HEMIS, (0, 0, -1), (0, 1, 0)),
    "rostral": _View(HEMIS, (0, 1, 0)),
    "caudal": _View(HEMIS, (0, -1, 0)),
}
VIEWS = tuple(_VIEWS)[:4]
_PROJECTIONS = {"from the right": [1, 2], "from behind": [0, 2], "from above": [0, 1]}
_HEAT = ListedColormap(mpl.colormaps["hot"](np.linspace(0.2, 0.85, 128)))
_LEFT_OUT = 0.3  # a grey
_MARK: dict[str, Any] = {"s": 70, "edgecolors": "black", "c": style.MARKER, "zorder": 5}
_OTHER_MARK = _MARK | {"marker": "*", "s": 190, "c": "white"}


class Colours(NamedTuple):
    """How values become colours."""

    scale: ScalarMappable
    least: float  # the magnitude under which nothing is drawn
    signed: bool = False
    left_out: np.ndarray | None = None  # which sources are drawn dark

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        threshold: float = 0.5,
        clim: Any = None,
        cmap: Any = None,
        signed: bool | None = None,
    ) -> "Colours":
        """Check the arguments of `plot_source`."""
        check_type("signed", signed, bool | np.bool_ | None, "True, False or None")
        signed = bool(values.min() < 0 if signed is None else signed)
        peak = np.abs(values).max() or 1.0
        least = check_number("threshold", threshold, 0, 0.999) * peak
        if clim is not None:
            if np.shape(clim) != (2,) or not 0 <= clim[0] < clim[1]:
                raise ValueError(f"clim must be two magnitudes, the smaller first, got {clim!r}.")
            least, peak = map(float, clim)
        colours = mpl.colormaps.get_cmap(("RdBu_r" if signed else _HEAT) if cmap is None else cmap)
        return cls(
            ScalarMappable(Normalize(-peak if signed else least, peak), colours), least, signed
        )

    def opacity(self, values: np.ndarray) -> np.ndarray:
        """Return 0 under the threshold, and let the colour fade in above it."""
        beyond = (np.abs(values) - self.least) / (self.scale.get_clim()[1] - self.least)
        return np.clip(8 * beyond + 0.3, 0, 1) * (beyond > 0)

    def add_bar(self, panel: Figure | SubFigure, axes: list[Axes], label: str) -> None:
        """Add the colour bar. The range that a signed map leaves out is grey."""
        bar = panel.colorbar(self.scale, ax=axes, shrink=0.7, pad=0.01, label=style.plain(label))
        if self.signed:
            bar.ax.axhspan(-self.least, self.least, color="0.76", linewidth=0)


@fill_doc
@keeps_log_level()
def plot_source(
    stc: Any,
    *,
    cause: Any = None,
    source: Any = None,
    threshold: float = 0.5,
    clim: tuple[float, float] | None = None,
    signed: bool | None = None,
    cmap: Any = None,
    left_out: Any = None,
    views: str | Sequence[str] | None = None,
    axes: Axes | Sequence[Axes] | None = None,
    colorbar: bool = True,
    title: str | None = None,
    label: str = "source strength",
    forward: Any = None,
    subjects_dir: PathLike | None = None,
    show: bool = True,
) -> Figure:
    """Draw a source map on the inflated cortex, with matplotlib. This needs no display.

    Parameters
    ----------
    stc : mne.SourceEstimate | mne.VolSourceEstimate
        It is drawn at the time of its peak. A volume is drawn as projections.
    cause : Place | mne.beamformer.Beamformer | mne.Label | mne.SourceEstimate | array-like | None
        Marks the cause: a place, as from `Result.locate_cause`; a beamformer's source; a label's
        centre; an estimate's peak; or head coordinates in metres.
    source : int | array-like | None
        If ``cause`` is a beamformer for many sources, the row of the one to mark, or its head
        coordinates. You can also pass ``cause=(beamformer, source)``.
    threshold : float
        Magnitudes below this share of the peak are left out.
    clim : tuple of float | None
        In place of ``threshold``, in the map's own units: the magnitude below which nothing is
        drawn, and that at which the colours end.
    signed : bool | None
        Whether the two signs get different colours. False draws magnitudes. None is True if the map
        has negative values.
    cmap : str | matplotlib.colors.Colormap | None
        None is a heat map, or red and blue for a signed map.
    left_out : array-like of bool, shape (n_sources,) | None
        The sources of a surface that were not analysed. They are drawn in dark grey.
    views : str | list of str | None
        Any of "left lateral", "left medial", "right medial" and "right lateral", which are the
        default, and of "dorsal", "ventral", "rostral" and "caudal". "lateral" and "medial" give
        both hemispheres. A volume has "from the right", "from behind" and "from above".
    axes : matplotlib.axes.Axes | list of matplotlib.axes.Axes | None
        One for each view, to compose a figure of your own. None makes a new figure.
    colorbar : bool
        Whether to draw the colour bar.
    title : str | None
        The figure's title. It is not drawn if you pass ``axes``.
    label : str
        The colour bar's label.
    forward : mne.Forward | mne.minimum_norm.InverseOperator | None
        Needed for a volume, and for head coordinates on a head other than the template.
    %(subjects_dir)s
    %(show)s

    Returns
    -------
    fig : matplotlib.figure.Figure
        The views and a colour bar.

    See Also
    --------
    plot_brain : Draw a map in 3D.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> stc = mm.fit_epochs(epochs, truth.stim, truth.v, 55, 85).to_source(forward)
    >>> fig = mm.plot_source(stc, cause=truth.positions["cause"], views="medial", show=False)
    """
    colours, names = (
        Colours.of(at_peak(stc), threshold, clim, cmap, signed),
        _view_names(stc, views),
    )
    if left_out is not None:
        if np.shape(left_out) != (len(stc.data),):
            raise ValueError(f"left_out must hold True or False for {len(stc.data)} sources.")
        colours = colours._replace(left_out=np.asarray(left_out, bool))
    cause = with_source(cause, source)
    marks = {} if cause is None else {"cause": cause}
    if axes is not None:
        given = style.given_axes(axes, names)
        _draw_views(dict(zip(names, given)), stc, marks, forward, subjects_dir, colours)
        if colorbar:
            colours.add_bar(given[0].figure, given, label)
        return style.finish(given[0].figure.figure, show)
    width, height = (2.4, 2.6) if isinstance(stc, mne.SourceEstimate) else (2.87, 3.4)
    fig = style.new_figure(1.4 + width * len(names), height)
    try:
        label = label if colorbar else ""
        draw_source(fig, stc, marks, forward, subjects_dir, label, colours, names)
    except Exception:
        plt.close(fig)  # or pyplot would show it, empty
        raise
    if title is not None:
        fig.suptitle(style.plain(title))
    return style.finish(fig, show)


def _view_names(stc: Any, views: Any) -> list[str]:
    on_surface = isinstance(stc, mne.SourceEstimate)
    if views is None:
        return list(VIEWS if on_surface else _PROJECTIONS)
    names: list[Any] = []
    for view in [views] if isinstance(views, str) else views:
        names += [f"left {view}", f"right {view}"] if view in ("lateral", "medial") else [view]
    for name in names or [None]:
        check_option("views", name, tuple(_VIEWS if on_surface else _PROJECTIONS))
    return list(dict.fromkeys(names))


def draw_source(
    panel: Figure | SubFigure,
    stc: Any,
    marks: Mapping[str, Any],
    forward: Any,
    subjects_dir: PathLike | None,
    label: str = "dSPM, share of peak",
    colours: Colours | None = None,
    views: Sequence[str] | None = None,
) -> None:
    """Fill a panel with the views of a map, its colour bar, and marks by their names."""
    colours, names = colours or Colours.of(at_peak(stc)), _view_names(stc, views)
    axes = list(panel.subplots(1, len(names), squeeze=False)[0])
    _draw_views(dict(zip(names, axes)), stc, marks, forward, subjects_dir, colours)
    for ax, view in zip(axes, names):
        ax.set_title(view, fontsize=10)
    if label:
        colours.add_bar(panel, axes, label)
    handles: list[Any] = [axes[0].scatter([], [], label=name, **_looks(name)) for name in marks]
    if colours.left_out is not None and colours.left_out.any():
        handles.append(Patch(color=str(_LEFT_OUT), label="left out"))
    if handles:
        panel.legend(handles=handles, loc="lower left", frameon=False, ncols=len(handles))


def marks_on_template(places: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the head coordinates of the vertices nearest to MNI millimetres that are known."""
    points = anatomy.cortex_vertices()
    return {
        name: anatomy.mni_to_head(points[np.linalg.norm(points - mni / 1000, axis=1).argmin()])
        for name, mni in places.items()
        if np.isfinite(mni).all()
    }


def _looks(mark: str) -> dict[str, Any]:
    return _MARK if mark == "cause" else _OTHER_MARK


def _draw_views(
    axes: Mapping[str, Axes],
    stc: Any,
    marks: Mapping[str, Any],
    forward: Any,
    subjects_dir: PathLike | None,
    colours: Colours,
) -> None:
    values = at_peak(stc) if colours.signed else magnitudes(stc)
    if isinstance(stc, mne.SourceEstimate):
        folder = subject_folder(stc.subject, subjects_dir)
        vertices = {name: cause_vertex(each, stc, folder, forward) for name, each in marks.items()}
        if colours.left_out is not None:
            values = np.where(colours.left_out, np.nan, values)
        by_hemi = np.split(values, [len(stc.vertices[0])])
        for hemi, used, own in zip(HEMIS, stc.vertices, by_hemi):
            marked = {name: vertex for name, (side, vertex) in vertices.items() if side == hemi}
            _draw_hemisphere(axes, hemi, used, own, folder, colours, marked)
    else:
        points = {name: cause_position(each, stc, None, forward) for name, each in marks.items()}
        _draw_volume(axes, source_positions(stc.vertices, forward), values, colours, points)
    for ax in axes.values():
        ax.margins(0.02)
        ax.autoscale_view()
        ax.set_aspect("equal")
        ax.set_axis_off()


def _draw_hemisphere(
    axes: Mapping[str, Axes],
    hemi: str,
    vertices: np.ndarray,
    values: np.ndarray,
    folder: Path,
    colours: Colours,
    marks: Mapping[str, int],
) -> None:
    """Paint its inflated cortex in each view that shows it, far triangles first. NaN is dark."""
    from nibabel.freesurfer import read_morph_data

    points, triangles = cortex_surface(folder, hemi, "inflated")
    values = _spread(points, vertices, values)
    points = points - [points[:, 0].max() if hemi == "lh" else points[:, 0].min(), 0, 0]
    curvature = folder / "surf" / f"{hemi}.curv"
    depth = read_morph_data(curvature) if curvature.exists() else np.zeros(len(points))
    grey = 0.76 - 0.1 * np.tanh(15 * depth[:, None])
    grey[np.isnan(values)], values = _LEFT_OUT, np.nan_to_num(values)
    opacity = colours.opacity(values)[:, None]
    paint = opacity * colours.scale.to_rgba(values)[:, :3] + (1 - opacity) * grey
    corners = points[triangles]
    of_faces = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals = np.zeros_like(points)
    np.add.at(normals, triangles, of_faces[:, None])
    for name, ax in axes.items():
        if hemi not in (view := _VIEWS[name]).hemis:
            continue
        on_page = points @ np.array([np.cross(view.up, view.towards), view.up]).T
        facing = unit(normals) @ view.towards
        order = np.argsort(corners.mean(axis=1) @ view.towards)
        front = triangles[order[of_faces[order] @ view.towards > 0]]
        seen = Triangulation(on_page[:, 0], on_page[:, 1], front)
        lit = paint * (0.6 + 0.4 * facing[:, None].clip(0, 1))
        ax.add_collection(TriMesh(seen, facecolors=lit, rasterized=True), autolim=False)
        ax.update_datalim(on_page)
        for mark, vertex in marks.items():
            if facing[vertex] > -0.3:  # or it lies behind
                ax.scatter(*on_page[vertex], **_looks(mark))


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
    axes: Mapping[str, Axes],
    points: np.ndarray,
    values: np.ndarray,
    colours: Colours,
    marks: Mapping[str, np.ndarray],
) -> None:
    order = np.argsort(np.abs(values))
    order = order[np.abs(values[order]) > colours.least]
    size, paint = 12000 / len(points) ** (2 / 3), colours.scale.to_rgba(values[order])
    for name, ax in axes.items():
        x, y = points[:, _PROJECTIONS[name]].T
        ax.scatter(x, y, c="0.85", s=size, linewidths=0)
        ax.scatter(x[order], y[order], c=paint, s=size, linewidths=0)
        for mark, point in marks.items():
            ax.scatter(*point[_PROJECTIONS[name]], **_looks(mark))


# --- The group average above each session's map.

_COLUMNS = 2  # of sessions: four views each are still legible


def plot_group(
    average: Any,
    maps: dict[Any, Any],
    verdicts: dict[Any, str],
    causes: dict[Any, tuple[np.ndarray | None, Any]],
    method: str,
    threshold: float,
    subjects_dir: PathLike | None,
    show: bool,
) -> Figure:
    """Draw each map on its own head. ``causes`` are head coordinates, each with that head."""
    if not isinstance(average, mne.SourceEstimate):
        raise ValueError("The group figure needs cortical surfaces. Use plot_source for a volume.")
    n_rows = -(-len(maps) // _COLUMNS)
    fig = style.new_figure(11, 2.7 + 1.3 * n_rows)
    top, bottom = fig.subfigures(2, 1, squeeze=False, height_ratios=[2.7, 1.3 * n_rows])[:, 0]
    panels = bottom.subfigures(n_rows, _COLUMNS, squeeze=False).ravel()
    titles = [f"Group average of {len(maps)} sessions"]
    titles += [f"{label}: {verdicts[name]}" for name, label in zip(maps, style.labels(maps))]
    marked = [(None, None), *(causes.get(name, (None, None)) for name in maps)]
    for panel, title, stc, (cause, head) in zip(
        [top, *panels], titles, [average, *maps.values()], marked
    ):
        axes, colours = list(panel.subplots(1, len(VIEWS))), Colours.of(stc.data, threshold)
        marks = {} if cause is None else {"cause": cause}
        _draw_views(dict(zip(VIEWS, axes)), stc, marks, head, subjects_dir, colours)
        panel.suptitle(title, fontsize=12 if panel is top else 10)
        if panel is top:
            colours.add_bar(panel, axes, f"{method}, share of peak")
            for ax, view in zip(axes, VIEWS):
                ax.set_title(view, fontsize=9)
    return style.finish(fig, show)
