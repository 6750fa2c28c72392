"""What a search is asked to do, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..geometry.neighbourhood import Neighbourhood
from ..linear import joint_patterns
from ..measuring.trials import Trials


@dataclass(frozen=True)
class Settings:
    """The options of a search, and what follows from them for one session's channels."""

    options: Mapping[str, Any]  # `checking.options.SearchOptions`, checked and with no gaps
    search: np.ndarray | None = None  # indices of the channels that the filter may use
    cause_pattern: np.ndarray | None = None
    neighbourhood: Neighbourhood | None = None  # None passes nothing over
    exact_cause: bool = False  # whether the cause is tested with all the background that v passes

    def with_options(self, **changed: Any) -> "Settings":
        """Return the same settings, but for these options."""
        return replace(self, options={**self.options, **changed})

    def pattern_of_cause(self, trials: Trials) -> np.ndarray | None:
        """Return the cause's pattern as it was given, or else the Haufe pattern of its filter."""
        if self.cause_pattern is not None or trials.v is None:
            return self.cause_pattern
        return trials.cause_covs.mean(axis=0)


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

    def patterns(self, cov: np.ndarray) -> np.ndarray:
        """Return the Haufe pattern of a filter, and in further rows those of the sources beside."""
        if self.beside is None:
            return (cov @ self.point)[None]
        filters = np.vstack([self.point, self.beside])
        return joint_patterns(cov, filters) * np.sum(filters @ cov * filters, axis=1)[:, None]
