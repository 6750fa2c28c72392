"""Place patterns in the head by dipole fits, and say whether they lie at a given place."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .. import limits
from ..utils.linear import unit

# --- Place patterns in the head, by fitting one dipole to each.

_SILENT = 1e-3  # of a dipole's loudest orientation; MEG cannot hear a radial one


class DipoleFits(NamedTuple):
    """The best dipole for each of several patterns."""

    rows: np.ndarray  # in the grid
    positions: np.ndarray  # (n_patterns, 3)
    goodness: np.ndarray  # the share of the pattern's sum of squares that the dipole explains


@dataclass(frozen=True)
class DipoleGrid:
    """The places that a source may have, and the patterns that it can make from each."""

    positions: np.ndarray  # (n_places, 3), in metres
    bases: np.ndarray  # (n_places, n_orientations, n_sensors): orthonormal, or zero where silent
    mixer: np.ndarray  # (n_sensors, n_channels): from the data's channels to the model's

    @classmethod
    def of(cls, positions: np.ndarray, fields: np.ndarray, mixer: np.ndarray) -> "DipoleGrid":
        """Make a grid from lead fields of shape (n_places, n_orientations, n_sensors)."""
        fields = np.asarray(fields, float)
        powers, axes = np.linalg.eigh(fields @ fields.transpose(0, 2, 1))
        audible = powers > _SILENT**2 * powers[:, -1:]
        lengths = np.sqrt(np.where(audible, powers, np.inf))
        bases = axes.transpose(0, 2, 1) @ fields / lengths[:, :, None]
        return cls(positions, bases.astype(np.float32), mixer)

    def subset(self, chosen: np.ndarray) -> "DipoleGrid":
        """Return the grid of some of the places."""
        return DipoleGrid(self.positions[chosen], self.bases[chosen], self.mixer)

    def fit(self, patterns: np.ndarray) -> DipoleFits:
        """Fit a dipole to each row, by least squares."""
        explained = self.explained(patterns)
        rows = explained.argmax(axis=1)
        return DipoleFits(rows, self.positions[rows], explained.max(axis=1).astype(float))

    def fit_in_plane(self, plane: np.ndarray, mixtures: np.ndarray) -> np.ndarray:
        """Return the goodness of `fit` for ``mixtures @ plane``, at the cost of two patterns."""
        modelled = plane @ self.mixer.T
        modelled /= np.abs(modelled).max() or 1.0
        parts = self._parts(modelled)
        products = np.einsum("aop,bop->abp", parts, parts).reshape(4, -1)
        outer = (mixtures[:, :, None] * mixtures[:, None]).reshape(-1, 4).astype(np.float32)
        sizes = np.sum((mixtures @ modelled) ** 2, axis=1)
        return np.minimum((outer @ products).max(axis=1) / np.maximum(sizes, 1e-12), 1)

    def explained(self, patterns: np.ndarray) -> np.ndarray:
        """Return the share of each pattern that each place explains, as (n_patterns, n_places)."""
        modelled = patterns @ self.mixer.T
        modelled[~modelled.any(axis=1)] = 1  # a pattern on unmodelled channels alone fits nowhere
        parts = self._parts(unit(modelled))
        return np.einsum("kop,kop->kp", parts, parts)

    def _parts(self, modelled: np.ndarray) -> np.ndarray:
        """Project each row on each basis, as (n_rows, n_orientations, n_places)."""
        parts = modelled.astype(np.float32) @ self._by_orientation.T
        return parts.reshape(len(modelled), *self.bases.shape[1::-1])

    @cached_property
    def _by_orientation(self) -> np.ndarray:
        return self.bases.swapaxes(0, 1).reshape(-1, self.bases.shape[2])


# --- The place at which the cause was asked for.


@dataclass(frozen=True)
class Site:
    """One point or an area, and the head in which sources are placed. Patterns are in rows."""

    grid: DipoleGrid
    points: np.ndarray  # (n_points, 3): head coordinates, in metres
    centre: np.ndarray
    is_area: bool = False  # whether all its points were asked for alike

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

    def offset(self, position: np.ndarray) -> float:
        """Return how far a position lies from the centre, or from the nearest point of an area."""
        asked = self.points if self.is_area else self.centre[None]
        return float(np.linalg.norm(asked - position, axis=1).min())

    def holds(self, positions: np.ndarray, reach: float, strictly: bool = False) -> np.ndarray:
        """Return which positions lie within ``reach`` of the centre, or in or beside the area."""
        margin = 0.0 if strictly else limits.MARGIN
        near = np.linalg.norm(positions - self.centre, axis=1) < reach
        return near | (cdist(positions, self.points).min(axis=1) <= margin)

    def makes(self, patterns: np.ndarray, reach: float) -> np.ndarray:
        """Return which patterns are those of a single source here."""
        fits = self.grid.fit(patterns)
        return self.holds(fits.positions, reach) & (fits.goodness >= limits.DIPOLAR)
