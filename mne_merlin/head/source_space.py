"""Where a model's sources lie: in the head, in MNI space, and in labels and atlases."""

import os
from pathlib import Path
from typing import Any

import mne
import nibabel
import numpy as np
from nibabel.spatialimages import SpatialImage
from scipy.spatial import KDTree

from ..utils.files import PathLike
from ..utils.messages import warn
from ..utils.terms import brief
from . import anatomy
from .anatomy import (
    HEMIS,
    N_VERTICES,
    SUBJECT,
    atlas_regions,
    cortex_vertices,
    head_to_mri,
    in_words,
    medial_wall,
)

# --- Where a model's sources are: in the head, in MNI space and in the atlas.

TEMPLATES = ("fsaverage", SUBJECT)  # both in MNI space; the smaller mesh starts the larger
_TEMPLATE_MESHES = (N_VERTICES, 163842)  # vertices: also of the template scaled to a head
_BESIDE_CORTEX = 0.015  # m: further from the white surface, a point has no cortical name


def subject_of(head: Any) -> str | None:
    """Return the subject of a forward model or an inverse operator."""
    return head["src"][0].get("subject_his_id")


def positions(head: Any, vertices: list[np.ndarray] | None = None) -> np.ndarray:
    """Return the head coordinates of these vertices, or of all sources."""
    vertices = [space["vertno"] for space in head["src"]] if vertices is None else vertices
    return np.vstack([space["rr"][used] for space, used in zip(head["src"], vertices)])


def are_in_use(vertices: list[np.ndarray], head: Any) -> bool:
    """Return whether these are sources of a head, which may be None."""
    return (
        head is not None
        and len(head["src"]) == len(vertices)
        and all(np.isin(used, space["vertno"]).all() for used, space in zip(vertices, head["src"]))
    )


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
        return mne.transforms.apply_trans(head_to_mri(), point), False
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
        for index, hemi in enumerate(HEMIS):
            used = src[index]["vertno"]
            if src[index]["np"] in _TEMPLATE_MESHES:
                parts[index] = medial_wall()[index, _on_coarse_mesh(src[index])]
            elif (cortex := _cortex_label(subject, hemi, subjects_dir)) is not None:
                parts[index] = ~np.isin(used, cortex)
    return np.concatenate(parts)


def _on_coarse_mesh(space: Any) -> np.ndarray:
    """Return the vertex of fsaverage5 that lies nearest to each source of the template."""
    if space["vertno"].max(initial=0) < N_VERTICES:
        return space["vertno"]
    return KDTree(space["rr"][:N_VERTICES]).query(space["rr"][space["vertno"]])[1]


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
    name = regions_within(mni, distances.min())[0]
    if distances.min() > _BESIDE_CORTEX:
        return f"outside the cortex, {1000 * distances.min():.0f} mm from the {name}"
    return name


def regions_within(mni: np.ndarray, radius: float) -> list[str]:
    """Name the regions that reach this near, nearest first."""
    distances = _distances_to_cortex(mni)
    near = np.argsort(distances, kind="stable")[: np.sum(distances <= radius)]
    sides = np.array(HEMIS)[near // N_VERTICES]
    found = dict.fromkeys(zip(sides.tolist(), atlas_regions().ravel()[near].tolist()))
    return [in_words(hemi, region) for hemi, region in found]


def _distances_to_cortex(mni: np.ndarray) -> np.ndarray:
    distances = np.linalg.norm(cortex_vertices() - mni, axis=1)
    return np.where(medial_wall().ravel(), np.inf, distances)


# --- The sources of a forward model that lie in labels, or in regions of a volume atlas.

_LABELS = mne.Label | mne.BiHemiLabel
_FEW_REGIONS = 12  # FreeSurfer never numbers more than these in a row
_CONFORMED = 256  # mm: the field of view of FreeSurfer's whole volumes


def is_area(where: Any) -> bool:
    """Return whether ``where`` is anything but a position."""
    if isinstance(where, list | tuple):
        return _is_atlas(where) or (len(where) > 0 and all(map(is_area, where)))
    return isinstance(where, _LABELS | str)


def _is_atlas(where: Any) -> bool:
    if not (isinstance(where, tuple | list) and len(where) == 2):
        return False
    names_a_file = isinstance(where[0], str) and where[0].endswith((".mgz", ".mgh", ".nii", ".gz"))
    return names_a_file or isinstance(where[0], os.PathLike | SpatialImage)


def rows_in(forward: mne.Forward, where: Any, name: str = "where") -> np.ndarray:
    """Return the rows of the sources in an area, or in any of several."""
    try:
        rows = np.unique(_rows(forward, where))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
    if not len(rows):
        kind = "a label" if isinstance(where, _LABELS) else "an area"
        raise ValueError(
            f"{name} is {kind} that holds no source of forward. Use a larger one, or a finer grid."
        )
    return rows


def _rows(forward: mne.Forward, where: Any) -> np.ndarray:
    if isinstance(where, _LABELS):
        return _in_label(forward, where)
    if isinstance(where, str):
        return _in_structure(forward, where)
    if _is_atlas(where):
        return _in_atlas(forward, *where)
    return np.concatenate([_rows(forward, each) for each in where])


def _in_label(forward: mne.Forward, label: Any) -> np.ndarray:
    src, subject = forward["src"], subject_of(forward)
    if src.kind not in ("surface", "mixed"):
        raise ValueError(
            "It is a Label, but forward has no cortical surface. Give a position, or a region "
            "of a volume atlas."
        )
    subjects = {label.subject, subject} - {None}
    if len(subjects) > 1 and subjects != set(TEMPLATES):
        raise ValueError(
            f"It is a label of {label.subject!r}, but forward is of {subject!r}. Morph it."
        )
    rows = []
    for part in [label.lh, label.rh] if label.hemi == "both" else [label]:
        right = int(part.hemi == "rh")
        if part.subject is None:
            _check_mesh(part, src[right], forward)
        is_coarse = (
            src[right]["np"] in _TEMPLATE_MESHES and part.vertices.max(initial=0) < N_VERTICES
        )
        sources = _on_coarse_mesh(src[right]) if is_coarse else src[right]["vertno"]
        inside = np.flatnonzero(np.isin(sources, part.vertices))
        rows.append(inside + right * len(src[0]["vertno"]))
    return np.concatenate(rows)


def _check_mesh(label: mne.Label, space: Any, forward: mne.Forward) -> None:
    """Raise if a label that names no subject shows that its vertices number another surface."""
    on_mesh = label.vertices < space["np"]
    is_foreign = not on_mesh.all() and space["np"] not in _TEMPLATE_MESHES
    if label.pos.any() and on_mesh.any():
        here = to_mri(space["rr"][label.vertices[on_mesh]], forward)
        is_foreign |= np.median(np.linalg.norm(here - label.pos[on_mesh], axis=1)) > _BESIDE_CORTEX
    if is_foreign:
        raise ValueError(
            "It is a label whose vertices belong to another surface than that of forward. Morph "
            "it to this subject, or give a position."
        )


def _in_structure(forward: mne.Forward, name: str) -> np.ndarray:
    """Look among the parts of a source space that was set up with ``volume_label``."""
    parts = [str(space.get("seg_name") or "") for space in forward["src"]]
    if not name or name not in parts:
        raise ValueError(
            f"It is {name!r}, but the structures of forward are "
            f"{brief([*filter(None, parts)])}. Name one of them, or give (atlas, region) with the "
            "atlas's file."
        )
    sizes = [len(space["vertno"]) for space in forward["src"]]
    return np.flatnonzero(np.repeat(parts, sizes) == name)


def _in_atlas(forward: mne.Forward, atlas: Any, regions: Any) -> np.ndarray:
    image: Any = atlas if isinstance(atlas, SpatialImage) else _load(atlas)
    volume = np.squeeze(np.asanyarray(image.dataobj))
    if volume.ndim != 3:
        raise ValueError(f"The atlas must hold one number per voxel, got shape {volume.shape}.")
    if subject_of(forward) in TEMPLATES:
        from_voxels = image.affine
    elif isinstance(image, nibabel.MGHImage):
        from_voxels = _scanner_to_mri(forward, image) @ image.affine
    else:
        raise ValueError(
            "The atlas is no FreeSurfer volume, so it is taken to be in MNI space, but forward "
            "is not of the template. Give the subject's own atlas, such as mri/aparc+aseg.mgz."
        )
    points = 1000 * to_mri(forward["source_rr"], forward)
    voxels = np.rint(mne.transforms.apply_trans(np.linalg.inv(from_voxels), points)).astype(int)
    rows = np.flatnonzero(np.all((voxels >= 0) & (voxels < volume.shape), axis=1))
    return rows[np.isin(volume[tuple(voxels[rows].T)], _codes(regions, volume))]


def _scanner_to_mri(forward: mne.Forward, atlas: Any) -> np.ndarray:
    """Return the subject's transform, in mm. It depends on the centre of the whole anatomy."""
    whole = _whole_anatomy(forward, atlas)
    if whole is not None:
        return whole.header.get_vox2ras_tkr() @ np.linalg.inv(whole.affine)
    for space in forward["src"]:
        if space.get("mri_ras_t") is not None:
            to_scanner = space["mri_ras_t"]["trans"].copy()
            to_scanner[:3, 3] *= 1000
            return np.linalg.inv(to_scanner)
    if np.allclose(np.multiply(atlas.shape[:3], atlas.header.get_zooms()[:3]), _CONFORMED):
        return atlas.header.get_vox2ras_tkr() @ np.linalg.inv(atlas.affine)
    raise ValueError(
        "The atlas has a field of view of its own, so it can only be placed by the subject's "
        "whole anatomy, which was not found. Keep it in the subject's mri folder, beside orig.mgz, "
        "or set SUBJECTS_DIR."
    )


def _whole_anatomy(forward: mne.Forward, atlas: Any) -> Any:
    """Look in the subject's folder, and then beside the atlas."""
    subjects_dir, subject = mne.get_config("SUBJECTS_DIR"), subject_of(forward)
    folders = [Path(subjects_dir, subject, "mri")] if subjects_dir and subject else []
    folders += [Path(atlas.get_filename()).parent] if atlas.get_filename() else []
    paths = (folder.expanduser() / name for folder in folders for name in ("orig.mgz", "T1.mgz"))
    return next((_load(path) for path in paths if path.is_file()), None)


def _load(path: Any) -> Any:
    try:
        return nibabel.load(os.path.expanduser(path))
    except (OSError, nibabel.filebasedimages.ImageFileError) as error:
        raise ValueError(f"The atlas could not be read: {error}") from error


def _codes(regions: Any, volume: np.ndarray) -> list[int]:
    """Return the numbers of regions that are given by number, or by FreeSurfer's name."""
    listed = list(regions) if np.ndim(regions) else [regions]
    table = mne.read_freesurfer_lut()[0] if any(isinstance(r, str) for r in listed) else {}
    present = set(np.unique(volume).tolist())
    numbers = present - {0}
    is_consecutive = len(numbers) > _FEW_REGIONS and max(numbers) - min(numbers) < 1.1 * len(
        numbers
    )
    if table and (is_consecutive or len(numbers - set(table.values())) > 0.1 * len(numbers)):
        raise ValueError(
            "It names a region as FreeSurfer does, but this atlas numbers its regions in its "
            "own way, so that name would pick another one. Give the region's number, from the "
            "table that came with the atlas."
        )
    if absent := [each for each in listed if table.get(each, each) not in present]:
        raise ValueError(
            f"The atlas has no region {brief(absent)}. Give its number there, or FreeSurfer's "
            "name for that number, such as 'Left-Hippocampus'."
        )
    return [table.get(each, each) for each in listed]
