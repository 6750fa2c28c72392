"""Assess many bands and windows as one family."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._parallel import run_tasks
from ..evidence.assessment import Refits, Streams, Verdicts
from ..evidence.record import Evidence
from ..reading.session import Session
from ..search.effects import Search
from ..search.solution import Solution
from ..stats.chain import Choice
from ..stats.design import Design
from ..stats.links import Links
from .distinct import ranked, source_numbers

# In an empty cell the solvers fit noise, for hundreds of steps. A source shows long before.
_BRIEF_CLIMB, _BRIEF_SEPARATION = 2, 20
# A p-value: the largest alpha, so no cell that gets only a brief look could be supported.
_TRACE = 0.25


def explore_sessions(
    sessions: list[Session],
    options: Mapping[str, Any],
    n_effects: int,
    streams: Streams,
    n_jobs: int | None,
) -> tuple[list[Evidence], list[int | None]]:
    """Return the evidence for each effect of each cell, and the number of its source, if any."""
    verdicts = Verdicts(sessions[0], options, streams)
    tasks = list(zip(sessions, streams.fitting.spawn(len(sessions))))
    shared = verdicts.design, n_effects
    cells = run_tasks(_search_cell, shared, tasks, n_jobs, "MERLiN bands and windows")
    family = [links for links, _ in cells if not links.sources.trials.precedes_cause]
    record = _describe(sessions) | {"n_searched": sum(len(each.sources) for each in family)}
    candidates = []
    for cell, (links, solutions) in enumerate(cells):
        others = [each for each in family if each is not links]
        for effect, solution in enumerate(solutions):
            choice = Choice(links.sources.match(solution.point)[0], others)
            candidates.append((cell, effect, verdicts.test(links, choice)))

    def evidence_of(index: int, refits: Refits | None = None) -> Evidence:
        cell, effect, tests = candidates[index]
        (links, solutions), own = cells[cell], record | {"effect": effect}
        return verdicts.evidence(sessions[cell], links, tests, solutions[effect], refits, own)

    found = [evidence_of(index) for index in range(len(candidates))]
    numbers = source_numbers(found)
    for index in _reported(found, numbers):  # refits do not change a verdict, so only these get any
        cell, effect, _ = candidates[index]
        links, solutions = cells[cell]
        refits = verdicts.refit(Search(links, n_effects), solutions, n_jobs)
        found[index] = evidence_of(index, refits[effect])
    return found, numbers


def _search_cell(
    design: Design, n_effects: int, task: tuple[Session, np.random.Generator]
) -> tuple[Links, list[Solution]]:
    """Take a brief look, and go on to the end unless no source has a trace of a link."""
    session, rng = task
    session.separation.check_rank(n_effects)
    links = session.links(design, _BRIEF_SEPARATION)
    if links.least_p() > _TRACE and not session.trials.band.paper:  # whose search is never brief
        return links, Search(links, n_effects).run(rng, _BRIEF_CLIMB)
    links = session.links(design)
    return links, Search(links, n_effects).run(rng)


def _describe(sessions: list[Session]) -> dict[str, Any]:
    bands = dict.fromkeys("{fmin:g}-{fmax:g}".format(**each.params) for each in sessions)
    windows = dict.fromkeys("{tmin:.3g} to {tmax:.3g}".format(**each.params) for each in sessions)
    return {
        "n_effects": 1,  # the family holds every source, so it covers several effects as well
        "n_cells": len(sessions),
        "cells": f"{', '.join(bands)} Hz; {', '.join(windows)} s",
    }


def _reported(found: list[Evidence], numbers: list[int | None]) -> list[int]:
    """Return the best candidate of each supported source, or else the best of all."""
    order = ranked(found)
    best = {numbers[index]: index for index in reversed(order) if numbers[index] is not None}
    return sorted(best.values()) or order[:1]
