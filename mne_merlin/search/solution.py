"""Where a search ends."""

from dataclasses import dataclass

import numpy as np

from ..utils.linear import joint_patterns


@dataclass(frozen=True)
class Solution:
    """Where a search ended."""

    point: np.ndarray
    value: float
    converged: bool
    n_iter: int
    gradient_norm: float  # relative to the value
    abandoned: bool = False  # the climb was cut short, since nothing hangs on its end
    beside: np.ndarray | None = None  # filters of the sources that share its waveform, cause first

    @classmethod
    def at(cls, w: np.ndarray, beside: np.ndarray | None = None) -> "Solution":
        """Return a filter that no climb has found."""
        return cls(w, np.nan, True, 0, np.nan, beside=beside)

    def patterns(self, cov: np.ndarray) -> np.ndarray:
        """Return the Haufe pattern of a filter, and in further rows those of the sources beside."""
        if self.beside is None:
            return (cov @ self.point)[None]
        filters = np.vstack([self.point, self.beside])
        return joint_patterns(cov, filters) * np.sum(filters @ cov * filters, axis=1)[:, None]
