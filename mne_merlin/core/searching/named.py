"""Find the source that a target names. No link to the cause has a say in that."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import limits
from ..geometry.dipoles import DipoleGrid
from ..geometry.site import Site
from ..linear import cosine, f_test, passed
from ..measuring.space import data_space, type_variances
from ..measuring.trials import Trials


class Named(NamedTuple):
    """One of the separated sources."""

    row: int
    n_rivals: int  # the sources among which the stimulus chose it, itself included


@dataclass(frozen=True)
class Target:
    """An effect that was named in advance. Arrays cover the session's channels."""

    words: str
    site: Site | None = None
    pattern: np.ndarray | None = None  # NaN on the channels that it lacks
    filter: np.ndarray | None = None
    marks: np.ndarray | None = None  # of the trials in which a study found it

    def among(
        self, patterns: np.ndarray, levels: np.ndarray, own_tissue: np.ndarray, trials: Trials
    ) -> Named | None:
        """Return the source that it names, or None if nothing lies there."""
        if self.filter is not None:
            likeness = passed(trials.covs.mean, patterns, self.filter)
            return _best(likeness, likeness >= limits.SAME_WAVEFORM)
        there = (
            np.zeros(len(patterns), bool)
            if self.site is None
            else self.site.makes(patterns, limits.REACH)
        )
        if self.pattern is not None:
            # Under another cap or in another head, it is only known by its place and its look.
            on_scalp, likeness = _likeness(self.pattern, patterns, trials)
            return _best(
                likeness,
                (likeness >= limits.SAME_WAVEFORM) | (there & (on_scalp >= limits.SAME_WAVEFORM)),
            )
        assert self.site is not None
        # The cause responds more than any effect, so it is taken only where it lies nearest.
        nearest = np.where(there, self.site.distances(patterns), np.inf).argmin()
        there = there & (own_tissue == own_tissue[nearest])
        named = _best(f_test(levels, trials.stim, trials.covariates).statistic, there)
        return named and named._replace(n_rivals=int(there.sum()))

    def places(self, grid: DipoleGrid, trials: Trials) -> np.ndarray:
        """Return its positions, in rows. A filter lies at its pattern's dipole."""
        if self.site is not None:
            return self.site.points
        return grid.fit((trials.covs.mean @ self.own_filter(trials))[None]).positions

    def own_filter(self, trials: Trials) -> np.ndarray:
        """Return the minimum-variance filter for its own field, to show where nothing was found."""
        if self.filter is not None:
            return self.filter
        if self.pattern is not None:
            mixer, field = _on_shared_channels(self.pattern, trials)
        else:
            assert self.site is not None
            grid = self.site.grid
            nearest = np.linalg.norm(grid.positions - self.site.centre, axis=1).argmin()
            mixer, field = grid.mixer, grid.bases[nearest, -1]
        whitener = _whitener(mixer, trials)
        return field @ whitener @ whitener.T @ mixer


def _best(scores: np.ndarray, eligible: np.ndarray) -> Named | None:
    return Named(int(np.where(eligible, scores, -1).argmax()), 1) if eligible.any() else None


def _likeness(
    pattern: np.ndarray, patterns: np.ndarray, trials: Trials
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cosines with the pattern: as it looks, and whitened, as its waveform would be."""
    mixer, field = _on_shared_channels(pattern, trials)
    fields, whitener = patterns @ mixer.T, _whitener(mixer, trials)
    with np.errstate(invalid="ignore"):  # a source may lie on other channels alone
        cosines = cosine(fields, field), cosine(fields @ whitener, field @ whitener)
    return np.nan_to_num(cosines[0]), np.nan_to_num(cosines[1])


def _on_shared_channels(pattern: np.ndarray, trials: Trials) -> tuple[np.ndarray, np.ndarray]:
    """Return a map to the channels that it has, scaled and free of a reference, and its image."""
    shared, types = np.isfinite(pattern), trials.channel_types
    eeg = 1.0 * (shared & (types == "eeg"))
    centring = np.eye(len(pattern)) - np.outer(eeg, eeg) / max(eeg.sum(), 1)
    mixer = (centring / np.sqrt(type_variances(np.diag(trials.covs.mean), types)))[shared]
    return mixer, mixer @ np.nan_to_num(pattern)


def _whitener(mixer: np.ndarray, trials: Trials) -> np.ndarray:
    cov = mixer @ trials.covs.mean @ mixer.T
    return data_space(cov, np.zeros(len(cov)), np.arange(len(cov)), None).whitener
