"""The template anatomy, written as a FreeSurfer subject from files in nilearn and MNE."""

from functools import partial
from pathlib import Path

import mne
import numpy as np
from scipy.spatial import ConvexHull

from .._files import PathLike, cache_dir, cached_file
from . import atlas, shapes
from .shapes import SUBJECT

_SURFACES = {
    "white": "white",
    "pial": "pial",
    "inflated": "infl",
    "sphere": "sphere",
    "sphere.reg": "sphere",
}


def template_subjects_dir() -> Path:
    """Return a FreeSurfer subjects folder that holds the template, ``"fsaverage5"``.

    The folder is written on first use, with no download, under ``~/.cache/mne-merlin`` or the
    folder named by the environment variable ``MNE_MERLIN_CACHE``. It serves ``mne.vertex_to_mni``
    and ``mne.head_to_mni``, and holds the Desikan-Killiany atlas as ``"aparc"``.

    Returns
    -------
    subjects_dir : pathlib.Path
        For the ``subjects_dir`` argument of MNE's functions.
    """
    subjects_dir = cache_dir() / "subjects-v1"
    surf = subjects_dir / SUBJECT / "surf"
    for hemi, side in (("lh", "left"), ("rh", "right")):
        for name, key in _SURFACES.items():
            cached_file(surf / f"{hemi}.{name}", partial(_write_surface, f"{key}_{side}"))
        for name in ("curv", "sulc"):
            cached_file(surf / f"{hemi}.{name}", partial(_write_shading, f"{name}_{side}"))
    for hemi, regions in zip(atlas.HEMIS, () if (found := atlas.regions()) is None else found):
        cached_file(surf.parent / "label" / f"{hemi}.aparc.annot", partial(_write_atlas, regions))
    cached_file(surf.parent / "mri" / "orig.mgz", _write_volume)
    cached_file(surf.parent / "mri" / "transforms" / "talairach.xfm", _write_talairach)
    return subjects_dir


def subject_folder(subject: str | None, subjects_dir: PathLike | None) -> Path:
    """Return a subject's FreeSurfer folder. The template's is found without ``subjects_dir``."""
    if subject is None:
        raise ValueError("The source estimate names no subject. Set stc.subject.")
    if subjects_dir is None and subject != SUBJECT:
        subjects_dir = mne.get_config("SUBJECTS_DIR")
    if subjects_dir is not None and (folder := Path(subjects_dir).expanduser() / subject).is_dir():
        return folder
    if subject == SUBJECT:
        return template_subjects_dir() / SUBJECT
    raise ValueError(
        f"The anatomy of {subject!r} was not found. Pass subjects_dir=<the FreeSurfer folder that "
        "holds it>."
    )


def _write_surface(key: str, path: Path) -> None:
    from nibabel.freesurfer import write_geometry

    write_geometry(path, *shapes.nilearn_arrays(key), create_stamp="mne-merlin template")


def _write_shading(key: str, path: Path) -> None:
    from nibabel.freesurfer import write_morph_data

    write_morph_data(path, shapes.nilearn_arrays(key)[0])


def _write_atlas(regions: np.ndarray, path: Path) -> None:
    from nibabel.freesurfer import write_annot

    names, codes = np.unique(regions, return_inverse=True)
    colours = 40 + np.outer(np.arange(len(names)), [47, 101, 163, 0]) % 211  # any that differ
    write_annot(path, codes, colours * [1, 1, 1, 0], names.tolist())


def _write_volume(path: Path) -> None:
    """Write an empty MRI with fsaverage's geometry, which MNE reads to find MNI coordinates."""
    from nibabel.freesurfer import MGHImage

    to_ras = np.array([[-1, 0, 0, 128], [0, 0, 1, -128], [0, -1, 0, 128], [0, 0, 0, 1]], float)
    MGHImage(np.zeros((256, 256, 256), np.uint8), to_ras).to_filename(path)


def _write_talairach(path: Path) -> None:
    """Write the identity, since the template is in MNI space."""
    rows = "1 0 0 0\n0 1 0 0\n0 0 1 0;\n"
    path.write_text(f"MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n{rows}")


def source_space(spacing: str) -> mne.SourceSpaces:
    """Return the template's cortical source space."""
    subjects_dir = template_subjects_dir()

    def write(path: Path) -> None:
        src = mne.setup_source_space(SUBJECT, spacing, subjects_dir=subjects_dir, add_dist=False)
        mne.write_source_spaces(path, src)

    path = subjects_dir / SUBJECT / "bem" / f"{SUBJECT}-{spacing}-src.fif"
    return mne.read_source_spaces(cached_file(path, write))


def _hull_radii(points: np.ndarray, centre: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return how far the points' convex hull lies from the centre, along each direction."""
    faces = ConvexHull(points - centre).equations
    return 1 / (directions @ faces[:, :3].T / -faces[:, 3]).max(axis=1)


def bem_solution() -> mne.bem.ConductorModel:
    """Return a three-layer boundary element model of the template."""
    path = template_subjects_dir() / SUBJECT / "bem" / f"{SUBJECT}-bem-sol.fif"
    return mne.read_bem_solution(cached_file(path, _write_bem))


def _write_bem(path: Path) -> None:
    """Solve a BEM on convex shells. MNE ships no outer skull, so it is put between the others."""
    inner = shapes.read_shipped("fsaverage-inner_skull-bem.fif")["rr"]
    skin = shapes.read_shipped("fsaverage-head.fif")["rr"]
    sphere, _ = mne.read_surface(template_subjects_dir() / SUBJECT / "surf" / "lh.sphere")
    centre = inner.mean(axis=0)
    folder = path.parent / "shells" / "bem"
    folder.mkdir(parents=True)
    # The first 642 and 2,562 vertices are whole icosahedra. The shell next to the sources needs
    # the finer one.
    for name, n_vertices in (("inner_skull", 2562), ("outer_skull", 642), ("outer_skin", 642)):
        directions = sphere[:n_vertices] / np.linalg.norm(sphere[:n_vertices], axis=1)[:, None]
        brain = _hull_radii(inner, centre, directions) + 0.001
        gap = np.maximum(_hull_radii(skin, centre, directions) - brain, 0.01)
        depth = {"inner_skull": 0, "outer_skull": np.minimum(gap / 2, 0.007), "outer_skin": gap}
        triangles = ConvexHull(directions).simplices
        inward = np.linalg.det(directions[triangles]) < 0
        triangles[inward] = triangles[inward, ::-1]
        vertices = centre + directions * (brain + depth[name])[:, None]
        mne.write_surface(folder / f"{name}.surf", vertices * 1000, triangles)
    model = mne.make_bem_model("shells", ico=None, subjects_dir=path.parent)
    mne.write_bem_solution(path, mne.make_bem_solution(model))
