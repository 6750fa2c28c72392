"""A region in which a source lies, and its beamformers."""

from typing import Any

import mne
import numpy as np

from ..inputs.channels import type_scales
from ..inputs.options import FRAMES, check_forward
from ..signals.covariances import data_space
from ..utils.files import PathLike
from ..utils.linear import unit
from ..utils.messages import check_number, check_option
from ..utils.privacy import anonymous_forward
from . import source_space
from .dipoles import Site
from .leadfield import Leadfield
from .pointing import source_at
from .source_space import is_area, rows_in

# --- LCMV filters for many dipoles at once.


def lcmv_filters(cov: np.ndarray, gain: np.ndarray, info: mne.Info, reg: float) -> np.ndarray:
    """Return a filter for each dipole of ``gain``, (n_dipoles, n_orientations, n_channels).

    ``reg`` is the diagonal loading, as a share of the mean variance.
    """
    scales = type_scales(info, np.diag(cov))
    cov, fields = cov / np.outer(scales, scales), gain / scales
    basis = data_space(cov).basis
    basis = np.linalg.qr(basis)[0]
    loading = reg * np.trace(cov) / len(cov) * np.eye(basis.shape[1])
    precision = basis @ np.linalg.inv(basis.T @ cov @ basis + loading) @ basis.T
    oriented = fields[:, 0] if fields.shape[1] == 1 else _loudest(fields, precision)
    return oriented @ precision / scales


def _loudest(fields: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Among each dipole's audible orientations, take that with the most power per unit noise."""
    _, strengths, axes = np.linalg.svd(fields, full_matrices=False)
    silent = strengths < 1e-4 * strengths[:, :1]
    passed = axes @ precision @ axes.transpose(0, 2, 1)
    passed += 1e6 * np.trace(precision) * silent[:, :, None] * np.eye(fields.shape[1])
    return (np.linalg.eigh(passed)[1][:, None, :, 0] @ axes)[:, 0]


# --- A region in which the cause lies, and its beamformers.

_LOADING = 0.05  # of the mean variance, as in MNE; with less, real sources were cancelled
_MAX_DIPOLES = 12  # they only serve for a source that is too weak to be separated
_WIDEST = 0.1  # m; more than a hemisphere


class CauseRegion:
    """A cause that is known by its region alone. Pass it wherever ``v`` goes.

    Of the separated sources and the beamformers in the region, the one that responds most to the
    stimulus is taken, and the test of that response is corrected for the choice. A response that
    leaks in from outside the region does not count. ``result.cause_filter`` holds the filter.

    Parameters
    ----------
    forward : mne.Forward
        From `template_forward`, or your own.
    where : array-like, shape (3,) | mne.Label | str | tuple | list
        The region's centre in metres, or an area as in `make_cause_filter`.
    radius : float
        The region's radius in metres, if ``where`` is a centre.
    coord_frame : "head" | "mri" | "mni"
        The centre's frame. On the template, the last two are the same.
    subjects_dir : path-like | None
        The FreeSurfer folder, which converts MNI coordinates to a head other than the template.

    See Also
    --------
    make_cause_filter : Make a beamformer for the cause.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> region = mm.CauseRegion(forward, truth.positions["cause"], radius=0.015)
    >>> result = mm.fit_epochs(epochs, truth.stim, region, fmin=55, fmax=85)
    >>> result.cause_filter.shape
    (64,)
    """

    _centre: np.ndarray | None = None  # an area has none, nor has an older pickle

    def __init__(
        self,
        forward: mne.Forward,
        where: Any,
        *,
        radius: float = 0.02,
        coord_frame: str = "head",
        subjects_dir: PathLike | None = None,
    ) -> None:
        check_forward(forward)
        check_option("coord_frame", coord_frame, FRAMES)
        radius = check_number("radius", radius, 0, _WIDEST)
        if is_area(where):
            rows = rows_in(forward, where)
        else:
            points = forward["source_rr"]
            centre = points[source_at(forward, where, coord_frame, subjects_dir)]
            rows = np.flatnonzero(np.linalg.norm(points - centre, axis=1) <= radius)
            self._centre = centre
        self._forward, self._rows = forward, rows

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_forward": anonymous_forward(self._forward)}

    def __repr__(self) -> str:
        centre = np.round(1000 * self._forward["source_rr"][self._rows].mean(axis=0))
        return f"<CauseRegion | {len(self._rows)} sources around {centre.tolist()} mm>"


def site_at(head: Leadfield, rows: np.ndarray) -> Site:
    """Return these sources of a head. The medial wall counts only as far as they lie on it."""
    places = np.union1d(source_space.cortical_rows(head.forward), rows)
    points = head.forward["source_rr"][rows]
    return Site(head.grid.subset(places), points, points.mean(axis=0))


def beamformers_in(head: Leadfield, rows: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """Return beamformers over the recording's channels, in rows, with the most central first."""
    points = head.forward["source_rr"][rows]
    rows = rows[np.argsort(np.linalg.norm(points - points.mean(axis=0), axis=1))]
    some = rows[:: 1 + (len(rows) - 1) // _MAX_DIPOLES]
    modelled = head.mixer @ cov @ head.mixer.T
    filters = lcmv_filters(modelled, head.fields[some], head.sensors, _LOADING) @ head.mixer
    return unit(filters[filters.any(axis=1)])
