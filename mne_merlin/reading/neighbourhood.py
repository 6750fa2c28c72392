"""From ``forward`` and ``min_distance`` to the dipoles by which sources are placed."""

from typing import Any, NamedTuple

import mne
import numpy as np

from ..checking.neighbours import is_default
from ..core.geometry.dipoles import DipoleGrid
from ..head import geometry, source_space
from ..head.leadfield import Heads

_INTRACRANIAL = ("seeg", "ecog", "dbs")


class Grids(NamedTuple):
    """The dipoles of a session's head."""

    search: DipoleGrid  # in which neighbours are told apart
    cortex: DipoleGrid  # in which places are asked for and reported, as by `Result.locate`


def head_grids(heads: Heads, forward: Any) -> Grids | None:
    """Return those of ``forward``, or else of the template, or None if nothing has a place."""
    if forward is not None:
        grid = heads.match(forward).grid
        return Grids(grid, grid.subset(source_space.cortical_rows(forward)))
    if _is_intracranial(info := heads.info):
        contacts = _contacts(info)
        return None if contacts is None else Grids(contacts, contacts)
    found = geometry.of_sensors(info)
    return None if found is None else Grids(found.grid, found.cortex)


def is_enforced(info: mne.Info, min_distance: float) -> bool:
    """Return whether sources near the cause are to be passed over."""
    return bool(min_distance) and not (_is_intracranial(info) and is_default(min_distance))


def _is_intracranial(info: mne.Info) -> bool:
    return set(info.get_channel_types()) <= set(_INTRACRANIAL)


def _contacts(info: mne.Info) -> DipoleGrid | None:
    """Return a grid that puts a source at the contact where its pattern peaks."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    if not (np.isfinite(positions).all() and positions.any()):
        return None
    identity = np.eye(len(positions))
    return DipoleGrid.of(positions, identity[:, None], identity)
