"""The template's surfaces and landmarks, read in place from nilearn and MNE."""

from functools import cache
from importlib.resources import files

import mne
import numpy as np
from scipy.spatial import KDTree

SUBJECT = "fsaverage5"


def nilearn_arrays(key: str) -> list[np.ndarray]:
    import nibabel
    from nilearn.datasets import fetch_surf_fsaverage

    return [array.data for array in nibabel.load(fetch_surf_fsaverage(SUBJECT)[key]).darrays]


@cache
def cortex() -> np.ndarray:
    """Return each vertex's MNI coordinates, in metres: left, then right."""
    return np.vstack([nilearn_arrays(f"white_{side}")[0] / 1000 for side in ("left", "right")])


@cache
def scalp() -> tuple[np.ndarray, np.ndarray]:
    """Return the scalp's vertices and their normals, in head coordinates."""
    surface = read_shipped("fsaverage-head.fif")
    return to_head(surface["rr"]), to_head(surface["nn"], move=False)


@cache
def scalp_triangles() -> np.ndarray:
    """Return the triangles between the vertices of `scalp`."""
    return read_shipped("fsaverage-head.fif")["tris"]


@cache
def fiducials() -> np.ndarray:
    """Return the left ear, the nasion and the right ear, in head coordinates."""
    marks = mne.io.read_fiducials(_shipped("fsaverage-fiducials.fif"), verbose="error")[0]
    return to_head(np.array([mark["r"] for mark in marks]))


def depths(points: np.ndarray) -> np.ndarray:
    """Return how far each point, in head coordinates, lies inside the inner skull."""
    surface = read_shipped("fsaverage-inner_skull-bem.fif")
    nearest = KDTree(to_head(surface["rr"])).query(points)[1]
    offsets = to_head(surface["rr"][nearest]) - points
    return np.sum(offsets * to_head(surface["nn"][nearest], move=False), axis=1)


def to_head(points: np.ndarray, move: bool = True) -> np.ndarray:
    """Return the head coordinates of MNI coordinates, or with ``move=False`` of directions."""
    return mne.transforms.apply_trans(mne.transforms.invert_transform(head_to_mri()), points, move)


@cache
def head_to_mri() -> mne.transforms.Transform:
    """Return fsaverage's coregistration."""
    return mne.read_trans(_shipped("fsaverage-trans.fif"), verbose="error")


def read_shipped(name: str) -> dict:
    return mne.read_bem_surfaces(_shipped(name), verbose="error")[0]


def _shipped(name: str) -> str:
    return str(files("mne") / "data" / "fsaverage" / name)
