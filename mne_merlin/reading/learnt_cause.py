"""From a region to the filter of the cause."""

from dataclasses import replace

import numpy as np

from .._isolation import own_info
from ..core.measuring.spectra import Band
from ..core.searching.cause_choice import CauseChoice, training_trials
from ..core.stats import unit
from ..core.threads import single_threaded
from ..head.region import region_filters
from ..inputs import channels, recording
from .request import Request


def with_learnt_cause(request: Request, band: Band) -> tuple[Request, CauseChoice | None]:
    """Fill in ``v`` if the request has a region in its place. That takes a pass over the data."""
    if request.region is None:
        return request, None
    if not np.ptp(request.stim[training_trials(len(request.stim))], axis=0).any():
        raise ValueError(
            "stim is constant in every other pair of trials, on which the cause is chosen. It must "
            "be randomised."
        )
    located = channels.locate(own_info(request.epochs.info), request.info.ch_names)
    covs = recording.covariances(request.epochs, located, band)
    nuisance = request.covariates
    if request.runs is not None:
        nuisance = np.hstack([nuisance, np.eye(request.runs.max() + 1)[request.runs]])
    with single_threaded():
        filters = region_filters(request.region, covs, request.info)
        choice = CauseChoice.of(covs.levels(filters), nuisance)
        best = choice.chosen(request.stim)[0]
    return replace(request, v=unit(filters[best])), choice
