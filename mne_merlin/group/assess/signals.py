"""One session's signal at every place of the study, before any path is estimated."""

from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np

from ...core.linear import residuals, span, zscore
from ...core.searching.search import Search
from ...reading.session import Session
from ...stats.fluctuation import shared_factors
from ...stats.sources import Cause, Sources, separate
from .blending import Blender, Priors
from .cause import clean_cause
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

    cause: Cause
    cause_place: np.ndarray  # MNI, in metres; NaN if it has no pattern
    cause_artefact: bool
    sources: Sources
    halves: np.ndarray | None  # (n_trials, n_sources, 2), if the trials have them
    blends: Blends
    shared: np.ndarray  # (n_trials, n_factors): the fluctuation that all other sources share
    dof: int  # of a link

    @classmethod
    def of(
        cls,
        session: Session,
        search: Search,
        nuisance: np.ndarray,
        head: mne.Forward,
        own_places: SearchGrid,
        places: np.ndarray,
    ) -> "Signals":
        """Separate the session, and blend its candidates at these MNI places."""
        trials = session.trials
        sources = separate(search)
        cause = clean_cause(session, search, sources.cause)
        bank = FilterBank.of(session, sources, cause, head, own_places)
        shared = shared_factors(sources.levels[:, ~sources.own_tissue], trials.stim, nuisance)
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
            cause=cause,
            cause_place=bank.cause_place,
            cause_artefact=bank.cause_artefact,
            sources=sources,
            halves=trials.halves(sources.filters) if trials.has_halves else None,
            blends=blends._replace(levels=blends.levels.swapaxes(0, 1)),
            shared=shared,
            dof=dof,
        )
