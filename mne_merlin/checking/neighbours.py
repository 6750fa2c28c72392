"""The arguments that say what is near the cause: ``forward`` and ``min_distance``."""

from typing import Any

import mne

from .._messages import check_number, check_type

_WIDEST = 0.2  # m; more than any head


class _Default(float):
    """A number that the user did not choose. Pickled estimators refer to this class."""


# Scalp sensors cannot tell sources apart that lie closer. Contacts in the brain can, so for them
# only a distance that the user gives counts.
MIN_DISTANCE: float = _Default(0.025)


def is_default(distance: float) -> bool:
    """Return whether the user left the distance as it was."""
    return isinstance(distance, _Default)


def check_forward(forward: Any) -> None:
    """Raise unless ``forward`` is a forward model."""
    check_type("forward", forward, mne.Forward, "an mne.Forward, such as from template_forward")


def check_head(name: str, forward: Any) -> mne.Forward:
    """Accept a forward model."""
    check_forward(forward)
    return forward


def check_distance(name: str, value: Any) -> float:
    """Accept a distance in metres. The default stays recognisable."""
    distance = check_number(name, value, 0)
    if distance > _WIDEST:
        raise ValueError(f"{name} is {distance:g}. Give it in metres, as in 0.025.")
    return value if is_default(value) else distance
