"""Where a user points: with a position in any frame, or with a beamformer."""

from typing import Any

import mne
import numpy as np
from mne.beamformer import Beamformer

from .. import limits
from ..inputs import filters
from ..utils.files import PathLike
from ..utils.messages import warn
from . import source_space
from .anatomy import N_VERTICES, cortex_vertices, mni_to_head
from .dipoles import DipoleGrid, Site
from .leadfield import nearest, nearest_source

_EXACT = 1e-4  # of a lead field, left unexplained in the very head that it comes from


def is_position(given: Any, *n_channels: int) -> bool:
    """Return whether this is three numbers, which are no filter for data with these channels."""
    is_array = isinstance(given, list | tuple | np.ndarray) and len(given) == 3
    return is_array and all(np.isscalar(each) for each in given) and 3 not in n_channels


def to_head(
    position: Any, name: str, forward: Any, frame: str, subjects_dir: PathLike | None = None
) -> np.ndarray:
    """Return the head coordinates of a position in metres. No ``forward`` is the template."""
    point = filters.real_array(name, position, "a position (x, y, z)")
    if point.shape != (3,):
        raise ValueError(f"{name} must be a position (x, y, z) in metres, got shape {point.shape}.")
    if frame == "head":
        return point
    if forward is None:
        return mni_to_head(point)
    if frame == "mri":
        return mne.transforms.apply_trans(forward["mri_head_t"], point)
    affine, own_mri = source_space.mni_affine(forward, subjects_dir)
    if not own_mri and (subject := source_space.subject_of(forward)) is not None:
        raise ValueError(
            f"{name} is in MNI coordinates, but the MRI of {subject!r}, which converts them to "
            "this head, was not found. Without it they can land centimetres off. Pass the "
            "subjects_dir that holds it, or give head coordinates."
        )
    if not own_mri:
        warn(source_space.no_mri(forward, subjects_dir))
    return (point - affine[3]) @ np.linalg.inv(affine[:3])


def source_at(forward: mne.Forward, where: Any, frame: str, subjects_dir: PathLike | None) -> int:
    """Return the row of the source that lies nearest to the argument ``where``."""
    if frame == "mni":
        point = to_head(where, "where", forward, frame, subjects_dir)
        return nearest(forward["source_rr"], point, "where", frame)
    return nearest_source(forward, where, "where", frame)


def row_at(
    v: Beamformer, position: Any, name: str, forward: Any, frame: str, subjects_dir: PathLike | None
) -> int:
    """Return the row of a beamformer's source that lies nearest to a position."""
    vertices = v["vertices"]
    on_template = v.get("src_type") == "surface" and v.get("subject") in source_space.TEMPLATES
    if source_space.are_in_use(vertices, forward):
        sources = source_space.positions(forward, vertices)
    elif (
        forward is None
        and on_template
        and max(each.max(initial=0) for each in vertices) < N_VERTICES
    ):
        sources = mni_to_head(cortex_vertices()[np.r_[vertices[0], vertices[1] + N_VERTICES]])
    else:
        raise ValueError(
            f"{name} is a position, but a beamformer does not record where its sources lie. Pass "
            "the forward= that it was made from."
        )
    return nearest(sources, to_head(position, name, forward, frame, subjects_dir), name, frame)


def site_of(
    v: Beamformer,
    info: mne.Info,
    cortex: DipoleGrid,
    whole: DipoleGrid,
    source: Any,
    frequency: Any,
) -> Site:
    """Return the place that a beamformer was made for, by the dipole of the field that it implies.

    It knows that field only on its own channels and within its rank, so each dipole is judged by
    the same part of its own. A place outside the cortex, as in the cerebellum, stays there.
    """
    fields, seen = filters.lead_fields(v, info.ch_names, source, frequency)
    is_eeg = np.isin(info.ch_names, v["ch_names"]) & (np.array(info.get_channel_types()) == "eeg")
    centring = np.eye(len(is_eeg)) - np.outer(is_eeg, is_eeg) / max(is_eeg.sum(), 1)
    found = []
    for grid in cortex, whole:
        fits = _as_seen(grid, seen, centring).fit(fields)
        found.append((fits.goodness.max(), fits.positions[fits.goodness.argmax()]))
    (on_cortex, position), (anywhere, elsewhere) = found
    to_cortex = np.linalg.norm(cortex.positions - elsewhere, axis=1).min()
    if anywhere > on_cortex and to_cortex > limits.MARGIN:
        if anywhere < 1 - _EXACT:
            warn(
                "The beamformer seems to point outside the cortex. Its place is then uncertain by "
                "a centimetre or two, so a source further away may be taken for its own. Pass the "
                "forward= that it was made from."
            )
        return Site(whole, elsewhere[None], elsewhere)
    return Site(cortex, position[None], position)


def _as_seen(grid: DipoleGrid, seen: np.ndarray, centring: np.ndarray) -> DipoleGrid:
    """Return the grid whose fields are projected by ``seen``, if that takes anything from them."""
    mixer, back = grid.mixer @ centring, np.linalg.pinv(grid.mixer, rcond=1e-12)
    to_seen = mixer @ seen @ back
    if np.allclose(to_seen, grid.mixer @ back, atol=1e-4):
        return grid
    return DipoleGrid.of(grid.positions, grid.bases @ to_seen.T, mixer)
