"""From ``forward`` and ``min_distance`` to the rule for the cause's own tissue."""

from typing import Any

import mne
import numpy as np

from .._messages import check_number
from ..core.dipoles import DipoleGrid
from ..core.neighbourhood import Neighbourhood
from ..head import geometry, leadfield

_INTRACRANIAL = ("seeg", "ecog", "dbs")
_WIDEST = 0.2  # m; more than any head


class _Default(float):
    """A number that the user did not choose."""


# Scalp sensors cannot tell sources apart that lie closer. Contacts in the brain can, so for them
# only a distance that the user gives counts.
MIN_DISTANCE: float = _Default(0.025)


def check(forward: Any, min_distance: Any) -> float:
    """Check the two options, and return the distance."""
    if forward is not None:
        leadfield.check_forward(forward)
    distance = check_number("min_distance", min_distance, 0)
    if distance > _WIDEST:
        raise ValueError(f"min_distance is {distance:g}. Give it in metres, as in 0.025.")
    return distance


def neighbourhood(info: mne.Info, forward: Any, min_distance: float) -> Neighbourhood | None:
    """Return the rule, or None if it is turned off or nothing has a known place."""
    radius = check(forward, min_distance)
    if not radius:
        return None
    intracranial = set(info.get_channel_types()) <= set(_INTRACRANIAL)
    if intracranial and isinstance(min_distance, _Default):
        return None
    grid: DipoleGrid | None
    if forward is not None:
        grid = leadfield.dipole_grid(forward, info)
    else:
        grid = _contacts(info) if intracranial else geometry.grid_of_sensors(info)
    return None if grid is None else Neighbourhood(grid, radius)


def _contacts(info: mne.Info) -> DipoleGrid | None:
    """Return a grid that puts a source at the contact where its pattern peaks."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    if not (np.isfinite(positions).all() and positions.any()):
        return None
    identity = np.eye(len(positions))
    return DipoleGrid.of(positions, identity[:, None], identity)
