"""The places at which sessions are compared, and the head in which each session is modelled."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np
from scipy.spatial import KDTree

from .._files import PathLike
from .._isolation import own_info
from ..head import source_space
from ..head.template import template_forward
from ..inputs.channels import good_picks

SPACING = 0.008  # m between places at least; a finer grid gained nothing
_PEAK_RADIUS = 0.02  # m: about what a weak source's map resolves
_COVERED = 0.9  # of a session's channels; a few may lack a position
_SAME_CAP = 0.25  # of the cap's radius: allows for digitising, but not for another layout
_SAME_SEAT = 0.003  # m by which MEG sensors may have moved relative to the head


@dataclass(frozen=True)
class Places:
    """Evenly spread sources of one head."""

    rows: np.ndarray  # in its forward model
    positions: np.ndarray  # (n_places, 3): head coordinates, in metres
    mni: np.ndarray  # the same in MNI space, in metres
    cause: np.ndarray | None = None  # in MNI space too, if places are to keep away from it
    min_distance: float = 0.0

    @classmethod
    def of(cls, forward: mne.Forward, subjects_dir: PathLike | None) -> "Places":
        """Thin a forward model's sources, without the medial wall."""
        points = forward["source_rr"]
        free, rows = np.zeros(len(points), bool), []
        free[source_space.cortical_rows(forward, subjects_dir)] = True
        for row, near in enumerate(KDTree(points).query_ball_point(points, SPACING)):
            if free[row]:
                rows.append(row)
                free[near] = False
        mni = source_space.to_mni(points[rows], forward, subjects_dir)[0]
        return cls(np.array(rows), points[rows], mni)

    def away_from(self, cause: np.ndarray, min_distance: float) -> "Places":
        """Return the same places, of which those near the cause cannot be chosen."""
        if not np.isfinite(cause).all():
            return self
        return replace(self, cause=cause, min_distance=min_distance)

    def apart(self, mni: np.ndarray) -> np.ndarray:
        """Return which of these points lie far enough from the cause."""
        if self.cause is None:
            return np.ones(len(mni), bool)
        return np.linalg.norm(mni - self.cause, axis=1) >= self.min_distance

    def to_head(self, mni: np.ndarray) -> np.ndarray:
        """Return the head coordinates of a point. The places show the affine map between them."""
        centre, head_centre = self.mni.mean(axis=0), self.positions.mean(axis=0)
        linear = np.linalg.lstsq(self.mni - centre, self.positions - head_centre)[0]
        return head_centre + (mni - centre) @ linear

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


def head_for(info: mne.Info, picks: Any, shared: mne.Forward) -> tuple[mne.Forward, list[str]]:
    """Return the study's head if it describes these sensors, and else the template. Warn too."""
    info = own_info(info)
    names = good_picks(info, picks)
    if _describes(shared["info"], info, names):
        return shared, []
    warnings = []
    if source_space.subject_of(shared) not in source_space.TEMPLATES:
        warnings.append(
            "forward does not describe this session's sensors, so the template head stands in. "
            "Give the session a 'forward' of its own."
        )
    return template_forward(info), warnings


def _describes(model: mne.Info, info: mne.Info, names: list[str]) -> bool:
    known = [name for name in names if name in model["ch_names"]]
    if len(known) < _COVERED * len(names):
        return False
    kinds = dict(zip(info.ch_names, info.get_channel_types()))
    if any(kinds[name] in ("mag", "grad") for name in known) and _has_moved(model, info):
        return False
    eeg = [name for name in known if kinds[name] == "eeg"]
    caps = [_cap(each, eeg) for each in (model, info)]
    if caps[0] is None or caps[1] is None:  # the names are all there is to go by
        return True
    return bool(np.median(np.linalg.norm(caps[0] - caps[1], axis=1)) < _SAME_CAP)


def _has_moved(model: mne.Info, info: mne.Info) -> bool:
    if model["dev_head_t"] is None or info["dev_head_t"] is None:
        return False
    probes = 0.1 * np.vstack([np.eye(3), -np.eye(3)])  # m: on a helmet
    before, now = (mne.transforms.apply_trans(i["dev_head_t"], probes) for i in (model, info))
    return bool(np.linalg.norm(now - before, axis=1).max() > _SAME_SEAT)


def _cap(info: mne.Info, names: list[str]) -> np.ndarray | None:
    """Return the electrodes' positions, centred and scaled, or None if any has none."""
    positions = np.array([info["chs"][info["ch_names"].index(name)]["loc"][:3] for name in names])
    if len(names) < 3 or not (np.isfinite(positions).all() and positions.any(axis=1).all()):
        return None
    positions = positions - positions.mean(axis=0)
    return positions / np.sqrt(np.mean(np.sum(positions**2, axis=1)))
