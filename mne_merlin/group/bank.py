"""A session's bank of beamformers and separated sources, and their blend at each place."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, vstack
from scipy.spatial.distance import cdist

from .. import limits
from ..head.dipoles import DipoleGrid
from ..session.reading import Session
from ..signals.covariances import Covariances
from ..sources.table import Sources
from ..utils.linear import unit
from .grid import SearchGrid

# --- Filters for every place and orientation, which are deaf to the cause and its surroundings.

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
        cls,
        cov: np.ndarray,
        grid: DipoleGrid,
        rows: np.ndarray,
        cause_pattern: np.ndarray | None,
        loading: float = _LOADING,
    ) -> "Beamformers":
        """Make LCMV filters for some rows of a grid."""
        precision = _precision(cov, grid, cause_pattern, loading)
        fields = grid.bases[rows].astype(float)
        gains = np.tensordot(fields, precision, 1) @ fields.transpose(0, 2, 1)
        silent = ~fields.any(axis=2)
        gains += silent[:, :, None] * np.eye(fields.shape[1]) * np.trace(precision)
        # Along these axes the outputs are nearly uncorrelated, so single precision can mix them.
        powers, turns = np.linalg.eigh(gains)
        orientations = np.zeros_like(turns[:, :1])
        orientations[:, 0, 0] = 1  # the loudest, per unit of noise
        if fields.shape[1] == 3:
            others = _DIRECTIONS @ turns / powers[:, None]
            orientations = np.concatenate([orientations, others], axis=1)
        axes = np.tensordot(turns.transpose(0, 2, 1) @ fields, precision @ grid.mixer, 1)
        return cls(axes, orientations)

    @classmethod
    def of_filters(cls, filters: np.ndarray) -> "Beamformers":
        """Take one filter for each place."""
        return cls(filters[:, None], np.ones((len(filters), 1, 1)))

    def levels(self, covs: Covariances) -> np.ndarray:
        """Return the log-bandpower as (n_trials, n_places, n_orientations)."""
        n_places, n_axes, n_channels = self.axes.shape
        sds = np.sqrt(covs.mean.diagonal()) + np.finfo(float).tiny
        sizes = np.linalg.norm(self.axes * sds, axis=2) + np.finfo(float).tiny
        filters = (self.axes * sds / sizes[:, :, None]).transpose(2, 1, 0).astype(np.float32, "C")
        products = np.empty((len(covs), n_axes, n_axes, n_places), np.float32)
        for index, factor in enumerate(covs.factors):
            outputs = (factor / sds).astype(np.float32) @ filters.reshape(n_channels, -1)
            outputs = outputs.reshape(-1, n_axes, n_places)
            np.einsum("rap,rbp->abp", outputs, outputs, out=products[index])
        mixtures = self.orientations * sizes[:, None]
        pairs = np.einsum("poa,pob->pabo", mixtures, mixtures).reshape(n_places, n_axes**2, -1)
        powers = products.reshape(len(covs), -1, n_places).transpose(2, 0, 1).astype(float) @ pairs
        return 0.5 * np.log(np.maximum(powers, np.finfo(float).tiny)).transpose(1, 0, 2)

    def filters(self, chosen: np.ndarray | int = 0) -> np.ndarray:
        """Return a filter for each place, in the orientation of this index. 0 is the loudest."""
        orientations = self.orientations[np.arange(len(self.axes)), chosen]
        return np.einsum("pa,pac->pc", orientations, self.axes)


def _precision(
    cov: np.ndarray, grid: DipoleGrid, cause_pattern: np.ndarray | None, loading: float
) -> np.ndarray:
    """Return the inverse covariance of the modelled sensors, with the cause taken out."""
    variances, span = np.linalg.eigh(grid.mixer @ cov @ grid.mixer.T)
    live = variances > _RANK_TOLERANCE * variances[-1]
    variances, span = variances[live], span[:, live]
    loaded = np.diag(variances + loading * variances.mean())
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


# --- All that might be the effect in one session: beamformers, and separated sources.


class Identities(NamedTuple):
    """What each of several candidates is."""

    source: np.ndarray  # the index of the separated source that is most like it
    tissue: np.ndarray  # whether it is the cause's own tissue
    artefact: np.ndarray  # whether it is an eye or a muscle
    pattern: np.ndarray  # of unit length, with the channels on a last axis
    filter: np.ndarray  # the same


@dataclass(frozen=True)
class FilterBank:
    """Neither the stimulus nor any link has shaped them. Places are MNI coordinates in metres."""

    grid: DipoleGrid
    beamformers: Beamformers
    own_places: np.ndarray
    beside_cause: np.ndarray  # whether each own place is within min_distance of the cause
    sources: Sources
    admitted: np.ndarray  # the indices of the separated sources that are candidates
    dipoles: np.ndarray  # their places
    artefacts: np.ndarray  # whether each of all separated sources is an eye or a muscle
    cause_place: np.ndarray  # NaN if it has no pattern

    @classmethod
    def of(
        cls,
        session: Session,
        sources: Sources,
        own: SearchGrid,
    ) -> "FilterBank":
        """Place every candidate in the session's head, whose places are ``own``."""
        grid = session.head.match(session.options.forward).grid
        fits, cause = grid.fit(sources.patterns), sources.cause
        artefacts = np.array([kind is not None for kind in sources.artefacts])
        cause_place = np.full(3, np.nan)
        if cause.pattern is not None:
            cause_place = own.to_mni(grid.fit(cause.pattern[None]).positions[0])
        # A separated source needs no head model, so it serves where a wrong head cancels a
        # beamformer's source.
        # An artefact is admitted so that it is seen to lead, and does not pass for cortex nearby.
        single = (fits.goodness > limits.DIPOLAR) | artefacts
        admitted = np.flatnonzero(single & ~sources.of_cause)
        distances = np.linalg.norm(own.mni - cause_place, axis=1)
        return cls(
            grid=grid,
            beamformers=Beamformers.of(session.trials.covs.mean, grid, own.rows, cause.pattern),
            own_places=own.mni,
            beside_cause=distances < session.params["min_distance"],
            sources=sources,
            admitted=admitted,
            dipoles=own.to_mni(fits.positions[admitted]),
            artefacts=artefacts,
            cause_place=cause_place,
        )

    def levels(self, session: Session) -> np.ndarray:
        """Return the log-bandpower as (n_trials, n_candidates), with the separated sources last."""
        beamformed = self.beamformers.levels(session.trials.covs)
        separated = self.sources.levels[:, self.admitted]
        return np.hstack([beamformed.reshape(len(separated), -1), separated])

    def identities(self, filters: np.ndarray, cov: np.ndarray) -> Identities:
        """Say what each own place is, with these filters, and then each admitted source.

        A beamformer is what the separated source is that it mostly passes.
        """
        spreads = np.sqrt(np.sum(filters @ cov * filters, axis=1, keepdims=True))
        likeness = np.abs(filters @ self.sources.patterns.T) / spreads
        passes = likeness > limits.SAME_WAVEFORM
        # Not `own_tissue`: few trials leave a strong effect partly mixed with its cause.
        near = self.sources.tissue
        tissue = self.beside_cause
        if near is not None:
            holds = near.holds(self.sources.patterns, self.sources.distances)
            tissue = tissue | (passes @ (holds | self.sources.delayed))
        return Identities(
            source=np.concatenate([likeness.argmax(axis=1), self.admitted]),
            tissue=np.concatenate([tissue, np.zeros(len(self.admitted), bool)]),
            artefact=np.concatenate([passes @ self.artefacts, self.artefacts[self.admitted]]),
            pattern=unit(np.vstack([filters @ cov, self.sources.patterns[self.admitted]])),
            filter=unit(np.vstack([filters, self.sources.filters[self.admitted]])),
        )


# --- Blend the candidates around each place into one signal, which no trial has chosen for itself.
# A participant's source lies a little off the group's place, with an orientation of its own. So
# every candidate nearby is weighed by how well it follows the cause in all *other* trials.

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
    of_beamformers: csc_array  # (n_own_places, n_places), shared by a place's orientations
    of_separated: np.ndarray  # (n_separated, n_places)

    @classmethod
    def of(cls, own_places: np.ndarray, dipoles: np.ndarray, places: np.ndarray) -> "Priors":
        """Weigh by distance."""
        near = _kernel(own_places, places, _SPREAD)
        near /= np.maximum(near.sum(axis=0), 1e-9)
        separated = _SEPARATED_PRIOR * _kernel(dipoles, places, _DIPOLE_SPREAD)
        return cls(own_places, dipoles, places, csc_array(near), separated)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Map (n_trials, n_candidates), with the separated sources last, to weighted sums."""
        beamformed, separated = self.split(values)
        means = beamformed @ np.full(beamformed.shape[-1], 1 / beamformed.shape[-1])
        return means @ self.of_beamformers + separated @ self.of_separated

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the beamformers' values by place and orientation, and the separated sources'."""
        first, separated = np.split(values, [values.shape[-1] - len(self.of_separated)], axis=-1)
        return first.reshape(*values.shape[:-1], len(self.own_places), -1), separated


def _kernel(points: np.ndarray, places: np.ndarray, spread: float) -> np.ndarray:
    distances = cdist(points, places) / spread
    return np.exp(-0.5 * distances**2, np.zeros_like(distances), where=distances < _REACH)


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
        spreads = np.sqrt(np.einsum("nc,nc->c", levels, levels) / len(levels))
        levels, cause = levels.astype(np.float32), cause[:, None].astype(np.float32)
        sizes = np.sqrt(np.maximum(_without_each(levels * levels), 1e-18))
        r = _without_each(cause * levels) / (sizes * np.sqrt(_without_each(cause**2)))
        z = np.arctanh(np.clip(r, -_MAX_R, _MAX_R))
        support = (z * np.abs(z)).astype(float) * (_BOLDNESS * dof / 2)
        return cls(levels / sizes * len(levels) ** 0.5, support, spreads, priors)

    def blend(self, sign: int) -> np.ndarray:
        """Return the level at each place, as (n_trials, n_places), for a link of this sign."""
        return self._average(self.levels, sign * self.support)

    def units(self, sign: int) -> np.ndarray:
        """Return the log amplitude that a unit of each place's blend stands for."""
        return self.of_all_trials(self.spreads[None], sign)[0]

    def of_all_trials(self, values: np.ndarray, sign: int) -> np.ndarray:
        """Blend rows of values for each candidate, by the support of all trials."""
        return self._average(values, sign * self._of_all)

    @cached_property
    def _of_all(self) -> np.ndarray:
        return self.support.mean(axis=0, keepdims=True)

    def offsets(self, sign: int) -> np.ndarray:
        """Return where the blend lies from each place, as (n_places, 3), by all trials."""
        priors = self.priors
        n_orientations = priors.split(self.support[0])[0].shape[1]
        points = np.vstack([np.repeat(priors.own_places, n_orientations, axis=0), priors.dipoles])
        reached = self.of_all_trials(np.ones((1, len(points))), sign).T  # 0 if no candidate is near
        return self.of_all_trials(points.T, sign).T - reached * priors.places

    def _average(self, values: np.ndarray, support: np.ndarray) -> np.ndarray:
        weights = np.exp(support / _shrinkage(support))
        total = self.priors.sums(weights)
        return self.priors.sums(weights * values) / np.where(total > 0, total, 1)

    def leaders(self, sign: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each own place's best orientation, and the candidate that leads at each place.

        The leaders count the own places first, and then the separated sources.
        """
        support = sign * self._of_all[0]
        beamformed, separated = self.priors.split(np.exp(support / _shrinkage(support)))
        priors = vstack([self.priors.of_beamformers, self.priors.of_separated], "csc")
        weighted = priors * np.concatenate([beamformed.max(axis=1), separated])[:, None]
        return beamformed.argmax(axis=1), weighted.argmax(axis=0).ravel()


def _shrinkage(support: np.ndarray) -> float:
    return max(1.0, support.max() / _MAX_EXPONENT, -support.min() / _MAX_EXPONENT)


def _without_each(products: np.ndarray) -> np.ndarray:
    """Return the sum of centred products over all trials but each one, centred anew."""
    n_trials = len(products)
    return products.sum(axis=0) - n_trials / (n_trials - 1) * products
