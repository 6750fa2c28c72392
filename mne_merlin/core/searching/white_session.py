"""All that the robust search knows of a session, worked out once for it and its resamples."""

from dataclasses import dataclass, replace

import numpy as np

from ... import limits
from ..geometry.neighbourhood import Tissue
from ..linear import unit
from ..measuring.skew import Skew
from ..measuring.space import Whitening
from ..measuring.trials import Trials
from ..separating.coupling import Coupling
from ..separating.single import WhiteSources, WhiteTrials
from .settings import Settings, Solution

SOURCE_STEPS = 6  # of separation from a start: enough to tell the sources apart by their scores
_CAUSE_STEPS = 2  # for v, which starts near its source


@dataclass(frozen=True)
class WhiteSession:
    """Whitened trials, with the cause's place among them."""

    white: WhiteTrials
    stim: np.ndarray
    covariates: np.ndarray
    cause: np.ndarray  # its best estimate in each trial
    lagged: np.ndarray | None  # as from `Trials.unit_lagged`
    cause_pattern: np.ndarray  # whitened, in one row; no row if it has none
    colouring: np.ndarray  # takes whitened patterns, in rows, to the channels
    tissue: Tissue | None  # None if nothing is passed over
    coupled: WhiteSources | None = None  # the cause, and the sources that share its waveform
    spread: bool = False  # as in `Coupling`

    @classmethod
    def of(cls, skew: Skew, whitening: Whitening, settings: Settings) -> "WhiteSession":
        """Whiten the trials, and find the cause."""
        trials = skew.trials
        white = WhiteTrials.of(trials.covs, *whitening)
        pattern, cause = _locate_cause(trials, white, settings)
        colouring = white.whitener.T @ trials.covs.weighted_mean(1 / white.loudness)
        tissue = None
        if settings.neighbourhood is not None and len(pattern):
            tissue = settings.neighbourhood.around(pattern[0] @ colouring, skew)
        return cls(
            white=white,
            stim=trials.stim,
            covariates=trials.covariates,
            cause=cause,
            lagged=trials.unit_lagged(),
            cause_pattern=pattern,
            colouring=colouring,
            tissue=tissue,
        )

    def with_coupling(
        self, coupling: Coupling, trials: Trials, settings: Settings
    ) -> "WhiteSession":
        """Add the cause's partners. Separated from them, the cause is known better too."""
        white = self.white
        coupled = WhiteSources(
            unit(coupling.filters @ self.colouring.T), unit(coupling.patterns @ white.whitener)
        )
        session = replace(self, coupled=coupled, spread=coupling.spread)
        if settings.cause_pattern is not None or not trials.shares_band:
            return session
        pattern = coupled.patterns[:1]
        return replace(
            session,
            cause=trials.covs.levels(coupling.filters[0])
            if settings.search is None
            else self.cause,
            cause_pattern=pattern,
            tissue=self.tissue and replace(self.tissue, cause_pattern=coupling.patterns[0]),
        )

    def __getitem__(self, index: np.ndarray) -> "WhiteSession":
        """Return a resample of the trials. The cause stays where all of them put it."""
        return replace(
            self,
            white=self.white[index],
            stim=self.stim[index],
            covariates=self.covariates[index],
            cause=self.cause[index],
            lagged=None if self.lagged is None else self.lagged[index],
        )

    @property
    def cov(self) -> np.ndarray:
        """The channels' mean covariance, as far as the whitener sees."""
        return self.colouring.T @ self.white.covs.mean @ self.colouring

    def follow(self, solution: Solution) -> Solution:
        """Separate a source anew in these trials. One of a coherent pair keeps its filter."""
        if solution.beside is not None:
            return solution
        white = self.white
        pattern = white.separate((self.colouring @ solution.point)[None], SOURCE_STEPS).patterns[0]
        return replace(solution, point=white.whitener @ np.linalg.solve(white.covs.mean, pattern))

    def too_near(self, patterns: np.ndarray) -> np.ndarray:
        """Return which whitened patterns come from the cause's own tissue."""
        if self.tissue is None:
            return np.zeros(len(patterns), bool)
        return self.tissue.holds(patterns @ self.colouring)


def _locate_cause(
    trials: Trials, white: WhiteTrials, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cause's whitened pattern as a row, if it has one, and its best estimate."""
    pattern = settings.cause_pattern
    if pattern is None:
        pattern = (1 / white.loudness) @ trials.cause_covs
    row = (pattern @ white.whitener)[None]
    if not row.any():
        return row[:0], trials.cause
    if settings.cause_pattern is not None or not trials.shares_band:
        return unit(row), trials.cause
    # A beamformer passes background as well, which blurs both the pattern and the power.
    source = white.separate(row, _CAUSE_STEPS)
    if (
        abs(source.patterns[0] @ unit(row[0])) < limits.SAME_WAVEFORM
    ):  # those steps found another source
        return unit(row), trials.cause
    if settings.search is not None:  # v sees more channels than this filter does
        return source.patterns, trials.cause
    return source.patterns, trials.covs.levels(white.whitener @ source.filters[0])
