"""What a search is asked to do, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..geometry.neighbourhood import Neighbourhood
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
