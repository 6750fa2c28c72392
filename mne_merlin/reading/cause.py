"""From the place of the cause to its filter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checking.filters import LOADINGS
from ..core.geometry.site import Site
from ..core.measuring.measure import Summary
from ..core.measuring.space import type_variances
from ..core.searching.cause_choice import Candidates, CauseChoice
from ..core.separating.blind import Blind
from ..core.threads import single_threaded
from ..head.region import region_filters
from .request import Request


@dataclass(frozen=True)
class Look:
    """A look at the cause's place, in the cause's band."""

    v: np.ndarray  # the filter that was given, or a region's first beamformer
    blind: Blind
    choice: CauseChoice
    adapts: bool  # whether the choice is followed, or only reported

    @classmethod
    def at(cls, request: Request, summary: Summary) -> "Look":
        """Compare the request's filter with the sources at its place, in the cause's band."""
        assert request.grid is not None
        types, cov = np.array(request.info.get_channel_types()), summary.covs.mean
        with single_threaded():
            blind = Blind.of(summary, types)
            if request.region is not None:
                given = region_filters(request.region, cov, request.heads)
            else:
                given = np.array([request.v])
            site = request.site or Site.of_field(request.grid, _fields(given[0], cov, types))
            design = request.stim, _nuisance(request)
            candidates = Candidates(site, given, blind, *design, brief=not request.adapts)
            choice = candidates.choose(request.region is None)
        return cls(given[0], blind, choice, request.adapts)

    @property
    def filter(self) -> np.ndarray:
        """The cause's filter, with the sign and the size of output that ``v`` has."""
        if self.choice.source is None:
            return self.v
        w, cov = self.choice.source.filter, self.blind.covs.mean
        return w * np.copysign(np.sqrt(self.v @ cov @ self.v), w @ cov @ self.v)

    @property
    def held_out_change(self) -> np.ndarray:
        """What takes each trial's log-bandpower through `filter` to the one that is tested."""
        if self.choice.source is None or not self.adapts:
            return np.zeros(len(self.blind.covs))
        change = self.choice.source.level - self.blind.covs.levels(self.filter)
        return change - change.mean()

    @property
    def doubts(self) -> list[str]:
        """The keys of what may be wrong with the cause, as in `objections.FAULTS`."""
        choice = self.choice
        if self.adapts:
            single = choice.is_source and not choice.replaces
            holds = {"elsewhere": choice.elsewhere, "faint": choice.responds_around or not single}
        else:
            holds = {"missed": choice.misses, "faint": not choice.is_source}
        return [key for key, does in holds.items() if does]

    @property
    def warnings(self) -> list[str]:
        """Say so if a filter that is taken as it is misses the source at its place."""
        if "missed" not in self.doubts:
            return []
        return [
            "v misses a source at its place that responds to the stimulus: their waveforms "
            f"correlate only {self.choice.likeness:.2f}. A beamformer cancels its source when the "
            "head model is slightly wrong. Unless v defines the cause, as in neurofeedback, pass "
            "the Beamformer itself with adapt=True, or a CauseRegion."
        ]

    def describe(self, request: Request) -> dict[str, Any]:
        """Return what a result records of the choice."""
        if not self.adapts:
            return {}
        record: dict[str, Any] = {"n_causes": self.choice.rivals.shape[1]}
        if request.region is not None:
            return record | {"cause_from": "region"}
        if not self.choice.replaces:
            return record | {"cause_from": "beamformer"}
        return record | {"cause_from": "source", "cause_likeness": self.choice.likeness}


def _fields(w: np.ndarray, cov: np.ndarray, types: np.ndarray) -> np.ndarray:
    """Return the lead fields for which ``w`` would be the beamformer, by its loading."""
    return cov @ w + np.outer(LOADINGS, type_variances(np.diag(cov), types) * w)


def _nuisance(request: Request) -> np.ndarray:
    runs = np.zeros(len(request.stim), int) if request.runs is None else request.runs
    return np.hstack([np.eye(runs.max() + 1)[runs], request.covariates])
