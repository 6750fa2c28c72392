"""How widely the stimulus acts, and whether the pair stands out from that."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from .. import limits
from ..core.linear import slopes
from ..sources.table import Sources
from .quantity import Quantity

RESPONDING, N_ALIKE = "responding_sources", "sources_moved_alike"
TYPICAL, NEARBY = "typical_response", "nearby_response"
SUMMARY = (RESPONDING, N_ALIKE, TYPICAL, NEARBY)


@dataclass(frozen=True)
class Breadth:
    """The responses of separated sources, in log amplitude per unit of stimulus."""

    responses: np.ndarray
    responds: np.ndarray  # whether each differs from 0
    nearness: np.ndarray  # each one's weight in the cause's surroundings

    @classmethod
    def of(cls, sources: Sources, dose: np.ndarray, nuisance: np.ndarray) -> "Breadth":
        """Measure every source. With no geometry, all count as near the cause."""
        found = slopes(sources.levels, dose, nuisance)
        p = 2 * scipy.special.stdtr(found.dof, -np.abs(found.estimates) / found.errors)
        closeness = np.exp(-0.5 * (np.nan_to_num(sources.distances) / limits.SURROUNDINGS) ** 2)
        return cls(found.estimates, p < limits.DESIGN_LEVEL, sources.powers * closeness)

    def __getitem__(self, chosen: np.ndarray) -> "Breadth":
        return Breadth(self.responses[chosen], self.responds[chosen], self.nearness[chosen])

    def summary(self, of_effect: np.ndarray | float) -> dict[str, np.ndarray | float]:
        """Return what `rows` needs, for one response of the effect or for several."""
        if not len(self.responses):
            return dict.fromkeys(SUMMARY, 0.0)
        clear = self.responses[self.responds]
        alike = (
            np.multiply.outer(of_effect, clear)
            >= limits.MOVED_ALIKE * np.square(of_effect)[..., None]
        )
        return {
            RESPONDING: float(self.responds.mean()),
            N_ALIKE: alike.sum(axis=-1),
            TYPICAL: float(np.median(self.responses)),
            NEARBY: float(self.nearness @ self.responses / max(self.nearness.sum(), 1e-300)),
        }


def rows(summary: dict[str, np.ndarray | float], of_effect: float) -> dict[str, Quantity]:
    """Return the table's rows, in which responses are parts of the effect's."""
    scales = {TYPICAL: of_effect or np.nan, NEARBY: of_effect or np.nan}
    return {name: Quantity(float(value / scales.get(name, 1))) for name, value in summary.items()}
