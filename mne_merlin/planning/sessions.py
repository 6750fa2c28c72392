"""Simulated sessions of a pilot's own sources, analysed alone and surveyed for a group."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy.spatial import KDTree

from .._messages import quiet
from ..beamformer import make_cause_filter
from ..checking.keywords import complete
from ..core.linear import medoid
from ..core.threads import single_threaded
from ..evidence.assessment import Assessment, Streams, Verdicts
from ..evidence.options import AssessOptions
from ..group.assess.group_maps import GroupMaps
from ..group.assess.search_grid import SearchGrid
from ..group.assess.survey import Survey, survey
from ..head.leadfield import Leadfield
from ..reading.session import Session, read_sessions
from ..simulation.broad import BroadEffect
from ..simulation.linking import Link
from ..simulation.rhythms import Rhythms
from ..simulation.truth import Truth

_N_PLACES = 5  # at about the right distance from the cause, among which one is drawn


class Simulated(NamedTuple):
    """One session's outcome. What was not asked for is None."""

    supported: bool | None
    survey: Survey | None
    effect: np.ndarray  # its true position


@dataclass(frozen=True)
class Simulator:
    """What all sessions of a plan share."""

    rhythms: Rhythms
    link: Link
    task: BroadEffect
    head: mne.Forward
    places: SearchGrid | None  # None if no group is planned
    alone: bool  # whether single sessions are planned
    alpha: float
    offset: float | None  # m by which the beamformer misses the cause; None takes its true filter

    def run(self, task: tuple[int, int]) -> Simulated:
        """Link a pair of sources in this many trials, by this seed."""
        n_trials, seed = task
        cutting, rng, pointing = np.random.default_rng(seed).spawn(3)
        band = self.rhythms.band
        supported = found = None
        with quiet():
            with single_threaded():
                stretch = self.rhythms.stretch(n_trials, cutting)
                epochs, truth = self.link.impose(stretch, self.task, rng)
            given = (
                epochs,
                truth.stim,
                self._beamformer(epochs, truth, pointing),
                band.fmin,
                band.fmax,
            )
            assessment = Assessment.of(*given, self._options)
            session = read_sessions(assessment.request)[0]
            if self.alone:
                verdicts = Verdicts(session, assessment.options, Streams.of(rng))
                supported = verdicts.of_effects(1, None)[0].supported
            if self.places is not None:
                found = self._survey(given, session, self.places)
        return Simulated(supported, found, truth.positions["effect"])

    def _beamformer(self, epochs: mne.BaseEpochs, truth: Truth, rng: np.random.Generator) -> Any:
        """Return the filter that a user would have: an LCMV in the head model, a little off."""
        if self.offset is None:
            return truth.v
        points, band = self.head["source_rr"], self.rhythms.band
        dipole = (
            Leadfield.of(self.head, epochs.info)
            .grid.fit(truth.patterns["cause"][None])
            .positions[0]
        )
        misses = np.abs(np.linalg.norm(points - dipole, axis=1) - self.offset)
        where = rng.choice(points[np.argsort(misses)[: _N_PLACES if self.offset else 1]])
        return make_cause_filter(epochs, self.head, where, band.fmin, band.fmax, adapt=False)

    @property
    def _options(self) -> dict[str, Any]:
        return complete(AssessOptions, {"n_bootstrap": 0, "n_folds": 0, "alpha": self.alpha})

    def _survey(
        self,
        given: tuple[Any, Any, Any, float, float],
        session: Session,
        places: SearchGrid,
    ) -> Survey:
        """A study places the sources in its head, where `assess` takes a sphere."""
        options = self._options | {"forward": self.head}
        settings = Assessment.of(*given, options).request.settings
        return survey(replace(session, settings=settings), options, places, places.mni)


def as_participants(
    sessions: list[Simulated], places: SearchGrid, offsets: np.ndarray
) -> GroupMaps:
    """Shift each session's maps so that its effect lies at its offset from one common place."""
    effects = np.array([each.effect for each in sessions])
    common = medoid(effects)
    tree, shifted = KDTree(places.positions), []
    for each, shift in zip(sessions, effects - (common + offsets)):
        assert each.survey is not None
        taken_from = tree.query(places.positions + shift)[1]
        maps = {name: values[:, taken_from] for name, values in each.survey.maps.items()}
        shifted.append([replace(each.survey, maps=maps)])
    return GroupMaps.of(shifted)
