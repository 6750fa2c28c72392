"""All that might be the effect in one session: beamformers, and separated sources."""

from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np

from ... import limits
from ...reading.session import Session
from ...sources.table import Sources
from .beamformers import Beamformers
from .search_grid import SearchGrid


class Identities(NamedTuple):
    """What each of several candidates is."""

    source: np.ndarray  # the index of the separated source that is most like it
    tissue: np.ndarray  # whether it is the cause's own tissue
    artefact: np.ndarray  # whether it is an eye or a muscle


@dataclass(frozen=True)
class FilterBank:
    """Neither the stimulus nor any link has shaped them. Places are MNI coordinates in metres."""

    beamformers: Beamformers
    own_places: np.ndarray
    beside_cause: np.ndarray  # whether each own place is within min_distance of the cause
    sources: Sources
    admitted: np.ndarray  # the indices of the separated sources that are candidates
    dipoles: np.ndarray  # their places
    artefacts: np.ndarray  # whether each of all separated sources is an eye or a muscle
    cause_place: np.ndarray  # NaN if it has no pattern
    cause_artefact: bool

    @classmethod
    def of(
        cls,
        session: Session,
        sources: Sources,
        head: mne.Forward,
        own: SearchGrid,
    ) -> "FilterBank":
        """Place every candidate in the session's head, whose places are ``own``."""
        grid = session.heads.match(head).grid
        fits, cause = grid.fit(sources.patterns), sources.cause
        artefacts = np.array([kind is not None for kind in sources.artefacts])
        cause_place, cause_artefact = np.full(3, np.nan), False
        if cause.pattern is not None:
            cause_place = own.to_mni(grid.fit(cause.pattern[None]).positions[0])
            cause_artefact = session.classify(cause.pattern[None])[0] is not None
        # A separated source needs no head model, so it serves where a wrong head cancels a
        # beamformer's source.
        # An artefact is admitted so that it is seen to lead, and does not pass for cortex nearby.
        single = (fits.goodness > limits.DIPOLAR) | artefacts
        admitted = np.flatnonzero(single & ~sources.of_cause)
        distances = np.linalg.norm(own.mni - cause_place, axis=1)
        return cls(
            beamformers=Beamformers.of(session.trials.covs.mean, grid, own.rows, cause.pattern),
            own_places=own.mni,
            beside_cause=distances < session.params["min_distance"],
            sources=sources,
            admitted=admitted,
            dipoles=own.to_mni(fits.positions[admitted]),
            artefacts=artefacts,
            cause_place=cause_place,
            cause_artefact=cause_artefact,
        )

    def levels(self, session: Session) -> np.ndarray:
        """Return the log-bandpower as (n_trials, n_candidates), with the separated sources last."""
        beamformed = self.beamformers.levels(session.trials.covs)
        separated = self.sources.levels[:, self.admitted]
        return np.hstack([beamformed.reshape(len(separated), -1), separated])

    def identities(self, orientations: np.ndarray, cov: np.ndarray) -> Identities:
        """Say what each own place is, with these orientations, and then each admitted source.

        A beamformer is what the separated source is that it mostly passes.
        """
        filters = self.beamformers.filters(orientations)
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
        )
