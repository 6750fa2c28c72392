"""The default method: start from the source that the table puts first, and climb the objective."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core.linear import residuals, unit, zscore
from ..core.measuring.space import complement
from ..core.searching.candidate import Design
from ..core.searching.objectives.robust import lag_gain
from ..core.searching.solver import restate
from ..core.searching.white_objective import WhiteObjective
from ..core.separating.single import WhiteSources, WhiteTrials
from ..search.solution import Solution
from ..stats.links import Links

_SOURCE_STEPS = 6  # of separation from a start: enough to tell the sources apart by their scores
_FIRMLY_HELD = 25.0  # the default separation: from here on, the climb only adjusts a source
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
        pattern = self._sources.cause.pattern
        row = (
            np.zeros((1, len(self.colouring)))
            if pattern is None
            else pattern[None] @ whitening.whitener
        )
        self._cause = unit(row) if row.any() else row[:0]

    def run(self, n_effects: int, most_steps: int | None = None) -> list[Solution]:
        """Return the effects, best first. A climb is abandoned after ``most_steps``."""
        cut = most_steps is not None and most_steps < self._options["max_iter"]
        options = {**self._options, "max_iter": most_steps} if cut else self._options
        objective = self._objective(_ALL, options)
        scores, shown = self._scores(objective, _ALL)
        known, taken, found = self._cause, list[int](), []
        for _ in range(n_effects):
            start = self._from_table(self._links.choose(scores, shown, taken))
            if not shown[start.row]:
                start = self._beyond_the_table(objective, start, known)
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
            scores, shown = self._scores(objective, index)
            for _ in range(n_effects):
                rows.append(self._links.choose(scores, shown, rows))
        loose = self._options["separation"] < _FIRMLY_HELD or self._options["penalty"]
        known, found = self._cause, []
        for row in rows:
            start, beside = self._from_table(row), self._sources.beside(row)
            pattern, solution = start.pattern, Solution.at(self._sources.filters[row], beside)
            if white.spans_its_space() and loose and held is None:
                solution, pattern = self._climb(objective, start, known)
            elif white.spans_its_space() and beside is None:
                pattern = white.separate(pattern[None], _SOURCE_STEPS).patterns[0]
                solution = Solution.at(white.whitener @ self._filter_for(white, pattern))
            found.append(solution)
            known = np.vstack([known, pattern])
        return found, white

    def _objective(self, index: np.ndarray | slice, options: Mapping[str, Any]) -> WhiteObjective:
        trials = self._sources.trials
        white = self._white if isinstance(index, slice) else self._white[index]
        cause = self._sources.cause.level[index]
        design = Design(trials.stim[index], cause, trials.covariates[index], white.weights)
        lagged = None if self._lagged is None else self._lagged[index].mean(axis=0)
        return WhiteObjective(white, design, lagged, options)

    def _scores(
        self, objective: WhiteObjective, index: np.ndarray | slice
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores of `Links`, or the objective where that asks for something else."""
        name = self._options["objective"]
        if name not in ("bp", "bp+") or self._options["lam"] != 0.5:
            scores = np.full(len(self._sources), -np.inf)
            rows = self._following(objective, index)
            scores[rows] = objective.values(self._table.filters[rows])
            return scores, np.zeros(len(scores), int)
        scores, shown = self._links.scores(index)
        if name == "bp+" and self._lagged is not None:
            scores = scores * lag_gain(self._sources.filters @ self._lagged[index].mean(axis=0))
        return scores, shown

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

    def _beyond_the_table(
        self, objective: WhiteObjective, start: _Start, known: np.ndarray
    ) -> _Start:
        """Return a source that the table may have missed, if the objective prefers one.

        A weak source in a band of strong rhythms can be spread over several rows. So the directions
        whose power follows the cause most closely are each moved to the nearest single source.
        """
        white, sources = objective.white, self._sources
        if len(known) >= white.covs.size:
            return start
        starts = white.starts(_targets(objective, self._options), white.steady_basis(known))
        if self._options["objective"] == "bp+" and self._lagged is not None:
            lagged = (white.weights @ self._lagged) @ white.whitener  # a lagged source shows here
            starts = np.vstack([starts, unit(lagged)]) if lagged.any() else starts
        found = white.separate(starts, _SOURCE_STEPS if self._options["separation"] else 0)
        patterns = found.patterns @ self.colouring
        allowed = found.are_new(np.vstack([known, self._table.patterns[sources.of_cause]]))
        allowed &= [kind is None for kind in sources.classify(patterns)]
        if sources.tissue is not None:
            allowed &= ~sources.tissue.holds(patterns)
        rivals = [
            _Start(*each, None) for each in zip(found.filters[allowed], found.patterns[allowed])
        ]
        values = objective.values(np.array([each.filter for each in (start, *rivals)]))
        return (start, *rivals)[values.argmax()]

    def _climb(
        self, objective: WhiteObjective, start: _Start, known: np.ndarray
    ) -> tuple[Solution, np.ndarray]:
        """Return where the climb from a source ends, and the whitened pattern there."""
        white, sources = objective.white, self._sources
        if start.row is not None and (beside := sources.beside(start.row)) is not None:
            found, _ = objective.climb(start.filter, start.pattern, self._partners_of(start.row))
            found = restate(found, white.whitener @ found.point, objective.value(found.point))
            return replace(found, beside=beside), start.pattern
        # The filter's gain on these sources is held, so the objective cannot mix them in.
        others = self._table.patterns[sources.of_cause | sources.coupled]
        others = others[WhiteSources(others, others).are_new(np.vstack([known, start.pattern]))]
        held = np.vstack([known, others])[: white.covs.size - 1]
        avoid = held - np.outer(held @ start.filter, start.filter)
        found, pattern = objective.climb(start.filter, start.pattern, avoid)
        x = self._filter_for(white, pattern)
        return restate(found, white.whitener @ x, objective.value(x)), pattern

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


def _targets(objective: WhiteObjective, options: Mapping[str, Any]) -> list[tuple[np.ndarray, int]]:
    """Return per-trial values that an effect's power may follow, and the starts each one gets."""
    name, n_starts = options["objective"], options["n_starts"]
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
