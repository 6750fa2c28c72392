"""All that is remembered from one call to the next.

Each value is kept under a checksum of everything that it was computed from, so no result depends on
an earlier call.
"""

import hashlib
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

_Value = TypeVar("_Value")


class Recent:
    """The last few values of one kind. Threads may share it."""

    def __init__(self, size: int) -> None:
        self._size, self._values, self._lock = size, dict[Any, Any](), threading.RLock()

    def __bool__(self) -> bool:
        return bool(self._values)

    def get(self, key: Any) -> Any:
        """Return the value, or None."""
        return self._values.get(key)

    def take(self, key: Any) -> Any:
        """Return the value, or None, and forget it. No other thread can then get it."""
        with self._lock:
            return self._values.pop(key, None)

    def keep(self, key: Any, value: Any) -> None:
        """Remember a value, in place of the oldest."""
        with self._lock:
            self._values[key] = value
            for old in list(self._values)[: -self._size]:
                del self._values[old]

    def recall(self, key: Any, make: Callable[[], _Value]) -> _Value:
        """Return the value, after making it if need be."""
        with self._lock:
            if key not in self._values:
                self.keep(key, make())
            return self._values[key]

    def clear(self) -> None:
        """Forget all."""
        with self._lock:
            self._values.clear()


LAYOUTS = Recent(4)  # the geometry of a layout of sensors, of 4 to 20 MB
GRIDS = Recent(2)  # the dipoles of a forward model on some channels, of about that size
SEPARATIONS = Recent(64)  # a matrix each. A study's beamformers are all made before its test.
FITS = Recent(1)  # what the last fit leaves for `assess`


def checksum(*arrays: np.ndarray) -> bytes:
    """Return a key that changes with any value or shape."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(f"{array.dtype.str} {array.shape} {array.flags.f_contiguous}".encode())
        digest.update(array.ravel("A").data)
    return digest.digest()


def forget() -> None:
    """Forget what was computed from data, so that the next call takes its full time."""
    for each in (GRIDS, SEPARATIONS, FITS):
        each.clear()
