"""A region in which the cause lies, and the filters among which it is chosen."""

from typing import Any

import mne
import numpy as np
from scipy.spatial import KDTree

from .._messages import check_number, check_option
from ..core.measuring.covariances import Covariances
from ..core.measuring.space import data_space
from ..core.separating.joint import blind_filters
from ..inputs.neighbours import check_forward
from . import areas, leadfield
from .lcmv import lcmv_filters

_LOADING = 0.05  # of the mean variance, as in MNE; with less, real sources were cancelled
_MAX_DIPOLES = 150  # neighbours differ too little for more to help
_DIPOLE_ERROR = 0.01  # m: how far outside the region a separated source's dipole may fall
_MIN_FIT = 0.7  # a pattern that a dipole explains less of has no place to speak of
_WIDEST = 0.1  # m; more than a hemisphere


class CauseRegion:
    """A cause that is known by its region alone. Pass it wherever ``v`` goes.

    Of the beamformers and the separated sources in the region, the one that responds most to the
    stimulus is taken. Only half of the trials have a say in that, and the test of the first link
    repeats the choice in every shuffle. ``result.cause_filter`` holds the filter.

    Parameters
    ----------
    forward : mne.Forward
        From `template_forward`, or your own.
    where : array-like, shape (3,) | mne.Label | str | tuple | list
        The region's centre in metres, or an area as in `make_cause_filter`.
    radius : float
        Around a centre, in metres.
    coord_frame : "head" | "mri"
        The centre's frame. The template's MRI coordinates are MNI coordinates.
    """

    def __init__(
        self, forward: mne.Forward, where: Any, *, radius: float = 0.02, coord_frame: str = "head"
    ) -> None:
        check_forward(forward)
        check_option("coord_frame", coord_frame, ("head", "mri"))
        radius = check_number("radius", radius, 0, _WIDEST)
        if areas.is_area(where):
            rows = areas.rows_in(forward, where)
        else:
            points = forward["source_rr"]
            centre = points[leadfield.nearest_source(forward, where, "where", coord_frame)]
            rows = np.flatnonzero(np.linalg.norm(points - centre, axis=1) <= radius)
        self._forward, self._rows = forward, rows

    def __repr__(self) -> str:
        centre = np.round(1000 * self._forward["source_rr"][self._rows].mean(axis=0))
        return f"<CauseRegion | {len(self._rows)} sources around {centre.tolist()} mm>"


def region_filters(region: CauseRegion, covs: Covariances, info: mne.Info) -> np.ndarray:
    """Return filters over the channels of ``info``, in rows. None has seen the stimulus."""
    forward, rows = region._forward, region._rows
    sensors = leadfield.modelled(info, forward)
    mixer = leadfield.mixer(info, sensors)
    some = rows[:: 1 + (len(rows) - 1) // _MAX_DIPOLES]
    fields = [leadfield.gain(forward, sensors)[some]]
    if forward["src"].kind == "surface":  # the folds' normals point every way
        fields.append(leadfield.gain(forward, sensors, normal=True)[some])
    else:
        fields.append(fields[0].reshape(-1, 1, len(mixer)))
    cov = mixer @ covs.mean @ mixer.T
    beamformers = [lcmv_filters(cov, each, sensors, _LOADING) @ mixer for each in fields]
    filters = np.vstack([*beamformers, _separated(forward, rows, covs, info)])
    return filters[filters.any(axis=1)]


def _separated(
    forward: mne.Forward, rows: np.ndarray, covs: Covariances, info: mne.Info
) -> np.ndarray:
    """Return the filters of the separated sources that lie at these rows."""
    types = np.array(info.get_channel_types())
    filters = blind_filters(covs, data_space(covs.mean, types, np.arange(len(types)), None))
    fits = leadfield.dipole_grid(forward, info).fit(filters @ covs.mean)
    outside, _ = KDTree(forward["source_rr"][rows]).query(fits.positions)
    return filters[(outside <= _DIPOLE_ERROR) & (fits.goodness >= _MIN_FIT)]
