"""A region in which the cause lies, and its beamformers."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np

from .._messages import check_number, check_option
from ..checking.neighbours import check_forward
from ..core.geometry.site import Site
from ..core.linear import unit
from . import areas, leadfield, source_space
from .lcmv import lcmv_filters
from .leadfield import Heads, Leadfield

_LOADING = 0.05  # of the mean variance, as in MNE; with less, real sources were cancelled
_MAX_DIPOLES = 12  # they only serve for a source that is too weak to be separated
_WIDEST = 0.1  # m; more than a hemisphere


class CauseRegion:
    """A cause that is known by its region alone. Pass it wherever ``v`` goes.

    Of the separated sources and the beamformers in the region, the one that responds most to the
    stimulus is taken, and the test of the first link allows for that choice. What responds in it
    must lie in the region too. ``result.cause_filter`` holds the filter.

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

    _centre: np.ndarray | None = None  # an area has none, nor has an older pickle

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
            self._centre = centre
        self._forward, self._rows = forward, rows

    def __repr__(self) -> str:
        centre = np.round(1000 * self._forward["source_rr"][self._rows].mean(axis=0))
        return f"<CauseRegion | {len(self._rows)} sources around {centre.tolist()} mm>"


def region_site(region: CauseRegion, heads: Heads) -> Site:
    """Return the region, in its own head."""
    site = site_at(heads.match(region._forward), region._rows)
    return site if region._centre is None else replace(site, centre=region._centre)


def site_at(head: Leadfield, rows: np.ndarray) -> Site:
    """Return these sources of a head. The medial wall counts only as far as they lie on it."""
    places = np.union1d(source_space.cortical_rows(head.forward), rows)
    points = head.forward["source_rr"][rows]
    return Site(head.grid.subset(places), points, points.mean(axis=0))


def region_filters(region: CauseRegion, cov: np.ndarray, heads: Heads) -> np.ndarray:
    """Return beamformers over the recording's channels, in rows, with the most central first."""
    head, rows = heads.match(region._forward), region._rows
    points = head.forward["source_rr"][rows]
    rows = rows[np.argsort(np.linalg.norm(points - points.mean(axis=0), axis=1))]
    some = rows[:: 1 + (len(rows) - 1) // _MAX_DIPOLES]
    modelled = head.mixer @ cov @ head.mixer.T
    filters = lcmv_filters(modelled, head.fields[some], head.sensors, _LOADING) @ head.mixer
    return unit(filters[filters.any(axis=1)])
