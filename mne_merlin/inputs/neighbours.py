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
    """A number that the user did not choose. Pickled estimators refer to this class."""


# Scalp sensors cannot tell sources apart that lie closer. Contacts in the brain can, so for them
# only a distance that the user gives counts.
MIN_DISTANCE: float = _Default(0.025)


def check_head(name: str, forward: Any) -> mne.Forward:
    """Accept a forward model."""
    leadfield.check_forward(forward)
    return forward


def check_distance(name: str, value: Any) -> float:
    """Accept a distance in metres. The default stays recognisable."""
    distance = check_number(name, value, 0)
    if distance > _WIDEST:
        raise ValueError(f"{name} is {distance:g}. Give it in metres, as in 0.025.")
    return value if isinstance(value, _Default) else distance


def neighbourhood(info: mne.Info, forward: Any, min_distance: float) -> Neighbourhood | None:
    """Return the rule, or None if it is turned off or nothing has a known place."""
    if not min_distance:
        return None
    intracranial = set(info.get_channel_types()) <= set(_INTRACRANIAL)
    if intracranial and isinstance(min_distance, _Default):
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
