"""Filters for every place and orientation, which are deaf to the cause and its surroundings."""

from dataclasses import dataclass

import numpy as np

from ...core.geometry.dipoles import DipoleGrid
from ...core.linear import unit
from ...core.measuring.covariances import Covariances

_LOADING = 0.0002  # of the mean variance: a weak source is lost under more
# The cause may be a patch of cortex. Dipoles this near to it, in metres, are taken for
# interference with this many times its power.
_SURROUNDINGS, _INTERFERENCE = 0.012, 10.0
_RANK_TOLERANCE = 1e-10  # on eigenvalues
# To the faces, edges and corners of a cube: no orientation is over 28 degrees from one of these.
_DIRECTIONS = unit(np.array([at for at in np.ndindex(3, 3, 3) if at > (1, 1, 1)]) - 1.0)
N_ORIENTATIONS = 1 + len(_DIRECTIONS)


@dataclass(frozen=True)
class Beamformers:
    """The filters ``orientations @ axes`` of each place."""

    axes: np.ndarray  # (n_places, n_axes, n_channels)
    orientations: np.ndarray  # (n_places, n_orientations, n_axes)

    @classmethod
    def of(
        cls, cov: np.ndarray, grid: DipoleGrid, rows: np.ndarray, cause_pattern: np.ndarray | None
    ) -> "Beamformers":
        """Make LCMV filters for some rows of a grid."""
        precision = _precision(cov, grid, cause_pattern)
        fields = grid.bases[rows].astype(float)
        axes = fields @ precision
        gains = axes @ fields.transpose(0, 2, 1)
        silent = ~fields.any(axis=2)
        gains += silent[:, :, None] * np.eye(fields.shape[1]) * np.trace(precision)
        orientations = np.linalg.eigh(gains)[1][:, None, :, 0]  # the loudest, per unit of noise
        if fields.shape[1] == 3:
            others = _DIRECTIONS @ np.linalg.pinv(gains, hermitian=True)
            orientations = np.concatenate([orientations, others], axis=1)
        return cls(axes @ grid.mixer, orientations)

    def levels(self, covs: Covariances) -> np.ndarray:
        """Return the log-bandpower as (n_trials, n_places, n_orientations)."""
        n_places, n_axes, n_channels = self.axes.shape
        filters = self.axes.transpose(1, 0, 2).reshape(-1, n_channels)
        products = np.empty((n_places, len(covs), n_axes, n_axes))
        for index, factor in enumerate(covs.factors):
            outputs = (factor @ filters.T).reshape(-1, n_axes, n_places)
            products[:, index] = np.einsum("rap,rbp->pab", outputs, outputs)
        pairs = self.orientations[..., None] * self.orientations[..., None, :]
        pairs = pairs.reshape(n_places, -1, n_axes**2).transpose(0, 2, 1)
        powers = products.reshape(n_places, len(covs), -1) @ pairs
        return 0.5 * np.log(np.maximum(powers, np.finfo(float).tiny)).transpose(1, 0, 2)

    def filters(self, chosen: np.ndarray) -> np.ndarray:
        """Return one filter for each place, with the orientation of this index."""
        return np.einsum("pa,pac->pc", self.orientations[np.arange(len(chosen)), chosen], self.axes)


def _precision(cov: np.ndarray, grid: DipoleGrid, cause_pattern: np.ndarray | None) -> np.ndarray:
    """Return the inverse covariance of the modelled sensors, with the cause taken out."""
    variances, span = np.linalg.eigh(grid.mixer @ cov @ grid.mixer.T)
    live = variances > _RANK_TOLERANCE * variances[-1]
    variances, span = variances[live], span[:, live]
    loaded = np.diag(variances + _LOADING * variances.mean())
    if cause_pattern is None:
        return span @ np.linalg.inv(loaded) @ span.T
    pattern = unit(cause_pattern @ grid.mixer.T @ span)
    power = 1 / np.sum(pattern**2 / variances)
    centre = grid.fit(cause_pattern[None]).positions[0]
    near = np.linalg.norm(grid.positions - centre, axis=1) < _SURROUNDINGS
    fields = grid.bases[near].reshape(-1, len(span)) @ span
    precision = np.linalg.inv(loaded + _INTERFERENCE * power * fields.T @ fields / len(fields))
    passed = precision @ pattern
    precision -= np.outer(passed, passed) / (pattern @ passed)
    return span @ precision @ span.T
