"""The table of a recording's sources. Neither the stimulus nor any link has shaped its rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import limits
from ..signals import envelopes
from ..signals.covariances import type_variances
from ..signals.spectra import as_complex, floored_levels
from ..signals.trials import Trials
from ..utils.linear import passed, unit
from ..utils.terms import BRAIN, CAUSE, DELAYED
from .cause import Cause, measure_cause
from .coherent import Coupling, find_coupling
from .kinds import Classifier
from .separation import Separation
from .settings import Settings
from .tissue import Skew, Tissue

_BLOCK_VALUES = 2**17  # coefficients whose envelopes are taken at once, so that they stay in cache


@dataclass(frozen=True)
class Sources:
    """As many sources as the searched channels have rank, strongest first, and the cause."""

    trials: Trials
    settings: Settings
    separation: Separation
    cause: Cause
    filters: np.ndarray  # (n_sources, n_channels), each passing unit variance
    patterns: np.ndarray  # (n_sources, n_channels)
    levels: np.ndarray  # (n_trials, n_sources): log-bandpower
    powers: np.ndarray  # (n_sources,): summed over the channels, whose types count alike
    distances: np.ndarray  # (n_sources,): from the cause, in metres; NaN if none is enforced
    own_tissue: np.ndarray  # (n_sources,): whether each is the cause, or lies beside it
    delayed: np.ndarray  # (n_sources,): whether channels out of step could make it of the cause
    coupled: np.ndarray  # (n_sources,): whether each was separated as one of a coherent pair
    spread: bool  # as in `Coupling`
    tissue: Tissue | None  # None if no distance is enforced
    classify: Classifier

    @classmethod
    def of(
        cls,
        skew: Skew,
        settings: Settings,
        separation: Separation,
        classify: Classifier,
        most_steps: int | None = None,
        unload: bool = False,
    ) -> "Sources":
        """Separate the trials, measure the cause, and say how each source lies to it."""
        trials, (blind, levels) = skew.trials, separation.sources(most_steps)
        order = np.argsort(-_powers(trials, blind @ trials.covs.mean), kind="stable")
        blind, levels = blind[order], levels[:, order]
        coupling = find_coupling(skew, separation, blind, levels, settings.neighbourhood)
        filters, patterns, coupled = _with_pairs(trials, blind, coupling)
        levels = levels if coupling is None else floored_levels(trials.covs.powers(filters))
        cause, likeness = measure_cause(trials, settings, separation, filters, coupling, unload)
        own_tissue, distances = likeness > limits.RELATED_WAVEFORM, np.full(len(filters), np.nan)
        tissue = None
        if cause.pattern is not None and settings.neighbourhood is not None:
            tissue = settings.neighbourhood.around(cause.pattern, trials.covs.mean)
            distances = tissue.distances(patterns)
            own_tissue |= tissue.holds(patterns, distances)
        delayed = skew.explains(patterns) & ~own_tissue
        return cls(
            trials=trials,
            settings=settings,
            separation=separation,
            cause=cause,
            filters=filters,
            patterns=patterns,
            levels=levels,
            powers=_powers(trials, patterns),
            distances=distances,
            own_tissue=own_tissue,
            delayed=delayed,
            coupled=coupled,
            spread=coupling is not None and coupling.spread,
            tissue=tissue,
            classify=classify,
        )

    def __len__(self) -> int:
        return len(self.filters)

    @cached_property
    def artefacts(self) -> list[str | None]:
        """Each source's kind of artefact, or None."""
        return self.classify(self.patterns)

    @cached_property
    def cause_artefact(self) -> str | None:
        """The same, of the cause."""
        return None if self.cause.pattern is None else self.classify(self.cause.pattern[None])[0]

    @cached_property
    def kinds(self) -> np.ndarray:
        """What each source is: `BRAIN`, `CAUSE`, `DELAYED` or a kind of artefact."""
        kinds = np.array([kind or BRAIN for kind in self.artefacts], object)
        kinds[self.delayed], kinds[self.own_tissue] = DELAYED, CAUSE
        return kinds

    @property
    def of_cause(self) -> np.ndarray:
        """Which sources may be nothing but the cause again."""
        return self.own_tissue | self.delayed

    def bystanders(self, row: int) -> np.ndarray:
        """Return which sources are neither the cause's nor the one in this row."""
        return ~self.of_cause & (np.arange(len(self)) != row)

    def match(self, w: np.ndarray) -> tuple[int, float]:
        """Return the source most like a filter's output, and their waveforms' correlation."""
        likeness = passed(self.trials.covs.mean, self.patterns, w)
        return int(likeness.argmax()), min(1.0, float(likeness.max()))

    def beside(self, row: int) -> np.ndarray | None:
        """Return the filters of the sources that share this one's waveform, the cause's first."""
        if not self.coupled[row] or self.own_tissue[row]:
            return None
        rows = np.flatnonzero(self.coupled & (np.arange(len(self)) != row))
        return self.filters[rows[np.argsort(~self.own_tissue[rows], kind="stable")]]

    def halves(self, rows: int | slice) -> np.ndarray | None:
        """Return the log-bandpower in each half of a trial, unless the cause has other halves."""
        trials = self.trials
        if not (trials.shares_band or trials.v is None) or trials.band.n_bins == 1:
            return None
        return trials.band.halves(trials.spectra(self.filters[rows]))

    @property
    def times(self) -> np.ndarray:
        """Those of `courses`. There are none without a waveform, or in too small a window."""
        times = envelopes.common_times(self.trials.band, self.trials.cause_band)
        return times[:0] if self.trials.v is None else times

    @cached_property
    def courses(self) -> np.ndarray:
        """The power within trials, as (n_trials, 1 + n_sources, n_times). The cause comes first."""
        trials, times = self.trials, self.times
        courses = np.empty((len(trials), 1 + len(self), len(times)), np.float32)
        courses[:, 0] = envelopes.power_envelopes(self.cause.spectra, trials.cause_band, times)
        courses[:, 0] /= courses[:, 0].mean() or 1.0
        filters = self.filters.astype(trials.coefs.dtype)
        step = max(1, _BLOCK_VALUES // trials.coefs[0].size)
        for first in range(0, len(trials), step):
            spectra = as_complex(filters @ trials.coefs[first : first + step], np.complex64)
            courses[first : first + step, 1:] = envelopes.power_envelopes(
                spectra, trials.band, times
            )
        return courses

    def whitened_course(self, row: int) -> np.ndarray:
        """Return one source's power within trials, with all frequencies of the band weighed alike.

        A peak in its spectrum would otherwise leave few independent samples, which hides a delay.
        """
        spectra = self.trials.spectra(self.filters[row])
        spectrum = np.mean(np.abs(unit(spectra + 1e-300)) ** 2, axis=0)
        courses = envelopes.power_envelopes(
            spectra / np.sqrt(spectrum), self.trials.band, self.times
        )
        return courses / courses.mean()


def _powers(trials: Trials, patterns: np.ndarray) -> np.ndarray:
    typical = type_variances(np.diag(trials.covs.mean), trials.channel_types)
    return np.sum(patterns**2 / typical, axis=1)


def _with_pairs(
    trials: Trials, blind: np.ndarray, coupling: Coupling | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Put coherent sources in their rows. Return the filters, the patterns, and those rows."""
    filters, coupled = blind.copy(), np.zeros(len(blind), bool)
    if coupling is None:
        return filters, filters @ trials.covs.mean, coupled
    coupled[coupling.replaced] = True
    leaked = filters @ coupling.patterns.T @ coupling.filters  # of the pair, into the others
    filters[~coupled] = trials.covs.standardised((filters - leaked)[~coupled])
    patterns = filters @ trials.covs.mean
    filters[coupling.replaced], patterns[coupling.replaced] = coupling.filters, coupling.patterns
    return filters, patterns, coupled
