"""The sources of a forward model that lie in labels, or in regions of a volume atlas."""

import os
from pathlib import Path
from typing import Any

import mne
import nibabel
import numpy as np
from nibabel.spatialimages import SpatialImage

from . import source_space

_LABELS = mne.Label | mne.BiHemiLabel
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


def rows_in(forward: mne.Forward, where: Any) -> np.ndarray:
    """Return the rows of the sources in an area, or in any of several."""
    if not len(rows := np.unique(_rows(forward, where))):
        kind = "a label" if isinstance(where, _LABELS) else "an area"
        raise ValueError(
            f"where is {kind} that holds no source of forward. Use a larger one, or a finer grid."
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
    src, subject = forward["src"], source_space.subject_of(forward)
    if src.kind not in ("surface", "mixed"):
        raise ValueError(
            "where is a Label, but forward has no cortical surface. Give a position, or a region "
            "of a volume atlas."
        )
    subjects = {label.subject, subject} - {None}
    if len(subjects) > 1 and subjects != set(source_space.TEMPLATES):
        raise ValueError(
            f"where is a label of {label.subject!r}, but forward is of {subject!r}. Morph it."
        )
    rows = []
    for part in [label.lh, label.rh] if label.hemi == "both" else [label]:
        right = int(part.hemi == "rh")
        inside = np.flatnonzero(np.isin(src[right]["vertno"], part.vertices))
        rows.append(inside + right * len(src[0]["vertno"]))
    return np.concatenate(rows)


def _in_structure(forward: mne.Forward, name: str) -> np.ndarray:
    """Look among the parts of a source space that was set up with ``volume_label``."""
    parts = [str(space.get("seg_name") or "") for space in forward["src"]]
    if not name or name not in parts:
        raise ValueError(
            f"where is {name!r}, but the structures of forward are {[*filter(None, parts)]}. Name "
            "one of them, or give (atlas, region) with the atlas's file."
        )
    sizes = [len(space["vertno"]) for space in forward["src"]]
    return np.flatnonzero(np.repeat(parts, sizes) == name)


def _in_atlas(forward: mne.Forward, atlas: Any, regions: Any) -> np.ndarray:
    image: Any = atlas if isinstance(atlas, SpatialImage) else _load(atlas)
    volume = np.squeeze(np.asanyarray(image.dataobj))
    if volume.ndim != 3:
        raise ValueError(f"where's atlas must hold one number per voxel, got shape {volume.shape}.")
    if source_space.subject_of(forward) in source_space.TEMPLATES:
        from_voxels = image.affine
    elif isinstance(image, nibabel.MGHImage):
        from_voxels = _scanner_to_mri(forward, image) @ image.affine
    else:
        raise ValueError(
            "where's atlas is no FreeSurfer volume, so it is taken to be in MNI space, but forward "
            "is not of the template. Give the subject's own atlas, such as mri/aparc+aseg.mgz."
        )
    points = 1000 * source_space.to_mri(forward["source_rr"], forward)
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
        "where's atlas has a field of view of its own, so it can only be placed by the subject's "
        "whole anatomy, which was not found. Keep it in the subject's mri folder, beside orig.mgz, "
        "or set SUBJECTS_DIR."
    )


def _whole_anatomy(forward: mne.Forward, atlas: Any) -> Any:
    """Look in the subject's folder, and then beside the atlas."""
    subjects_dir, subject = mne.get_config("SUBJECTS_DIR"), source_space.subject_of(forward)
    folders = [Path(subjects_dir, subject, "mri")] if subjects_dir and subject else []
    folders += [Path(atlas.get_filename()).parent] if atlas.get_filename() else []
    paths = (folder.expanduser() / name for folder in folders for name in ("orig.mgz", "T1.mgz"))
    return next((_load(path) for path in paths if path.is_file()), None)


def _load(path: Any) -> Any:
    try:
        return nibabel.load(os.path.expanduser(path))
    except (OSError, nibabel.filebasedimages.ImageFileError) as error:
        raise ValueError(f"where's atlas could not be read: {error}") from error


def _codes(regions: Any, volume: np.ndarray) -> list[int]:
    """Return the numbers of regions that are given by number, or by FreeSurfer's name."""
    listed = list(regions) if np.ndim(regions) else [regions]
    table = mne.read_freesurfer_lut()[0] if any(isinstance(r, str) for r in listed) else {}
    present = set(np.unique(volume).tolist())
    if absent := [each for each in listed if table.get(each, each) not in present]:
        raise ValueError(
            f"where's atlas has no region {absent}. Give its number there, or FreeSurfer's name "
            "for that number, such as 'Left-Hippocampus'."
        )
    return [table.get(each, each) for each in listed]
