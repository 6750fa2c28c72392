"""The head of one call: the dipoles by which its sources are placed, and the places it names."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np
from mne.beamformer import Beamformer

from ..inputs.options import is_default
from ..utils.files import PathLike
from . import geometry, source_space
from .dipoles import DipoleGrid, Site
from .leadfield import Leadfield, nearest
from .pointing import site_of
from .region import CauseRegion, beamformers_in, site_at

_INTRACRANIAL = ("seeg", "ecog", "dbs")


@dataclass(frozen=True)
class Head:
    """The user's forward model on these channels or, with none, the template in a sphere."""

    info: mne.Info
    forward: mne.Forward | None = None
    subjects_dir: PathLike | None = None
    _matched: dict[int, Leadfield] = field(default_factory=dict)

    def match(self, forward: mne.Forward) -> Leadfield:
        """Return any model's lead field on these channels. Each is checked only once."""
        if id(forward) not in self._matched:
            self._matched[id(forward)] = Leadfield.of(forward, self.info)
        return self._matched[id(forward)]

    @cached_property
    def grid(self) -> DipoleGrid | None:
        """The dipoles among which neighbours are told apart. None if nothing has a place."""
        if self.forward is not None:
            return self.match(self.forward).grid
        return (
            _contacts(self.info) if self._is_intracranial else geometry.grid_of_sensors(self.info)
        )

    @cached_property
    def cortex(self) -> DipoleGrid | None:
        """Those among which places are asked for and reported, as by `Result.locate`."""
        if self.grid is None or (self.forward is None and self._is_intracranial):
            return self.grid
        if self.forward is not None:
            return self.grid.subset(source_space.cortical_rows(self.forward))
        sensors = geometry.of_sensors(self.info)
        return None if sensors is None else sensors.cortex

    @property
    def _is_intracranial(self) -> bool:
        return set(self.info.get_channel_types()) <= set(_INTRACRANIAL)

    def enforces(self, min_distance: float) -> bool:
        """Return whether sources this near the cause are to be passed over."""
        return bool(min_distance) and not (self._is_intracranial and is_default(min_distance))

    def site(self, where: Any, source: Any = None, frequency: Any = None) -> Site | None:
        """Return the place of a region, of a beamformer's source, or of a target's coordinates.

        It is None if the channels have no place, unless a region brings its own head.
        """
        if isinstance(where, CauseRegion):
            site = site_at(self.match(where._forward), where._rows)
            if where._centre is None:
                return replace(site, is_area=True)
            return replace(site, centre=where._centre)
        if self.grid is None or self.cortex is None:
            return None
        if isinstance(where, Beamformer):
            return site_of(where, self.info, self.cortex, self.grid, source, frequency)
        nearest(self.cortex.positions, where, "target")  # which refuses a position outside the head
        return Site(self.cortex, where[None], where)

    def beamformers(self, region: CauseRegion, cov: np.ndarray) -> np.ndarray:
        """Return a region's filters in rows, with the most central first."""
        return beamformers_in(self.match(region._forward), region._rows, cov)


def _contacts(info: mne.Info) -> DipoleGrid | None:
    """Return a grid that puts a source at the contact where its pattern peaks."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    if not (np.isfinite(positions).all() and positions.any()):
        return None
    identity = np.eye(len(positions))
    return DipoleGrid.of(positions, identity[:, None], identity)
