"""Blend the candidates around each place into one signal, which no trial has chosen for itself.

A participant's source lies a little off the group's place, with an orientation of its own. So every
candidate nearby is weighed by how well it follows the cause in all *other* trials.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

_BOLDNESS = 0.7  # 1 would be the likelihood ratio, which follows noise too readily
# The spread, in metres, of a beamformer's place around the group's, and of a separated source's
# dipole, which is less well known. A wider one blurs the map.
_SPREAD, _DIPOLE_SPREAD = 0.010, 0.015
_REACH = 2.2  # spreads; beyond, not even a strong source counts
_SEPARATED_PRIOR = 0.1  # of a separated source, against all beamformers together
_MAX_EXPONENT = 600  # keeps the sums finite
_MAX_R = 0.999


@dataclass(frozen=True)
class Priors:
    """How much each candidate counts at each of the study's places, before any link is seen."""

    own_places: np.ndarray  # of the beamformers
    dipoles: np.ndarray  # of the separated sources
    places: np.ndarray
    of_beamformers: np.ndarray  # (n_own_places, n_places), shared by a place's orientations
    of_separated: np.ndarray  # (n_separated, n_places)

    @classmethod
    def of(cls, own_places: np.ndarray, dipoles: np.ndarray, places: np.ndarray) -> "Priors":
        """Weigh by distance."""
        near = _kernel(own_places, places, _SPREAD)
        near /= np.maximum(near.sum(axis=0), 1e-9)
        separated = _SEPARATED_PRIOR * _kernel(dipoles, places, _DIPOLE_SPREAD)
        return cls(own_places, dipoles, places, near, separated)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Map (n_trials, n_candidates), with the separated sources last, to weighted sums."""
        beamformed, separated = self.split(values)
        return beamformed.mean(axis=-1) @ self.of_beamformers + separated @ self.of_separated

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the beamformers' values by place and orientation, and the separated sources'."""
        first, separated = np.split(values, [values.shape[-1] - len(self.of_separated)], axis=-1)
        return first.reshape(*values.shape[:-1], len(self.of_beamformers), -1), separated


def _kernel(points: np.ndarray, places: np.ndarray, spread: float) -> np.ndarray:
    distances = cdist(points, places) / spread
    return np.exp(-0.5 * distances**2) * (distances < _REACH)


@dataclass(frozen=True)
class Blender:
    """Each candidate's level, and the support that the other trials give to its link."""

    levels: np.ndarray  # (n_trials, n_candidates), in standard deviations of the other trials
    support: np.ndarray  # the same shape: the log of a weight, for a positive link
    spreads: np.ndarray  # (n_candidates,): those standard deviations, in log amplitude
    priors: Priors

    @classmethod
    def of(cls, levels: np.ndarray, cause: np.ndarray, dof: int, priors: Priors) -> "Blender":
        """Leave out each trial in turn. The levels and the cause have zero means."""
        variation = np.maximum(_without_each(levels * levels), 1e-18)
        of_cause = _without_each(cause[:, None] ** 2)
        r = _without_each(cause[:, None] * levels) / np.sqrt(variation * of_cause)
        z = np.arctanh(np.clip(r, -_MAX_R, _MAX_R)) * np.sqrt(dof)
        standardised = levels / np.sqrt(variation / len(levels))
        return cls(standardised, _BOLDNESS * z * np.abs(z) / 2, levels.std(axis=0), priors)

    def blend(self, sign: int) -> np.ndarray:
        """Return the level at each place, as (n_trials, n_places), for a link of this sign."""
        return self._average(self.levels, sign * self.support)

    def units(self, sign: int) -> np.ndarray:
        """Return the log amplitude that a unit of each place's blend stands for."""
        return self._average(self.spreads[None], sign * self.support.mean(axis=0, keepdims=True))[0]

    def offsets(self, sign: int) -> np.ndarray:
        """Return where the blend lies from each place, as (n_places, 3), by all trials."""
        priors = self.priors
        n_orientations = priors.split(self.support[0])[0].shape[1]
        points = np.vstack([np.repeat(priors.own_places, n_orientations, axis=0), priors.dipoles])
        support = sign * self.support.mean(axis=0, keepdims=True)
        reached = self._average(np.ones_like(support), support).T  # 0 where no candidate is near
        return self._average(points.T, support).T - reached * priors.places

    def _average(self, values: np.ndarray, support: np.ndarray) -> np.ndarray:
        shrinkage = max(1.0, np.abs(support).max() / _MAX_EXPONENT)
        weights = np.exp(support / shrinkage)
        total = self.priors.sums(weights)
        return self.priors.sums(weights * values) / np.where(total > 0, total, 1)

    def leaders(self, sign: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each own place's best orientation, and the candidate that leads at each place.

        The leaders count the own places first, and then the separated sources.
        """
        beamformed, separated = self.priors.split(sign * self.support.mean(axis=0))
        support = np.concatenate([beamformed.max(axis=1), separated])
        priors = np.vstack([self.priors.of_beamformers, self.priors.of_separated])
        with np.errstate(divide="ignore"):
            return beamformed.argmax(axis=1), (np.log(priors) + support[:, None]).argmax(axis=0)


def _without_each(products: np.ndarray) -> np.ndarray:
    """Return the sum of centred products over all trials but each one, centred anew."""
    n_trials = len(products)
    return products.sum(axis=0) - n_trials / (n_trials - 1) * products
