"""The default method: propose single sources, pick by the objective, and finish on the sphere."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ... import limits
from ..linear import residuals, slopes, unit, zscore
from ..measuring.space import complement
from ..separating.single import WhiteSources
from .listed import Listed
from .proposals import Proposal, best_beyond, best_new
from .settings import Settings, Solution
from .solver import restate
from .white_objective import WhiteObjective
from .white_session import SOURCE_STEPS, WhiteSession

_FIRMLY_HELD = 25.0  # the default separation: from here on, the climb only adjusts a source


class RobustSearch:
    """One search of a session. ``all_sources`` is slow, and so only called where it is needed."""

    def __init__(
        self, session: WhiteSession, settings: Settings, all_sources: Callable[[], WhiteSources]
    ) -> None:
        self._session, self._settings, self._all_sources = session, settings, all_sources
        self._objective = WhiteObjective(session, settings.options)
        self._targets = _targets(self._objective, settings.options)
        self._known = session.cause_pattern
        self._partners: list[int] = []
        if (coupled := session.coupled) is not None:  # no other source may be a part of theirs
            self._known = np.linalg.qr(coupled.patterns.T)[0].T
            self._partners = list(range(1, len(coupled.filters)))

    def next_effect(self) -> Solution:
        """Return the best source that is neither the cause nor an effect found before."""
        # A shared waveform that carries the stimulus is far better evidence than a fitted slope.
        linear = self._settings.options["objective"] in ("bp", "bp+")
        no_room = len(self._known) >= self._session.white.covs.size
        leading = self._partners if no_room else self._following_partners() if linear else []
        if row := self._take_partner(leading, None):
            return self._finish_partner(row)
        starts = self._starts()
        proposal = self._best_from(starts) or self._best_start(starts)
        if row := self._take_partner(self._partners, proposal):
            return self._finish_partner(row)
        found, pattern = self._objective.climb(*proposal)
        if (other := self._beyond_the_cause([proposal.pattern, pattern])) is not None:
            found, pattern = self._objective.climb(*other)
        x = self._keep(pattern)
        return restate(found, self._session.white.whitener @ x, self._objective.value(x))

    def next_in_haste(self, listed: Listed, index: np.ndarray) -> Solution:
        """Return the next effect, as nearly as a refit on these trials needs.

        It chooses among all separated sources, and separates the best anew. The climb is left out
        where it would move the pattern less than resampling does.
        """
        options = self._settings.options
        if options["separation"] < _FIRMLY_HELD or options["penalty"]:
            return self.next_effect()
        if self._partners:
            row = self._take_partner(self._following_partners(), None)
            return self.next_effect() if row is None else self._partner(row)
        leaders = listed.following(self._targets, index, self._known)
        if (leader := best_new(self._objective, leaders, self._known)) is None:
            return self.next_effect()
        pattern = self._session.white.separate(leader.pattern[None], SOURCE_STEPS).patterns[0]
        return Solution(self._session.white.whitener @ self._keep(pattern), np.nan, True, 0, np.nan)

    def _following_partners(self) -> list[int]:
        """Return the partners whose power follows the cause's. Another must not hide an effect."""
        session = self._session
        if session.coupled is None or not self._partners:
            return []
        powers = session.white.covs.quadratic(session.coupled.filters[self._partners])
        levels = np.log(np.maximum(powers.T.astype(float), 1e-30))
        given = session.stim, session.covariates, np.ones(len(levels))
        links = slopes(levels, session.cause, *given)
        follows = np.abs(links.estimates) > limits.SIGN_OF_COUPLING * links.errors
        return [row for row, does in zip(self._partners, follows) if does]

    def _take_partner(self, rows: list[int], rival: Proposal | None) -> int | None:
        """Return the best of these sources that share the cause's waveform, if it is the best."""
        if self._session.coupled is None or not rows:
            return None
        filters = self._session.coupled.filters[rows]
        best = self._objective.best(
            filters if rival is None else np.vstack([filters, rival.filter])
        )
        if best == len(filters):
            return None
        return self._partners.pop(self._partners.index(rows[best]))

    def _partner(self, row: int) -> Solution:
        """Return a partner as it was separated."""
        assert self._session.coupled is not None
        filters = self._session.coupled.filters @ self._session.white.whitener.T
        return Solution(
            filters[row], np.nan, True, 0, np.nan, beside=np.delete(filters, row, axis=0)
        )

    def _finish_partner(self, row: int) -> Solution:
        """Climb among the filters that are deaf to the cause and to its other partners."""
        session, coupled = self._session, self._session.coupled
        assert coupled is not None
        avoid = np.delete(coupled.patterns, row, axis=0)
        if self._settings.cause_pattern is not None and len(session.cause_pattern):
            avoid[0] = session.cause_pattern[0]
        if session.spread:  # the likelihood would lead away, to a source whose power changes more
            avoid = np.vstack([avoid, complement(coupled.filters).T])
        found, _ = self._objective.climb(coupled.filters[row], coupled.patterns[row], avoid)
        found = restate(
            found, session.white.whitener @ found.point, self._objective.value(found.point)
        )
        return replace(found, beside=self._partner(row).beside)

    def _best_start(self, starts: np.ndarray) -> Proposal:
        start = starts[self._objective.best(starts)]
        return Proposal(start, start, self._known)

    def _beyond_the_cause(self, patterns: list[np.ndarray]) -> Proposal | None:
        """Return a source to take instead, if one of these patterns is the cause's own tissue.

        A patch and its effect rise and fall together, so one start at a time often mixes them.
        """
        if not self._session.too_near(np.array(patterns)).any():
            return None
        sources = self._all_sources()
        too_near = self._session.too_near(sources.patterns)
        return best_beyond(self._objective, sources, self._known, too_near)

    def _best_from(self, starts: np.ndarray) -> Proposal | None:
        """Move each start towards the nearest single source, and return the best new one."""
        if not self._settings.options["separation"]:
            return None
        sources = self._session.white.separate(starts, SOURCE_STEPS)
        return best_new(self._objective, sources, self._known)

    def _starts(self) -> np.ndarray:
        session, white = self._session, self._session.white
        starts = white.starts(self._targets, white.steady_basis(self._known))
        if self._settings.options["objective"] != "bp+" or session.lagged is None:
            return starts
        # A lagged source shows in the imaginary cross-spectrum.
        lagged = (white.weights @ session.lagged) @ white.whitener
        return np.vstack([starts, unit(lagged)]) if lagged.any() else starts

    def _keep(self, pattern: np.ndarray) -> np.ndarray:
        """Note an effect. Return its minimum-variance filter, whose Haufe pattern this is."""
        self._known = np.vstack([self._known, pattern])
        cov = self._session.white.covs.mean
        x = np.linalg.solve(cov, pattern)
        if self._settings.cause_pattern is None or not len(self._session.cause_pattern):
            return x
        cause = self._session.cause_pattern[0]
        null = np.linalg.solve(cov, cause)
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
