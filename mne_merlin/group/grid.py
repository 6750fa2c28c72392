"""The places at which sessions are compared, and the head in which each session is modelled."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np
from scipy.spatial import KDTree

from .. import limits
from ..head import source_space
from ..head.leadfield import helmet_shift, other_cap, template_forward
from ..inputs.channels import good_picks, subset
from ..utils.files import PathLike
from ..utils.isolation import own_info
from ..utils.messages import warn

_PEAK_RADIUS = 0.02  # m: about what a weak source's map resolves
_COVERED = 0.9  # of a session's channels; a few may lack a position
_SAME_SEAT = 0.003  # m by which MEG sensors may have moved relative to the head


@dataclass(frozen=True)
class SearchGrid:
    """Evenly spread sources of one head."""

    rows: np.ndarray  # in its forward model
    positions: np.ndarray  # (n_places, 3): head coordinates, in metres
    affine: np.ndarray  # (4, 3): to MNI space, with the shift in the last row
    own_mri: bool  # whether an MRI gave that
    cause: np.ndarray | None = None  # in MNI space, if places are to keep away from it
    min_distance: float = 0.0
    named: np.ndarray | None = None  # the only places that may be chosen, if there is a target

    @classmethod
    def of(cls, forward: mne.Forward, subjects_dir: PathLike | None) -> "SearchGrid":
        """Thin a forward model's sources, without the medial wall."""
        points = forward["source_rr"]
        free, rows = np.zeros(len(points), bool), []
        free[source_space.cortical_rows(forward, subjects_dir)] = True
        for row, near in enumerate(KDTree(points).query_ball_point(points, limits.SPACING)):
            if free[row]:
                rows.append(row)
                free[near] = False
        affine, own_mri = source_space.mni_affine(forward, subjects_dir)
        return cls(np.array(rows), points[rows], affine, own_mri)

    def to_mni(self, points: np.ndarray) -> np.ndarray:
        """Return the MNI coordinates of head coordinates."""
        return points @ self.affine[:3] + self.affine[3]

    @cached_property
    def mni(self) -> np.ndarray:
        """The places in MNI space, in metres."""
        return self.to_mni(self.positions)

    def away_from(self, cause: np.ndarray, min_distance: float) -> "SearchGrid":
        """Return the same places, of which those near the cause cannot be chosen."""
        if not np.isfinite(cause).all():
            return self
        return replace(self, cause=cause, min_distance=min_distance)

    def at(self, target: np.ndarray) -> "SearchGrid":
        """Return the same places, of which only the nearest to these MNI points can be chosen."""
        if not len(target):
            return self
        return replace(self, named=np.unique(KDTree(self.mni).query(target)[1]))

    def apart(self, mni: np.ndarray) -> np.ndarray:
        """Return which of these points lie far enough from the cause."""
        if self.cause is None:
            return np.ones(len(mni), bool)
        return np.linalg.norm(mni - self.cause, axis=1) >= self.min_distance

    def to_head(self, mni: np.ndarray) -> np.ndarray:
        """Return the head coordinates of a point."""
        return (mni - self.affine[3]) @ np.linalg.inv(self.affine[:3])

    @cached_property
    def _neighbours(self) -> np.ndarray:
        """The places around each, in rows that are padded with the place itself."""
        around = KDTree(self.mni).query_ball_point(self.mni, _PEAK_RADIUS)
        width = max(map(len, around))
        return np.array([near + [own] * (width - len(near)) for own, near in enumerate(around)])

    def peaks(self, values: np.ndarray) -> np.ndarray:
        """Return where the maps on the last axis are at least as high as all around."""
        by_place = np.ascontiguousarray(np.moveaxis(values, -1, 0))
        highest = by_place.copy()
        for column in self._neighbours.T:
            np.maximum(highest, by_place[column], out=highest)
        return np.moveaxis(by_place >= highest, 0, -1)


def head_for(info: mne.Info, picks: Any, shared: mne.Forward) -> mne.Forward:
    """Return the study's head if it describes these sensors, and else the template."""
    info = own_info(info)
    if _describes(shared["info"], subset(info, good_picks(info, picks))):
        return shared
    if source_space.subject_of(shared) not in source_space.TEMPLATES:
        warn(
            "forward does not describe this session's sensors, so the template head stands in. "
            "Give the session a 'forward' of its own."
        )
    return template_forward(info)


def _describes(model: mne.Info, info: mne.Info) -> bool:
    covered = np.isin(info.ch_names, model["ch_names"]).mean() >= _COVERED
    return covered and helmet_shift(model, info) <= _SAME_SEAT and not other_cap(model, info)
