"""The names of sessions and participants as JSON, whose keys can only be text."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def pack_names(names: Any) -> Any:
    """Keep text, numbers and tuples of them. Any other name becomes its text."""
    if isinstance(names, tuple | list):
        return [pack_names(name) for name in names]
    if isinstance(names, np.generic):
        names = names.item()
    return names if isinstance(names, str | int | float | None) else str(names)


def unpack_names(packed: Any) -> Any:
    """Undo `pack_names`."""
    return tuple(map(unpack_names, packed)) if isinstance(packed, list) else packed


def pack_named(values: Mapping[Any, Any]) -> list[list[Any]]:
    """Return a mapping as pairs."""
    return [[pack_names(name), value] for name, value in values.items()]


def unpack_named(pairs: list[list[Any]]) -> dict[Any, Any]:
    """Undo `pack_named`."""
    return {unpack_names(name): value for name, value in pairs}
