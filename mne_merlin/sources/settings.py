"""The options of a search, and what follows from them for one session's channels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs.options import SEARCH, Options
from ..signals.trials import Trials
from .tissue import Neighbourhood


@dataclass(frozen=True)
class Settings:
    """What a search is asked to do."""

    options: Options
    search: np.ndarray | None = None  # indices of the channels that the filter may use
    cause_pattern: np.ndarray | None = None
    neighbourhood: Neighbourhood | None = None  # None passes nothing over

    @property
    def exact_cause(self) -> bool:
        """Whether the cause is tested with all the background that v passes."""
        return self.options.method == "paper" or not self.options.adapt

    def pattern_of_cause(self, trials: Trials) -> np.ndarray | None:
        """Return the cause's pattern as it was given, or else the Haufe pattern of its filter."""
        if self.cause_pattern is not None or trials.v is None:
            return self.cause_pattern
        return trials.cause_covs.mean(axis=0)

    def described(self) -> dict[str, Any]:
        """Return them as plain values, for a result's record."""
        objective, near = self.options.objective, self.neighbourhood
        name = objective if isinstance(objective, str) else getattr(objective, "__name__", "custom")
        enforced = 0.0 if near is None else near.radius
        return self.options.named(SEARCH) | {"objective": name, "min_distance": enforced}
