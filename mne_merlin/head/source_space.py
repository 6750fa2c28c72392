"""Where a model's sources are: in the head, in MNI space and in the atlas."""

from typing import Any

import mne
import numpy as np
from scipy.spatial import KDTree

from .._files import PathLike
from .._messages import warn
from . import anatomy, atlas, shapes

TEMPLATES = ("fsaverage", shapes.SUBJECT)  # both in MNI space; the smaller mesh starts the larger
_TEMPLATE_MESHES = (shapes.N_VERTICES, 163842)  # vertices: also of the template scaled to a head
_NO_ATLAS = "unnamed region (the atlas files of abagen were not found)"
_BESIDE_CORTEX = 0.015  # m: further from the white surface, a point has no cortical name


def subject_of(head: Any) -> str | None:
    """Return the subject of a forward model or an inverse operator."""
    return head["src"][0].get("subject_his_id")


def positions(head: Any, vertices: list[np.ndarray] | None = None) -> np.ndarray:
    """Return the head coordinates of these vertices, or of all sources."""
    vertices = [space["vertno"] for space in head["src"]] if vertices is None else vertices
    return np.vstack([space["rr"][used] for space, used in zip(head["src"], vertices)])


def to_mri(points: np.ndarray, head: Any) -> np.ndarray:
    """Return the MRI coordinates of head coordinates."""
    return mne.transforms.apply_trans(mne.transforms.invert_transform(head["mri_head_t"]), points)


def to_mni(point: np.ndarray, head: Any, subjects_dir: PathLike | None) -> tuple[np.ndarray, bool]:
    """Return the MNI coordinates of one point or many, in metres, and whether an MRI gave them.

    With no MRI, the head is taken for the template's, by its fiducials.
    """
    subject = subject_of(head)
    if subject in TEMPLATES:
        return to_mri(point, head), True
    try:
        folder = anatomy.subject_folder(subject, subjects_dir)
        found = mne.head_to_mni(point, subject, head["mri_head_t"], folder.parent, verbose="error")
    except (ValueError, OSError):
        return mne.transforms.apply_trans(shapes.head_to_mri(), point), False
    return np.reshape(found, point.shape) / 1000, True


def mni_affine(head: Any, subjects_dir: PathLike | None) -> tuple[np.ndarray, bool]:
    """Return `to_mni` as a matrix of shape (4, 3), with the shift in the last row."""
    axes, own_mri = to_mni(np.eye(4, 3), head, subjects_dir)
    return np.vstack([axes[:3] - axes[3], axes[3]]), own_mri


def no_mri(head: Any, subjects_dir: PathLike | None) -> str:
    """Say that `to_mni` had to do without an MRI."""
    subject = subject_of(head)
    whose = "this head, which names no subject" if subject is None else repr(subject)
    where = "" if subjects_dir is None or subject is None else f" in {subjects_dir}"
    return (
        f"No MRI was found for {whose}{where}, so its MNI coordinates and regions are rough: they "
        "take it for the template. Pass the right subjects_dir if there is one."
    )


def on_medial_wall(head: Any, subjects_dir: PathLike | None = None) -> np.ndarray:
    """Return which sources lie on the part of a surface's mesh that is no cortex."""
    src, subject = head["src"], subject_of(head)
    parts = [np.zeros(len(space["vertno"]), bool) for space in src]
    if src.kind in ("surface", "mixed"):
        for index, hemi in enumerate(shapes.HEMIS):
            used = src[index]["vertno"]
            if src[index]["np"] in _TEMPLATE_MESHES:
                nearest = used
                if used.max(initial=0) >= shapes.N_VERTICES:
                    mesh = src[index]["rr"]
                    nearest = KDTree(mesh[: shapes.N_VERTICES]).query(mesh[used])[1]
                parts[index] = atlas.medial_wall()[index, nearest]
            elif (cortex := _cortex_label(subject, hemi, subjects_dir)) is not None:
                parts[index] = ~np.isin(used, cortex)
    return np.concatenate(parts)


def cortical_rows(head: Any, subjects_dir: PathLike | None = None) -> np.ndarray:
    """Return the sources off the medial wall, or all if there are no others."""
    wall = on_medial_wall(head, subjects_dir)
    return np.flatnonzero(~wall | wall.all())


def _cortex_label(subject: str | None, hemi: str, subjects_dir: PathLike | None) -> Any:
    """Return the vertices of FreeSurfer's cortex label, or None if it cannot be found."""
    try:
        path = anatomy.subject_folder(subject, subjects_dir) / "label" / f"{hemi}.cortex.label"
    except ValueError:
        return None
    try:
        return mne.read_label(path).vertices if path.exists() else None
    except (ValueError, OSError, IndexError) as error:
        warn(f"{path} cannot be read ({error}), so the medial wall is not left out.")
        return None


def region_at(mni: np.ndarray) -> str:
    """Name the template's cortex nearest to MNI coordinates in metres."""
    distances = _distances_to_cortex(mni)
    name = next(iter(regions_within(mni, distances.min())), _NO_ATLAS)
    if distances.min() > _BESIDE_CORTEX:
        return f"outside the cortex, {1000 * distances.min():.0f} mm from the {name}"
    return name


def regions_within(mni: np.ndarray, radius: float) -> list[str]:
    """Name the regions that reach this near, nearest first. With no atlas there are none."""
    if (regions := atlas.regions()) is None:
        return []
    distances = _distances_to_cortex(mni)
    near = np.argsort(distances, kind="stable")[: np.sum(distances <= radius)]
    sides = np.array(shapes.HEMIS)[near // shapes.N_VERTICES]
    found = dict.fromkeys(zip(sides.tolist(), regions.ravel()[near].tolist()))
    return [atlas.in_words(hemi, region) for hemi, region in found]


def _distances_to_cortex(mni: np.ndarray) -> np.ndarray:
    distances = np.linalg.norm(shapes.cortex() - mni, axis=1)
    return np.where(atlas.medial_wall().ravel(), np.inf, distances)
