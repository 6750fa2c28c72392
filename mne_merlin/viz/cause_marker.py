"""Where to mark the cause on a brain map, in whichever form it was given."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.beamformer import Beamformer

from ..head import anatomy, leadfield, shapes, source_space
from ..head.shapes import HEMIS
from .estimates import ESTIMATES, magnitudes, source_positions, surface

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
    return mne.transforms.apply_trans(shapes.head_to_mri(), point)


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
    meshes = [surface(folder, hemi, "white")[0] for hemi in HEMIS]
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
    distances = {h: np.linalg.norm(surface(folder, h, "white")[0] - point, axis=1) for h in HEMIS}
    hemi = min(HEMIS, key=lambda name: distances[name].min())
    if not distances[hemi].min() <= _FAR:
        raise ValueError("cause lies far from the cortex. Give it in metres, in head coordinates.")
    return hemi, int(distances[hemi].argmin())
