"""One session's signal at every place of the study, before any path is estimated."""

from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np

from ...core.linear import residuals, span, zscore
from ...reading.session import Session
from ...stats.design import Design
from ...stats.links import Links, shared_factors
from .blending import Blender, Priors
from .filter_bank import FilterBank
from .search_grid import SearchGrid

SIGNS = (1, -1)  # of the link from the cause to the effect: the first axis of every map


class Blends(NamedTuple):
    """Maps of shape (n_signs, n_places), and what each place is led by."""

    levels: np.ndarray  # standardised, with the trials on a first axis
    units: np.ndarray  # the log amplitude that 1 stands for
    offset: np.ndarray  # from each place to what is blended there, in metres, on a last axis
    source: np.ndarray  # as in `Identities`
    tissue: np.ndarray
    artefact: np.ndarray


@dataclass(frozen=True)
class Signals:
    """The cause, the separated sources and the blends of one session."""

    links: Links
    cause_place: np.ndarray  # MNI, in metres; NaN if it has no pattern
    cause_artefact: bool
    blends: Blends
    shared: np.ndarray  # (n_trials, n_factors): the fluctuation that all other sources share
    dof: int  # of a link

    @classmethod
    def of(
        cls,
        session: Session,
        design: Design,
        head: mne.Forward,
        own_places: SearchGrid,
        places: np.ndarray,
    ) -> "Signals":
        """Separate the session, and blend its candidates at these MNI places."""
        trials, nuisance = session.trials, design.adjustment
        sources = session.sources(unload=True)
        cause, bank = sources.cause, FilterBank.of(session, sources, head, own_places)
        shared = shared_factors(sources.levels[:, ~sources.of_cause], trials.stim, nuisance)
        dof = len(trials) - span(trials.stim, nuisance, shared).shape[1] - 1

        priors = Priors.of(bank.own_places, bank.dipoles, places)
        levels = residuals(bank.levels(session), nuisance)
        blender = Blender.of(levels, zscore(residuals(cause.level, nuisance)), dof, priors)
        by_sign = []
        for sign in SIGNS:
            orientations, leaders = blender.leaders(sign)
            identities = bank.identities(orientations, trials.covs.mean)
            maps = blender.blend(sign), blender.units(sign), blender.offsets(sign)
            by_sign.append((*maps, *(each[leaders] for each in identities)))
        blends = Blends(*map(np.array, zip(*by_sign)))
        return cls(
            links=Links(sources, design),
            cause_place=bank.cause_place,
            cause_artefact=bank.cause_artefact,
            blends=blends._replace(levels=blends.levels.swapaxes(0, 1)),
            shared=shared,
            dof=dof,
        )
