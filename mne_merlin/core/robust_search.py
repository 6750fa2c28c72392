"""The default method: propose single sources, pick by the objective, and finish on the sphere."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import torch
from torch import Tensor

from .bandpower import CovarianceModel
from .candidate import Design, tensor
from .choice import Surroundings, from_starts
from .objectives import scorer
from .separation import Sources, WhiteTrials
from .settings import Settings, Solution
from .solver import maximise, restate
from .space import Space, complement
from .stats import residuals, stimulus_axis, unit, zscore
from .trials import Trials
from .unmixing import unmix

_CAUSE_STEPS = 2
_MAX_OVERLAP = 0.25  # waveform correlation that the effect may keep with a known source
_SMOOTHING = 0.05


def search(trials: Trials, space: Space, settings: Settings, n_effects: int) -> list[Solution]:
    """Return the filters of distinct effects, best first."""
    white = WhiteTrials(trials.covs, space.whitener)
    all_sources = cache(partial(_all_sources, white))  # slow, and so only made where it is needed
    known, cause = _locate_cause(trials, white, settings)
    design = Design(trials.stim, cause, trials.covariates, white.weights)
    model = CovarianceModel(trials, white.covs, white.whitener, design)
    model.score, model.options = scorer(settings.options), settings.options
    targets = _targets(white, model)
    cov = white.covs.mean(axis=0)
    surroundings = Surroundings(trials, white, known, settings.neighbourhood)
    solutions = []
    for _ in range(n_effects):
        choice = from_starts(white, model, _starts(trials, white, model, targets, known), known)
        found, pattern = _finish(white, model, *choice)
        pattern = _limit_overlap(pattern, known)
        # A patch and its effect rise and fall together, so one start at a time often mixes them.
        too_near = surroundings.hold(np.array([choice.pattern, pattern])).any()
        if too_near and (other := surroundings.best_beyond(model, all_sources(), known)):
            found, pattern = _finish(white, model, *other)
            pattern = _limit_overlap(pattern, known)
        # The pattern's minimum-variance filter, so that the covariance times it is the pattern.
        x = np.linalg.solve(cov, pattern)
        if settings.cause_pattern is not None:
            null = np.linalg.solve(cov, known[0])
            x -= null * (known[0] @ x) / (known[0] @ null)
        solutions.append(restate(found, white.whitener @ x, model.score(model(tensor(x))[0])))
        known = np.vstack([known, pattern])
    return solutions


def _all_sources(white: WhiteTrials) -> Sources:
    filters = unmix(white.covs)
    return Sources(unit(filters), unit(np.linalg.inv(filters).T))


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


def _starts(
    trials: Trials,
    white: WhiteTrials,
    model: CovarianceModel,
    targets: list[tuple[np.ndarray, int]],
    known: np.ndarray,
) -> np.ndarray:
    """Return the directions from which to look for a new source."""
    starts = white.starts(targets, known)
    if model.options["objective"] != "bp+":
        return starts
    # A lagged source shows in the imaginary cross-spectrum.
    lagged = (white.weights @ trials.lagged) @ white.whitener
    return np.vstack([starts, unit(lagged)]) if lagged.any() else starts


def _targets(white: WhiteTrials, model: CovarianceModel) -> list[tuple[np.ndarray, int]]:
    """Return per-trial values that an effect's power may follow, and the starts each one gets."""
    design, options = model.design, model.options
    cause, stim = design.cause.numpy(), design.stim.numpy()
    moved = stimulus_axis(stim, cause)
    many, few = options["n_starts"] - options["n_starts"] // 3, options["n_starts"] // 3
    targets = [(cause + 0.5 * moved * np.sign(moved @ cause), many), (residuals(cause, stim), few)]
    if options["objective"] not in ("bp", "bp+"):
        bend = zscore(residuals(np.abs(cause), cause))
        targets += [(bend, many), (residuals(np.sin(2 * cause), cause), few)]
    if callable(options["objective"]):  # ask the objective itself which trials should be loud
        probe = model(tensor(unit(np.ones(white.covs.shape[1]))))[0]
        effect = probe.effect.requires_grad_()
        value = model.score(replace(probe, effect=effect))
        if value.requires_grad:
            targets.append((torch.autograd.grad(value, effect)[0].nan_to_num().numpy(), many))
    return targets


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
    options = model.options
    to_pattern = np.eye(len(start))
    if options["separation"]:
        to_pattern = np.linalg.inv(white.background_precision(pattern))
    free = complement(avoid)
    variances, axes = np.linalg.eigh(free.T @ to_pattern @ free)
    basis = free @ axes / np.sqrt(variances)
    to_filter, origin = tensor(basis), unit(basis.T @ to_pattern @ start)
    offset = white.log_amplitudes((basis @ origin)[None]).mean()

    def objective(point: Tensor) -> Tensor:
        candidate, level = model(to_filter @ point, _SMOOTHING)
        # The likelihood is counted from 1 at the start, which gives `tol` a scale to work on.
        return model.score(candidate) + options["separation"] * (1 - 2 * (level.mean() - offset))

    found = maximise(objective, origin, options["max_iter"], options["tol"])
    return found, unit(to_pattern @ basis @ found.point)


def _limit_overlap(pattern: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Take out of a pattern what it shares with known sources beyond the allowed overlap."""
    for other in known:
        overlap = other @ pattern
        if abs(overlap) > _MAX_OVERLAP:
            own = unit(pattern - overlap * other)
            pattern = np.sqrt(1 - _MAX_OVERLAP**2) * own + np.sign(overlap) * _MAX_OVERLAP * other
    return pattern
