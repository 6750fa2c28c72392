"""Tell the cause's own tissue from other sources."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linear import unit
from .dipoles import DipoleGrid
from .site import Site

# Dipoles of one patch nearly cancel in some mixtures. What remains is faint and no dipole, so a
# dipole fit can put it anywhere. It is known by lying in the span of the patch's lead fields.
_CORE = 0.4  # of the radius: the extent of such a patch
_N_MULTIPOLES = 8  # three dipoles and five quadrupoles
_FAINT = 0.1  # of the cause's power
_IN_SPAN = 0.75  # of a whitened pattern's sum of squares
_LOADING = 0.01  # of the mean variance, so that whitening does not magnify the head model's error


@dataclass(frozen=True)
class Neighbourhood:
    """The rule for what counts as the cause's own tissue."""

    grid: DipoleGrid
    radius: float  # m
    site: Site | None = None  # where the cause was asked for, if it was

    def around(self, cause_pattern: np.ndarray, cov: np.ndarray) -> "Tissue":
        """Apply the rule to one cause, in data of this covariance."""
        return Tissue(self.grid, self.radius, cause_pattern, cov, self.site)


@dataclass(frozen=True)
class Tissue:
    """The surroundings of one cause. Patterns are in rows, over the data's channels."""

    grid: DipoleGrid
    radius: float
    cause_pattern: np.ndarray
    cov: np.ndarray
    site: Site | None

    @cached_property
    def centre(self) -> np.ndarray:
        """The position of the cause's dipole."""
        return self.grid.fit(self.cause_pattern[None]).positions[0]

    def distances(self, patterns: np.ndarray) -> np.ndarray:
        """Return how far each pattern's dipole lies from the cause's, in metres."""
        return np.linalg.norm(self.grid.fit(patterns).positions - self.centre, axis=1)

    def holds(self, patterns: np.ndarray, distances: np.ndarray | None = None) -> np.ndarray:
        """Return which patterns come from the cause or near it. Known ``distances`` save a fit."""
        distances = self.distances(patterns) if distances is None else distances
        near = (distances < self.radius) | self.at_site(patterns)
        return near | self._are_remnants(patterns)

    def at_site(self, patterns: np.ndarray) -> np.ndarray:
        """Return which patterns come from where the cause was asked for."""
        if self.site is None:
            return np.zeros(len(patterns), bool)
        return self.site.holds(self.site.positions(patterns), self.radius, strictly=True)

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The variances and the principal axes of the modelled sensors."""
        variances, axes = np.linalg.eigh(self.grid.mixer @ self.cov @ self.grid.mixer.T)
        live = variances > 1e-10 * variances[-1]
        return variances[live], axes[:, live]

    def _are_remnants(self, patterns: np.ndarray) -> np.ndarray:
        variances, axes = self._spectrum
        both = np.vstack([self.cause_pattern, patterns]) @ self.grid.mixer.T @ axes
        both[~both.any(axis=1)] = 1
        powers = 1 / np.sum(unit(both) ** 2 / variances, axis=1)
        faint = powers[1:] < _FAINT * powers[0]
        if not faint.any() or len(variances) <= 2 * _N_MULTIPOLES:  # the span would hold anything
            return np.zeros(len(patterns), bool)
        core = np.linalg.norm(self.grid.positions - self.centre, axis=1) <= _CORE * self.radius
        fields = self.grid.bases[core].reshape(-1, len(axes)) @ axes
        multipoles = np.linalg.svd(fields, full_matrices=False)[2][:_N_MULTIPOLES]
        gains = (variances + _LOADING * variances.mean()) ** -0.5
        basis = np.linalg.qr((np.vstack([both[0], multipoles]) * gains).T)[0]
        return faint & (np.sum((unit(both[1:] * gains) @ basis) ** 2, axis=1) > _IN_SPAN)
