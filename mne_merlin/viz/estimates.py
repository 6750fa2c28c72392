"""What is drawn of a source estimate, and where it lies on the anatomy."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._messages import check_type
from ..head import source_space

ESTIMATES = mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate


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
    return source_space.to_mri(source_space.positions(forward, vertices), forward)
