"""Simulated sessions of a pilot's own sources, analysed alone and surveyed for a group."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import mne
import numpy as np
from scipy.spatial import KDTree

from .._messages import collected_warnings, quiet
from ..core.stats import medoid
from ..core.threads import single_threaded
from ..evidence.options import AssessOptions
from ..evidence.procedure import assess_silently
from ..group.assess.group_maps import GroupMaps
from ..group.assess.search_grid import SearchGrid
from ..group.assess.survey import Survey, check_session
from ..inputs.keywords import complete
from ..simulation.broad import BroadEffect
from ..simulation.linking import Link
from ..simulation.rhythms import Rhythms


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

    def run(self, task: tuple[int, int]) -> Simulated:
        """Link a pair of sources in this many trials, by this seed."""
        n_trials, seed = task
        cutting, rng = np.random.default_rng(seed).spawn(2)
        band = self.rhythms.band
        supported = survey = None
        with quiet():
            with single_threaded():
                stretch = self.rhythms.stretch(n_trials, cutting)
                epochs, truth = self.link.impose(stretch, self.task, rng)
            session = epochs, truth.stim, truth.v, band.fmin, band.fmax
            if self.alone:
                options = complete(AssessOptions, {"n_bootstrap": 0, "alpha": self.alpha})
                supported = assess_silently(*session, options, rng)[0].supported
            if self.places is not None:
                with collected_warnings():  # only the places' layout matters, so no MRI is missed
                    job = check_session(*session, self.places.mni, self.head, None, self.head)
                survey = job.run()
        return Simulated(supported, survey, truth.positions["effect"])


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
