"""Where things are on a subject's anatomy."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.beamformer import Beamformer

from .._messages import check_type
from ..head import anatomy

HEMIS = ("lh", "rh")
ESTIMATES = mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
_FAR = 0.03  # m


def magnitudes(stc: Any) -> np.ndarray:
    """Return the map to draw: the magnitudes at the time of the peak."""
    check_type("stc", stc, ESTIMATES, "a source estimate, such as result.to_source(forward)")
    data = np.abs(stc.data)
    if not np.isfinite(data).all():
        raise ValueError("stc holds NaN or infinite values. Replace them with zeros.")
    return data[:, data.max(axis=0).argmax()]


def surface(folder: Path, hemi: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a surface's vertices, in metres, and its triangles."""
    vertices, triangles = mne.read_surface(folder / "surf" / f"{hemi}.{name}", verbose="error")
    return vertices / 1000, triangles


def source_positions(vertices: list[np.ndarray], forward: Any) -> np.ndarray:
    """Return the MRI coordinates of sources in a forward model's or inverse operator's space."""
    if forward is None:
        raise ValueError("A volume estimate has no positions of its own. Pass forward= as well.")
    points = np.vstack([space["rr"][used] for space, used in zip(forward["src"], vertices)])
    return _to_mri(points, forward["mri_head_t"])


def _to_mri(points: np.ndarray, mri_to_head: Any) -> np.ndarray:
    return mne.transforms.apply_trans(mne.transforms.invert_transform(mri_to_head), points)


def cause_position(cause: Any, stc: Any, folder: Path | None, forward: Any) -> np.ndarray:
    """Return the cause's MRI coordinates, in metres."""

    def positions(vertices: list[np.ndarray]) -> np.ndarray:
        if folder is None or len(vertices) != 2:
            return source_positions(vertices, forward)
        return np.vstack([surface(folder, h, "white")[0][v] for h, v in zip(HEMIS, vertices)])

    if isinstance(cause, ESTIMATES):
        return positions(cause.vertices)[magnitudes(cause).argmax()]
    if isinstance(cause, Beamformer):
        points = positions(cause["vertices"])
        if len(points) > 1:
            raise ValueError(f"cause is a beamformer for {len(points)} sources. Give a position.")
        return points[0]
    if isinstance(cause, mne.Label):
        points = positions(
            [cause.vertices if h == cause.hemi else np.array([], int) for h in HEMIS]
        )
        return points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
    try:
        point = np.asarray(cause, float).reshape(3)
    except (TypeError, ValueError):
        raise TypeError(
            "cause must be a Beamformer, a Label in one hemisphere, a source estimate or head "
            f"coordinates in metres, got {type(cause).__name__}."
        ) from None
    if forward is not None:
        return _to_mri(point, forward["mri_head_t"])
    if stc.subject != anatomy.SUBJECT:
        raise ValueError("cause is in head coordinates. Pass forward= to place it on this anatomy.")
    return mne.transforms.apply_trans(anatomy.head_to_mri(), point)


def cause_vertex(cause: Any, stc: Any, folder: Path, forward: Any) -> tuple[str, int]:
    """Return the hemisphere and the vertex nearest to the cause."""
    point = cause_position(cause, stc, folder, forward)
    distances = {h: np.linalg.norm(surface(folder, h, "white")[0] - point, axis=1) for h in HEMIS}
    hemi = min(HEMIS, key=lambda name: distances[name].min())
    if not distances[hemi].min() <= _FAR:
        raise ValueError("cause lies far from the cortex. Give it in metres, in head coordinates.")
    return hemi, int(distances[hemi].argmin())
