"""From ``forward`` and ``min_distance`` to the rule for the cause's own tissue."""

from typing import Any

import mne
import numpy as np

from ..core.geometry.dipoles import DipoleGrid
from ..core.geometry.neighbourhood import Neighbourhood
from ..head import geometry, leadfield
from ..inputs.neighbours import is_default

_INTRACRANIAL = ("seeg", "ecog", "dbs")


def neighbourhood(info: mne.Info, forward: Any, min_distance: float) -> Neighbourhood | None:
    """Return the rule, or None if it is turned off or nothing has a known place."""
    if not min_distance:
        return None
    intracranial = set(info.get_channel_types()) <= set(_INTRACRANIAL)
    if intracranial and is_default(min_distance):
        return None
    grid: DipoleGrid | None
    if forward is not None:
        grid = leadfield.dipole_grid(forward, info)
    else:
        grid = _contacts(info) if intracranial else geometry.grid_of_sensors(info)
    return None if grid is None else Neighbourhood(grid, float(min_distance))


def _contacts(info: mne.Info) -> DipoleGrid | None:
    """Return a grid that puts a source at the contact where its pattern peaks."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    if not (np.isfinite(positions).all() and positions.any()):
        return None
    identity = np.eye(len(positions))
    return DipoleGrid.of(positions, identity[:, None], identity)
