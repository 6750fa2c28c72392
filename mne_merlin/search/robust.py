"""The default method: start from the source that the table puts first, and climb the objective."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
import torch
from torch import Tensor

from .. import limits
from ..inputs.options import Options
from ..signals.covariances import (
    MAX_DOUBLES,
    Covariances,
    Packed,
    complement,
    solve_definite,
    upper_inverse,
)
from ..stats.links import Links
from ..utils.linear import residuals, unit, zscore
from ..utils.terms import BRAIN, CAUSE
from .candidate import CovarianceModel, Design, log_star, tensor
from .objectives import Score, lag_gain, scorer
from .solution import Solution
from .solver import maximise, restate

# --- Separate single sources from whitened trial covariances.
# A source whose waveform is uncorrelated with the rest of the data within every trial, and whose
# power changes between trials, has a filter w and a pattern a that maximise the Gaussian likelihood
#
#     2 log|w'a| - mean log(w' K_i w) - mean log(a' inv(K_i) a).
#
# Unlike the MERLiN contrast, which sees one number per trial, this uses every Fourier coefficient.

_SHRINKAGE = 0.3  # a trial's covariance is too noisy to invert as it is
_LOUD = 1.3  # trials louder than this many times the median count for less
_MAX_SETTLING, _MEMORY, _LONGEST_LEAP = 25, 5, 0.05  # steps, those that are mixed, and radians
_SETTLED = 30  # the last step, in square roots of the machine's precision
_LOST_DIRECTION = 0.01  # of its variance: with less left, the whitener no longer serves


@dataclass(frozen=True)
class WhiteSources:
    """Separated sources, one per row, in whitened coordinates."""

    filters: np.ndarray
    patterns: np.ndarray

    def are_new(self, known: np.ndarray) -> np.ndarray:
        """Return which are none of the known patterns."""
        return np.abs(self.patterns @ known.T).max(axis=1, initial=0) < limits.SAME_WAVEFORM


@dataclass(frozen=True)
class WhiteTrials:
    """Trial covariances, whitened so that no loud trial dominates, and their inverses."""

    whitener: np.ndarray  # (n_channels, rank)
    loudness: np.ndarray  # (n_trials,)
    covs: Packed
    precisions: Packed  # each times its trial's loudness
    variability: np.ndarray  # (rank, rank): how much each direction's precision varies over trials

    @classmethod
    def of(cls, covs: Covariances, whitener: np.ndarray, loudness: np.ndarray) -> "WhiteTrials":
        """Whiten and invert every trial."""
        n_trials, rank = len(covs), whitener.shape[1]
        dtype = np.float64 if n_trials * rank**2 <= MAX_DOUBLES else np.float32
        white, precisions = Packed.empty(n_trials, rank, dtype), Packed.empty(n_trials, rank, dtype)
        loading, squares = np.diag(np.full(rank, _SHRINKAGE, dtype)), np.zeros((rank, rank))
        for index, factor in enumerate(covs.factors):
            factor = (factor @ whitener).astype(dtype)
            cov = factor.T @ factor
            white.store(index, cov)
            precisions.store(index, upper_inverse(cov / dtype(loudness[index]) + loading))
            precision = precisions.matrix(index)
            squares += precision.T @ precision
        mean = precisions.mean
        return cls(whitener, loudness, white, precisions, squares / n_trials - mean @ mean)

    def __getitem__(self, index: np.ndarray) -> "WhiteTrials":
        """Return a resample, in the coordinates of all trials."""
        chosen = {name: getattr(self, name)[index] for name in ("loudness", "covs", "precisions")}
        return replace(self, **chosen)

    @cached_property
    def weights(self) -> np.ndarray:
        """How much each trial counts."""
        return np.minimum(1, _LOUD * np.median(self.loudness) / self.loudness) ** 2

    def spans_its_space(self) -> bool:
        """Return whether every direction still varies, which in a resample it may not."""
        shifted = self.covs.mean - _LOST_DIRECTION * np.eye(self.covs.size)
        return not scipy.linalg.lapack.dpotrf(shifted)[1]

    def separate(self, patterns: np.ndarray, n_steps: int) -> WhiteSources:
        """Move patterns towards the nearest single sources, by alternating exact updates."""
        filters = patterns = unit(patterns)
        for _ in range(n_steps):
            filters = unit(solve_definite(_balanced_means(self.covs, filters), patterns))
            patterns = unit(solve_definite(_balanced_means(self.precisions, patterns), filters))
        return WhiteSources(filters, patterns)

    def settle(self, pattern: np.ndarray) -> WhiteSources:
        """Separate one source until it no longer shows where it started, by Anderson's mixing."""
        tolerance = min(1e-3, np.sqrt(np.finfo(self.covs.values.dtype).eps) * _SETTLED)
        images, steps = [], []
        for _ in range(_MAX_SETTLING):
            found = self.separate(pattern[None], 1)
            images.append(found.patterns[0])
            steps.append(images[-1] - pattern)
            if np.linalg.norm(steps[-1]) < tolerance:
                break
            recent, changes = np.array(images[-_MEMORY:]), np.diff(steps[-_MEMORY:], axis=0)
            weights = np.linalg.lstsq(changes.T, steps[-1])[0]
            leap = weights @ np.diff(recent, axis=0)
            pattern = unit(images[-1] - leap / max(1, np.linalg.norm(leap) / _LONGEST_LEAP))
        return found

    def background_precision(self, pattern: np.ndarray) -> np.ndarray:
        """Return the matrix R by which a filter w near this source has the pattern inv(R) w."""
        return _balanced_means(self.precisions, pattern[None])[0].astype(float)

    def steady_basis(self, excluded: np.ndarray) -> np.ndarray:
        """Return a basis of all that is orthogonal to the rows, in which precisions vary alike.

        In any other, a muscle that varies much outdoes a faint source that follows closely.
        """
        basis = complement(excluded)
        variances, axes = np.linalg.eigh(basis.T @ self.variability @ basis)
        # Applied on both sides, this divides by a standard deviation, which gives a correlation.
        return basis @ axes / np.maximum(variances, 1e-12) ** 0.25

    def starts(self, targets: list[tuple[np.ndarray, int]], basis: np.ndarray) -> np.ndarray:
        """Return, for each (target, count), the directions whose power follows it most closely.

        Precisions are bounded, so a burst in one trial cannot win as it would with covariances.
        """
        weights, found = self.weights, []
        for target, count in targets:
            trend = self.precisions.sums(weights * (target - np.average(target, weights=weights)))
            strengths, directions = np.linalg.eigh(basis.T @ trend @ basis)
            strongest = np.argsort(-np.abs(strengths))[:count]
            found.append((basis @ directions[:, strongest]).T)
        return unit(np.vstack(found))


def _balanced_means(stack: Packed, vectors: np.ndarray) -> np.ndarray:
    """Return, for each row x, the mean of M / (x' M x) over the matrices M."""
    sizes = stack.quadratic(vectors)
    least = np.sqrt(np.finfo(sizes.dtype).eps) * sizes.mean(axis=1, keepdims=True)
    return stack.sums(1 / np.maximum(sizes, least) / sizes.shape[1])


# --- The objective as the robust method sees it: as a function of whitened filters.

_SMOOTHING = 0.05  # wider than for the paper's method, since the likelihood fixes the optimum


@dataclass(frozen=True)
class WhiteObjective:
    """Scores whitened filters, and climbs from one. Most refits need neither."""

    white: WhiteTrials
    columns: tuple[np.ndarray, np.ndarray, np.ndarray]  # the stimulus, the cause, the covariates
    lagged: np.ndarray | None
    _options: Options

    @cached_property
    def design(self) -> Design:
        """What does not depend on the filter."""
        return Design(*self.columns, self.white.weights)

    @cached_property
    def _model(self) -> CovarianceModel:
        return CovarianceModel(self.white.covs, self.white.whitener, self.lagged, self.design)

    @cached_property
    def _score(self) -> Score:
        return scorer(self._options)

    def value(self, x: np.ndarray) -> Tensor:
        """Return the exact objective of one filter."""
        return self._score(self._model(tensor(x))[0])

    def values(self, filters: np.ndarray) -> np.ndarray:
        """Return the objective of each row, or minus infinity where it has none."""
        values = [self._score(candidate).item() for candidate in self._model.candidates(filters)]
        return np.nan_to_num(values, nan=-np.inf)

    def wanted_levels(self) -> np.ndarray | None:
        """Ask the objective which trials should be loud, if it depends on that at all."""
        probe = self._model(tensor(unit(np.ones(self.white.covs.size))))[0]
        effect = probe.effect.requires_grad_()
        value = self._score(replace(probe, effect=effect))
        if not value.requires_grad:
            return None
        return torch.autograd.grad(value, effect)[0].nan_to_num().numpy()

    def climb(
        self, start: np.ndarray, pattern: np.ndarray, avoid: np.ndarray, likeness: float = 0.0
    ) -> tuple[Solution, np.ndarray]:
        """Maximise the objective plus the separation likelihood. Return the pattern too.

        With the background's weights held fixed, the likelihood's best pattern is inv(R) w, and on
        the sphere w' inv(R) w = 1 all that remains of the likelihood is the mean log-bandpower.
        The climb is given up once its pattern has less than this ``likeness`` to the first.
        """
        separation = self._options.separation
        to_pattern = np.eye(len(start))
        if separation:
            to_pattern = np.linalg.inv(self.white.background_precision(pattern))
        free = complement(avoid)
        variances, axes = np.linalg.eigh(free.T @ to_pattern @ free)
        basis = free @ axes / np.sqrt(variances)
        origin = unit(start @ to_pattern @ basis)
        to_filter = tensor(basis)
        offset = log_star(tensor(self.white.covs.quadratic(basis @ origin))).mean().item()

        def objective(point: Tensor) -> Tensor:
            candidate, level = self._model(to_filter @ point, _SMOOTHING)
            # The likelihood is counted from 1 at the start, which gives `tol` a scale to work on.
            likelihood = (1 + 2 * offset) - 2 * level.mean()
            return self._score(candidate) + separation * likelihood

        def has_left(point: np.ndarray) -> bool:
            return abs(unit(to_pattern @ (basis @ point)) @ pattern) < likeness

        stop = self._options.max_iter, self._options.tol
        found = maximise(objective, origin, *stop, until=has_left)
        x = basis @ found.point
        return replace(found, point=x), unit(to_pattern @ x)


# --- The default method: start from the source that the table puts first, and climb the objective.

_SOURCE_STEPS = 6  # of separation from a start: enough to tell the sources apart by their scores
_CAUSE_STEPS = 2  # the same from the cause's filter, which starts near its source
_REFIT_STEPS = 3  # the same in a resample, from the source as all trials give it
_MOST_DRIFT = 0.15  # in the correlation with the cause's waveform, as a source is separated alone
_FIRMLY_HELD = 25.0  # the default separation: from here on, the climb only adjusts a source
_MAX_CLIMBS = 4  # from one source, each with more of the others held
_FEW_CHANNELS = 30  # with so few, the table's sources are mixtures, and other starts cost little
_ALL = slice(None)


class _Start(NamedTuple):
    """A source in whitened coordinates."""

    filter: np.ndarray
    pattern: np.ndarray
    row: int | None  # in the table


class RobustSearch:
    """The search of one session. What it works out of single trials serves its resamples too."""

    def __init__(self, links: Links) -> None:
        self._links, self._sources = links, links.sources
        trials, whitening = links.sources.trials, links.sources.separation.whitening
        self._options = links.sources.settings.options
        self._white = WhiteTrials.of(trials.covs, *whitening)
        self._lagged = trials.unit_lagged()
        # It takes whitened patterns, in rows, to the channels.
        self.colouring = whitening.whitener.T @ trials.covs.weighted_mean(1 / whitening.loudness)
        self._table = WhiteSources(
            unit(self._sources.filters @ self.colouring.T),
            unit(self._sources.patterns @ whitening.whitener),
        )
        self._cause = self._kept_out()

    def _kept_out(self) -> np.ndarray:
        """Return the cause's whitened pattern as a row, or no row if it has none."""
        sources, white = self._sources, self._white
        trials, pattern = sources.trials, sources.cause.pattern
        row = np.zeros(white.covs.size) if pattern is None else pattern @ white.whitener
        if not row.any():
            return row[None][:0]
        is_given = sources.settings.cause_pattern is not None or not trials.shares_band
        if is_given or sources.coupled.any():
            return unit(row[None])
        # A full separation can mix the cause with an effect whose power follows it closely. The
        # filter was aimed at the cause, so a few steps from there keep the two apart.
        aimed = (1 / white.loudness) @ trials.cause_covs @ white.whitener
        return white.separate(aimed[None], _CAUSE_STEPS).patterns

    def run(self, n_effects: int, most_steps: int | None = None) -> list[Solution]:
        """Return the effects, best first. A climb is abandoned after ``most_steps``."""
        cut = most_steps is not None and most_steps < self._options.max_iter
        options = replace(self._options, max_iter=most_steps or 1) if cut else self._options
        objective = self._objective(_ALL, options)
        scores, stages = self._scores(objective, _ALL, n_effects)
        known, taken, found = self._cause, list[int](), []
        for _ in range(n_effects):
            start = self._from_table(self._links.choose(scores, stages, taken))
            is_coupled, score = self._sources.coupled[start.row], float(scores[start.row])
            may_be_mixed = self._white.covs.size <= _FEW_CHANNELS and not is_coupled
            start = start if is_coupled else self._alone(start)
            if may_be_mixed or not stages[start.row]:
                start = self._against_other_starts(objective, start, score, known)
            solution, pattern = self._climb(objective, start, known)
            found.append(replace(solution, abandoned=cut and not solution.converged))
            known = np.vstack([known, pattern])
            taken.append(self._sources.match(solution.point)[0] if start.row is None else start.row)
        return found

    def refit(
        self, index: np.ndarray, n_effects: int, held: int | None
    ) -> tuple[list[Solution], WhiteTrials]:
        """Choose from the table by some trials, or keep to the row ``held``, and separate anew.

        The climb is left out where it would move the pattern less than resampling does.
        """
        objective = self._objective(index, self._options)
        white, rows = objective.white, [] if held is None else [held]
        if held is None:
            scores, stages = self._scores(objective, index, n_effects)
            for _ in range(n_effects):
                rows.append(self._links.choose(scores, stages, rows))
        known, found = self._cause, []
        for row in rows:
            start, beside = self._from_table(row), self._sources.beside(row)
            pattern, solution = start.pattern, Solution.at(self._sources.filters[row], beside)
            if white.spans_its_space() and self._is_loose and held is None:
                solution, pattern = self._climb(objective, start, known)
            elif white.spans_its_space() and beside is None:
                pattern = white.separate(pattern[None], _REFIT_STEPS).patterns[0]
                solution = Solution.at(white.whitener @ self._filter_for(white, pattern))
            found.append(solution)
            known = np.vstack([known, pattern])
        return found, white

    def _objective(self, index: np.ndarray | slice, options: Options) -> WhiteObjective:
        trials = self._sources.trials
        white = self._white if isinstance(index, slice) else self._white[index]
        columns = trials.stim[index], self._sources.cause.level[index], trials.covariates[index]
        lagged = None if self._lagged is None else self._lagged[index].mean(axis=0)
        return WhiteObjective(white, columns, lagged, options)

    @property
    def _by_links(self) -> bool:
        """Whether sources are ranked by their tests, since the objective asks for just the same."""
        return self._options.objective in ("bp", "bp+") and self._options.lam == 0.5

    @property
    def _is_loose(self) -> bool:
        """Whether the options let the climb leave the source that it starts from."""
        return self._options.separation < _FIRMLY_HELD or bool(self._options.penalty)

    def _scores(
        self, objective: WhiteObjective, index: np.ndarray | slice, n_effects: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what `Links.scores` does, or else the objective of each source."""
        if self._by_links:
            scores, stages = self._links.scores(index, n_effects)
            return scores * self._lag_gains(self._sources.filters, index), stages
        scores, rows = np.full(len(self._sources), -np.inf), self._following(objective, index)
        scores[rows] = objective.values(self._table.filters[rows])
        return scores, np.zeros(len(scores), int)

    def _lag_gains(self, filters: np.ndarray, index: np.ndarray | slice) -> np.ndarray | float:
        if self._options.objective != "bp+" or self._lagged is None:
            return 1.0
        filters = self._sources.trials.covs.standardised(filters)
        return lag_gain(filters @ self._lagged[index].mean(axis=0))

    def _following(self, objective: WhiteObjective, index: np.ndarray | slice) -> np.ndarray:
        """Return the rows that follow any of the `_targets` best, for the objective to judge."""
        levels = self._sources.levels[index]
        levels = (levels - levels.mean(axis=0)) / np.maximum(levels.std(axis=0), 1e-12)
        levels[:, self._sources.of_cause] = 0
        targets = _targets(objective, self._options)
        leaders = [np.argsort(-np.abs(target @ levels))[: count + 1] for target, count in targets]
        return np.unique(np.concatenate(leaders))

    def _from_table(self, row: int) -> _Start:
        return _Start(self._table.filters[row], self._table.patterns[row], row)

    def _alone(self, start: _Start) -> _Start:
        """Separate one source by itself, unless that leads to another, or towards the cause.

        The joint separation stops while its weakest sources still turn, which leaves a trace of
        rounding and of the channels' order in all the others. But alone, a weak source can drift
        towards the cause, since their powers rise and fall together.
        """
        found = self._white.settle(start.pattern)
        is_another = abs(found.patterns[0] @ start.pattern) < limits.PURE_WAVEFORM
        drift = np.abs(self._cause @ found.filters[0]) - np.abs(self._cause @ start.filter)
        if is_another or np.any(drift > _MOST_DRIFT):
            return start
        return _Start(found.filters[0], found.patterns[0], start.row)

    def _other_starts(self, objective: WhiteObjective, known: np.ndarray) -> WhiteSources:
        """Return the new brain sources nearest to the directions whose power follows the cause."""
        white, sources = objective.white, self._sources
        if len(known) >= white.covs.size:
            return WhiteSources(known[:0], known[:0])
        starts = white.starts(_targets(objective, self._options), white.steady_basis(known))
        if self._options.objective == "bp+" and self._lagged is not None:
            lagged = (white.weights @ self._lagged) @ white.whitener  # a lagged source shows here
            starts = np.vstack([starts, unit(lagged)]) if lagged.any() else starts
        found = white.separate(starts, _SOURCE_STEPS if self._options.separation else 0)
        patterns = found.patterns @ self.colouring
        passed_over = self._table.patterns[~np.isin(sources.kinds, [BRAIN, CAUSE])]
        allowed = found.are_new(np.vstack([known, passed_over]))
        allowed &= [kind is None for kind in sources.classify(patterns)]
        if sources.tissue is not None:
            allowed &= ~sources.tissue.holds(patterns)
        return WhiteSources(found.filters[allowed], found.patterns[allowed])

    def _against_other_starts(
        self, objective: WhiteObjective, start: _Start, score: float, known: np.ndarray
    ) -> _Start:
        """Return a source that the table has missed, or a purer version of its best, or that one.

        A weak source in a band of strong rhythms can be spread over several rows. With few channels
        so can one whose power follows the cause's closely.
        """
        others = self._other_starts(objective, known)
        if not len(others.filters):
            return start
        own, *values = objective.values(np.vstack([start.filter, others.filters]))
        same = np.abs(others.patterns @ start.filter) > limits.SAME_WAVEFORM
        best = int(np.argmax(values))
        wins = values[best] > own
        if self._by_links:
            w = others.filters[[best]] @ objective.white.whitener.T
            levels = self._sources.trials.covs.levels(w)
            other_score = self._links.scores_of(levels) * self._lag_gains(w, _ALL)
            wins = other_score.item() > score + limits.BEYOND_THE_TABLE
        if wins and not same[best]:
            return _Start(others.filters[best], others.patterns[best], None)
        if not same.any():
            return start
        purest = int(np.where(same, values, -np.inf).argmax())
        return _Start(others.filters[purest], others.patterns[purest], start.row)

    def _climb(
        self, objective: WhiteObjective, start: _Start, known: np.ndarray
    ) -> tuple[Solution, np.ndarray]:
        """Return where the climb from a source ends, and the whitened pattern there."""
        white, sources = objective.white, self._sources
        if start.row is not None and (beside := sources.beside(start.row)) is not None:
            found, _ = objective.climb(start.filter, start.pattern, self._partners_of(start.row))
            found = restate(found, white.whitener @ found.point, objective.value(found.point))
            return replace(found, beside=beside), start.pattern
        held = known
        likeness = 0.0 if start.row is None or self._is_loose else limits.PURE_WAVEFORM
        for _ in range(_MAX_CLIMBS):
            # The filter's gain on these sources is held, so the objective cannot mix them in.
            held = held[: white.covs.size - 1]
            avoid = held - np.outer(held @ start.filter, start.filter)
            found, pattern = objective.climb(start.filter, start.pattern, avoid, likeness)
            if not (mixed := self._mixed_in(start, pattern, likeness)).any():
                break
            held = np.vstack([held, self._table.patterns[mixed]])
        else:  # a link that cancels between trials gives the objective no summit near its source
            found, pattern = replace(Solution.at(start.filter), value=0.0), start.pattern
        x = self._filter_for(white, pattern)
        return restate(found, white.whitener @ x, objective.value(x)), pattern

    def _mixed_in(self, start: _Start, pattern: np.ndarray, likeness: float) -> np.ndarray:
        """Return the rows towards which a climb has left its source, if it has."""
        sources, shares = self._sources, np.abs(self._table.filters @ pattern)
        if sources.tissue is not None and sources.tissue.holds(pattern[None] @ self.colouring)[0]:
            return sources.of_cause & (np.arange(len(sources)) != start.row)
        if abs(pattern @ start.pattern) >= likeness:
            return np.zeros(len(sources), bool)
        shares[start.row] = 0
        return shares >= shares.max() / 2

    def _partners_of(self, row: int) -> np.ndarray:
        """Return the rows to which the filter of one of a coherent pair must stay orthogonal."""
        sources = self._sources
        rows = np.flatnonzero(sources.coupled & (np.arange(len(sources)) != row))
        avoid = self._table.patterns[rows]
        if sources.settings.cause_pattern is not None and len(self._cause):
            avoid[sources.own_tissue[rows].argmax()] = self._cause[0]
        if not sources.spread:
            return avoid
        # The likelihood would lead away, to a source whose power changes more.
        return np.vstack([avoid, complement(self._table.filters[sources.coupled]).T])

    def _filter_for(self, white: WhiteTrials, pattern: np.ndarray) -> np.ndarray:
        """Return the minimum-variance filter, whose Haufe pattern this is."""
        x = np.linalg.solve(white.covs.mean, pattern)
        if self._sources.settings.cause_pattern is None or not len(self._cause):
            return x
        cause = self._cause[0]
        null = np.linalg.solve(white.covs.mean, cause)
        return x - null * (cause @ x) / (cause @ null)


def _targets(objective: WhiteObjective, options: Options) -> list[tuple[np.ndarray, int]]:
    """Return per-trial values that an effect's power may follow, and the starts each one gets."""
    name, n_starts = options.objective, options.n_starts
    cause, stim = objective.design.cause.numpy(), objective.design.stim.numpy()
    few = n_starts // 3
    many = n_starts - few
    targets = [(cause, many), (residuals(cause, stim), few)]
    if name not in ("bp", "bp+"):
        bend = zscore(residuals(np.abs(cause), cause))
        wiggle = residuals(np.sin(2 * cause), cause)
        targets += [(bend, many), (wiggle, few)]
    if callable(name) and (wanted := objective.wanted_levels()) is not None:
        targets.append((wanted, many))
    return targets
