"""Notice a recording that is given twice. It agrees with itself, which is no replication."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core.linear import n_shared

_SAME_COURSE = 0.9999  # correlation between two causes that only a copy reaches
_ROUNDING = 1e-6  # relative: what a round trip through single precision leaves of a power
_MOST = 0.8  # of the shorter session's trials


class Signature(NamedTuple):
    """What a recording is known by."""

    cause: np.ndarray | None  # per trial, if a filter took it from the recording
    variances: np.ndarray | None  # of each channel, in the band

    @classmethod
    def of(
        cls, cause: np.ndarray, variances: np.ndarray | None, params: Mapping[str, Any]
    ) -> "Signature":
        """A cause that came as ready-made values says nothing of the recording."""
        return cls(cause if "cause_fmin" in params else None, variances)


def originals(signatures: Mapping[Any, Signature]) -> dict[Any, Any]:
    """Return for each session that repeats an earlier one the name of the first."""
    found: dict[Any, Any] = {}
    names = list(signatures)
    for index, name in enumerate(names):
        for other in names[:index]:
            if _same(signatures[name], signatures[other]):
                found[name] = found.get(other, other)
                break
    return found


def _same(first: Signature, second: Signature) -> bool:
    """Compare the channels, which no filter changes, and the cause, which no reordering does."""
    if first.variances is not None and second.variances is not None:
        ours, theirs = np.sort(first.variances), np.sort(second.variances)
        if ours.shape == theirs.shape and np.allclose(ours, theirs, _ROUNDING, 0):
            return True
    if first.cause is None or second.cause is None:
        return False
    fewer, more = sorted([first.cause, second.cause], key=len)
    if len(fewer) == len(more) and np.corrcoef(fewer, more)[0, 1] > _SAME_COURSE:
        return True
    return n_shared(fewer, more, _ROUNDING) > _MOST * len(fewer)


def told(name: Any, original: Any) -> str:
    """Say that two sessions are one."""
    return (
        f"The sessions {original!r} and {name!r} hold the same trials. Leave one out. If they are "
        "loaded by functions made in a loop, bind the name with functools.partial."
    )
