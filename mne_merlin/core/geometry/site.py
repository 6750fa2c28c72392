"""The place at which the cause was asked for."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ... import limits
from .dipoles import DipoleGrid


@dataclass(frozen=True)
class Site:
    """One point or an area, and the head in which sources are placed. Patterns are in rows."""

    grid: DipoleGrid
    points: np.ndarray  # (n_points, 3): head coordinates, in metres
    centre: np.ndarray

    @classmethod
    def of_field(cls, grid: DipoleGrid, patterns: np.ndarray) -> "Site":
        """Return the place of the most dipolar of these guesses at a lead field."""
        fits = grid.fit(patterns)
        position = fits.positions[fits.goodness.argmax()]
        return cls(grid, position[None], position)

    def positions(self, patterns: np.ndarray) -> np.ndarray:
        """Return each pattern's dipole."""
        return self.grid.fit(patterns).positions

    def distances(self, patterns: np.ndarray) -> np.ndarray:
        """Return how far each pattern's dipole lies from the centre."""
        return np.linalg.norm(self.positions(patterns) - self.centre, axis=1)

    def holds(self, positions: np.ndarray, reach: float, strictly: bool = False) -> np.ndarray:
        """Return which positions lie within ``reach`` of the centre, or in or beside the area."""
        margin = 0.0 if strictly else limits.MARGIN
        near = np.linalg.norm(positions - self.centre, axis=1) < reach
        return near | (cdist(positions, self.points).min(axis=1) <= margin)

    def makes(self, patterns: np.ndarray, reach: float) -> np.ndarray:
        """Return which patterns are those of a single source here."""
        fits = self.grid.fit(patterns)
        return self.holds(fits.positions, reach) & (fits.goodness >= limits.DIPOLAR)
