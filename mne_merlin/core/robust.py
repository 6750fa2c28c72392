"""The default method: propose single sources, pick by the objective, and finish on the sphere."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .bandpower import CovarianceModel
from .candidate import Design, tensor
from .neighbourhood import Neighbourhood
from .objectives import score
from .separation import Sources, WhiteTrials
from .settings import Settings, Solution
from .solver import maximise, restate
from .space import Space, complement
from .stats import residuals, stimulus_axis, unit, zscore
from .trials import Trials
from .unmixing import unmix

_CAUSE_STEPS = 2
_SOURCE_STEPS = 6
_SAME_SOURCE = 0.5  # waveform correlation above which a proposal is a known source again
_MAX_OVERLAP = 0.25  # waveform correlation that the effect may keep with a known source
_SMOOTHING = 0.05


class _Choice(NamedTuple):
    """A proposed source, in whitened coordinates."""

    filter: np.ndarray
    pattern: np.ndarray
    avoid: np.ndarray  # rows to which its filter stays orthogonal


def search(trials: Trials, space: Space, settings: Settings, n_effects: int) -> list[Solution]:
    """Return the filters of distinct effects, best first."""
    white = WhiteTrials(trials.covs, space.whitener)
    known, cause = _locate_cause(trials, white, settings)
    design = Design(trials.stim, cause, trials.covariates, settings, white.weights)
    model = CovarianceModel(trials, white.covs, white.whitener, design)
    targets = _targets(white, model)
    cov = white.covs.mean(axis=0)
    surroundings = _Surroundings(trials, white, known, settings.neighbourhood)
    solutions = []
    for _ in range(n_effects):
        choice = _choose(white, model, _starts(trials, white, model, targets, known), known)
        found, pattern = _finish(white, model, *choice)
        pattern = _limit_overlap(pattern, known)
        if surroundings.hold(np.array([choice.pattern, pattern])).any() and (
            beyond := surroundings.choose_beyond(model, known)
        ):
            found, pattern = _finish(white, model, *beyond)
            pattern = _limit_overlap(pattern, known)
        # The pattern's minimum-variance filter, so that the covariance times it is the pattern.
        x = np.linalg.solve(cov, pattern)
        if settings.cause_pattern is not None:
            null = np.linalg.solve(cov, known[0])
            x -= null * (known[0] @ x) / (known[0] @ null)
        solutions.append(restate(found, white.whitener @ x, score(model(tensor(x))[0])))
        known = np.vstack([known, pattern])
    return solutions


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
    if settings.search is not None:  # v sees more channels than this filter does
        return source.patterns, trials.cause
    return source.patterns, white.log_amplitudes(source.filters)[0]


class _Surroundings:
    """The cause's own tissue, and the sources beyond it, in whitened coordinates."""

    def __init__(
        self, trials: Trials, white: WhiteTrials, cause: np.ndarray, near: Neighbourhood | None
    ) -> None:
        self._white, self._tissue = white, None
        if near is not None and len(cause):
            self._to_channels = white.colouring(trials.covs)
            self._tissue = near.around(cause[0] @ self._to_channels, trials.covs.mean(axis=0))

    def hold(self, patterns: np.ndarray) -> np.ndarray:
        """Return which patterns come from the cause's own tissue."""
        if self._tissue is None:
            return np.zeros(len(patterns), bool)
        return self._tissue.holds(patterns @ self._to_channels)

    @cached_property
    def _sources(self) -> Sources:
        filters = unmix(self._white.covs)
        return Sources(unit(filters), unit(np.linalg.inv(filters).T))

    def choose_beyond(self, model: CovarianceModel, known: np.ndarray) -> _Choice | None:
        """Return the best new source outside the tissue, if there is one.

        A patch and its effect rise and fall together, so one start at a time often mixes them.
        Separating all sources at once is slower, but keeps them apart.
        """
        filters, patterns = self._sources.filters, self._sources.patterns
        new, inside = _are_new(patterns, known), self.hold(patterns)
        allowed = np.flatnonzero(new & ~inside)
        if not len(allowed):
            return None
        best = allowed[_scores(model, filters[allowed]).argmax()]
        kept_out = np.vstack([known, patterns[new & inside]])[: len(filters) - 1]
        return _holding(filters[best], patterns[best], kept_out)


def _holding(w: np.ndarray, pattern: np.ndarray, others: np.ndarray) -> _Choice:
    """Hold the filter's gain on other sources, so that the objective cannot mix them in."""
    return _Choice(w, pattern, others - np.outer(others @ w, w))


def _are_new(patterns: np.ndarray, known: np.ndarray) -> np.ndarray:
    return np.abs(patterns @ known.T).max(axis=1, initial=0) < _SAME_SOURCE


def _scores(model: CovarianceModel, filters: np.ndarray) -> np.ndarray:
    values = [score(model(tensor(x))[0]).item() for x in filters]
    return np.nan_to_num(values, nan=-np.inf)


def _starts(
    trials: Trials,
    white: WhiteTrials,
    model: CovarianceModel,
    targets: list[tuple[np.ndarray, int]],
    known: np.ndarray,
) -> np.ndarray:
    """Return the directions from which to look for a new source."""
    starts = white.starts(targets, known)
    if model.design.settings.objective != "bp+":
        return starts
    # A lagged source shows in the imaginary cross-spectrum.
    lagged = (white.weights @ trials.lagged) @ white.whitener
    return np.vstack([starts, unit(lagged)]) if lagged.any() else starts


def _targets(white: WhiteTrials, model: CovarianceModel) -> list[tuple[np.ndarray, int]]:
    """Return per-trial values that an effect's power may follow, and the starts each one gets."""
    design, settings = model.design, model.design.settings
    cause, stim = design.cause.numpy(), design.stim.numpy()
    moved = stimulus_axis(stim, cause)
    many, few = settings.n_starts - settings.n_starts // 3, settings.n_starts // 3
    targets = [(cause + 0.5 * moved * np.sign(moved @ cause), many), (residuals(cause, stim), few)]
    if settings.objective not in ("bp", "bp+"):
        bend = zscore(residuals(np.abs(cause), cause))
        targets += [(bend, many), (residuals(np.sin(2 * cause), cause), few)]
    if callable(settings.objective):  # ask the objective itself which trials should be loud
        probe = model(tensor(unit(np.ones(white.covs.shape[1]))))[0]
        effect = probe.effect.requires_grad_()
        value = score(replace(probe, effect=effect))
        if value.requires_grad:
            targets.append((torch.autograd.grad(value, effect)[0].nan_to_num().numpy(), many))
    return targets


def _choose(
    white: WhiteTrials, model: CovarianceModel, starts: np.ndarray, known: np.ndarray
) -> _Choice:
    """Return the best new source."""
    if model.design.settings.separation:
        sources = white.separate(starts, _SOURCE_STEPS)
        new = _are_new(sources.patterns, known)
        if new.any():
            index = np.flatnonzero(new)[_scores(model, sources.filters[new]).argmax()]
            return _holding(sources.filters[index], sources.patterns[index], known)
    start = starts[_scores(model, starts).argmax()]
    return _Choice(start, start, known)


def _finish(
    white: WhiteTrials,
    model: CovarianceModel,
    start: np.ndarray,
    pattern: np.ndarray,
    avoid: np.ndarray,
) -> tuple[Solution, np.ndarray]:
    """Maximise the objective plus the separation likelihood, and return the pattern too.

    With the background's weights held fixed, the likelihood's best pattern is inv(R) w, and on the
    sphere w' inv(R) w = 1 all that remains of the likelihood is the mean log-bandpower.
    """
    settings = model.design.settings
    to_pattern = np.eye(len(start))
    if settings.separation:
        to_pattern = np.linalg.inv(white.background_precision(pattern))
    free = complement(avoid)
    variances, axes = np.linalg.eigh(free.T @ to_pattern @ free)
    basis = free @ axes / np.sqrt(variances)
    to_filter, origin = tensor(basis), unit(basis.T @ to_pattern @ start)
    offset = white.log_amplitudes((basis @ origin)[None]).mean()

    def objective(point: Tensor) -> Tensor:
        candidate, level = model(to_filter @ point, _SMOOTHING)
        # The likelihood is counted from 1 at the start, which gives `tol` a scale to work on.
        return score(candidate) + settings.separation * (1 - 2 * (level.mean() - offset))

    found = maximise(objective, origin, settings.max_iter, settings.tol)
    return found, unit(to_pattern @ basis @ found.point)


def _limit_overlap(pattern: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Take out of a pattern what it shares with known sources beyond the allowed overlap."""
    for other in known:
        overlap = other @ pattern
        if abs(overlap) > _MAX_OVERLAP:
            own = unit(pattern - overlap * other)
            pattern = np.sqrt(1 - _MAX_OVERLAP**2) * own + np.sign(overlap) * _MAX_OVERLAP * other
    return pattern
