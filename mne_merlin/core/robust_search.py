"""The default method: propose single sources, pick by the objective, and finish on the sphere."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .choice import Choice, best_beyond, best_new
from .scene import Scene
from .separation import Sources
from .settings import Settings, Solution
from .solver import restate
from .stats import residuals, stimulus_axis, unit, zscore
from .white_objective import WhiteObjective

_SOURCE_STEPS = 6  # of separation from a start: enough to tell the sources apart by their scores
_HASTY_STEPS = 2  # of those, after which a hasty search goes on with its leader alone
_LEADER_STEPS = 6  # more for that one, in place of the climb
_FIRMLY_HELD = 25.0  # the default separation: from here on, the climb only adjusts a source
_MAX_OVERLAP = 0.25  # waveform correlation that the effect may keep with a known source
_STIMULUS_PULL = 0.5  # in the main target: S moves a true effect, and is measured without noise


class RobustSearch:
    """One search of a scene. ``all_sources`` is slow, and so only called where it is needed."""

    def __init__(
        self, scene: Scene, settings: Settings, all_sources: Callable[[], Sources]
    ) -> None:
        self._scene, self._settings, self._all_sources = scene, settings, all_sources
        self._objective = WhiteObjective(scene, settings.options)
        self._targets = _targets(self._objective, settings.options)
        self._known = scene.cause_pattern

    def next_effect(self) -> Solution:
        """Return the best source that is neither the cause nor an effect found before."""
        starts = self._starts()
        choice = self._best_from(starts, _SOURCE_STEPS) or self._best_start(starts)
        found, pattern = self._finish(choice)
        if (other := self._beyond_the_cause([choice.pattern, pattern])) is not None:
            found, pattern = self._finish(other)
        x = self._keep(pattern)
        return restate(found, self._scene.white.whitener @ x, self._objective.value(x))

    def next_in_haste(self) -> np.ndarray:
        """Return the next effect's filter, as nearly as a resample needs.

        The starts are its own, so it can find any source. But only the leader is separated in full,
        and the climb is left out where it would move the pattern less than resampling does.
        """
        options = self._settings.options
        if options["separation"] < _FIRMLY_HELD or options["penalty"]:
            return self.next_effect().point
        leader = self._best_from(self._starts(), _HASTY_STEPS)
        if leader is None:
            return self.next_effect().point
        choice = self._best_from(leader.pattern[None], _LEADER_STEPS) or leader
        if (other := self._beyond_the_cause([choice.pattern])) is None:
            pattern = _limit_overlap(choice.pattern, self._known)
        else:  # that source comes from all trials, and only the climb fits it to these
            _, pattern = self._finish(other)
        return self._scene.white.whitener @ self._keep(pattern)

    def _best_start(self, starts: np.ndarray) -> Choice:
        start = starts[self._objective.best(starts)]
        return Choice(start, start, self._known)

    def _beyond_the_cause(self, patterns: list[np.ndarray]) -> Choice | None:
        """Return a source to take instead, if one of these patterns is the cause's own tissue.

        A patch and its effect rise and fall together, so one start at a time often mixes them.
        """
        if not self._scene.too_near(np.array(patterns)).any():
            return None
        sources = self._all_sources()
        too_near = self._scene.too_near(sources.patterns)
        return best_beyond(self._objective, sources, self._known, too_near)

    def _best_from(self, starts: np.ndarray, n_steps: int) -> Choice | None:
        """Move each start towards the nearest single source, and return the best new one."""
        if not self._settings.options["separation"]:
            return None
        return best_new(self._objective, self._scene.white.separate(starts, n_steps), self._known)

    def _starts(self) -> np.ndarray:
        scene, white = self._scene, self._scene.white
        is_first = len(self._known) == len(scene.cause_pattern)
        basis = scene.beside_cause if is_first else white.steady_basis(self._known)
        starts = white.starts(self._targets, basis)
        if self._settings.options["objective"] != "bp+" or scene.lagged is None:
            return starts
        # A lagged source shows in the imaginary cross-spectrum.
        lagged = (white.weights @ scene.lagged) @ white.whitener
        return np.vstack([starts, unit(lagged)]) if lagged.any() else starts

    def _finish(self, choice: Choice) -> tuple[Solution, np.ndarray]:
        found, pattern = self._objective.climb(*choice)
        return found, _limit_overlap(pattern, self._known)

    def _keep(self, pattern: np.ndarray) -> np.ndarray:
        """Note an effect. Return its minimum-variance filter, whose Haufe pattern this is."""
        self._known = np.vstack([self._known, pattern])
        cov = self._scene.white.covs.mean()
        x = np.linalg.solve(cov, pattern)
        if self._settings.cause_pattern is None or not len(self._scene.cause_pattern):
            return x
        cause = self._scene.cause_pattern[0]
        null = np.linalg.solve(cov, cause)
        return x - null * (cause @ x) / (cause @ null)


def _targets(objective: WhiteObjective, options: Mapping[str, Any]) -> list[tuple[np.ndarray, int]]:
    """Return per-trial values that an effect's power may follow, and the starts each one gets."""
    name, n_starts = options["objective"], options["n_starts"]
    cause, stim = objective.design.cause.numpy(), objective.design.stim.numpy()
    moved = stimulus_axis(stim, cause)
    raising = moved * np.sign(moved @ cause)
    few = n_starts // 3
    many = n_starts - few
    targets = [(cause + _STIMULUS_PULL * raising, many), (residuals(cause, stim), few)]
    if name not in ("bp", "bp+"):
        bend = zscore(residuals(np.abs(cause), cause))
        wiggle = residuals(np.sin(2 * cause), cause)
        targets += [(bend, many), (wiggle, few)]
    if callable(name) and (wanted := objective.wanted_levels()) is not None:
        targets.append((wanted, many))
    return targets


def _limit_overlap(pattern: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Take out of a pattern what it shares with known sources beyond the allowed overlap."""
    for other in known:
        overlap = other @ pattern
        if abs(overlap) > _MAX_OVERLAP:
            own = unit(pattern - overlap * other)
            pattern = np.sqrt(1 - _MAX_OVERLAP**2) * own + np.sign(overlap) * _MAX_OVERLAP * other
    return pattern
