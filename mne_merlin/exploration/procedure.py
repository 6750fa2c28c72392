"""Assess many bands and windows as one family."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._parallel import run_tasks
from ..core.searching.settings import Solution
from ..core.threads import single_threaded
from ..evidence.conclusion import to_evidence
from ..evidence.options import describe
from ..evidence.record import Evidence
from ..evidence.steps import Streams, is_curved, plan_tests, refit_all
from ..reading.session import Session
from ..stats.first_link import first_link
from ..stats.folds import Plan
from ..stats.link_tests import Choice, Examination, Examiner
from ..stats.randomisation import Randomiser
from ..stats.refits import Refits
from ..stats.selection import Links
from ..stats.sources import Sources, separate
from .distinct import ranked, source_numbers

# In an empty cell the solvers fit noise, for hundreds of steps. A source shows long before.
_BRIEF_CLIMB, _BRIEF_SEPARATION = 2, 20
# A p-value: the largest alpha, so no cell that gets only a brief look could be supported.
_TRACE = 0.25


@dataclass(frozen=True)
class _Cell:
    """What was found in one band and window, before any test that involves the others."""

    solutions: list[Solution]
    sources: Sources
    choices: list[Choice]


class _Tested(NamedTuple):
    cell: int
    effect: int
    tests: Examination


def explore_sessions(
    sessions: list[Session],
    options: Mapping[str, Any],
    n_effects: int,
    streams: Streams,
    n_jobs: int | None,
) -> tuple[list[Evidence], list[int | None]]:
    """Return the evidence for each effect of each cell, and the number of its source, if any."""
    plan, circumstances = plan_tests(sessions[0], options, streams)
    tasks = list(zip(sessions, streams.fitting.spawn(len(sessions))))
    shared = plan, n_effects, is_curved(options)
    cells = run_tasks(_search_cell, shared, tasks, n_jobs, "MERLiN bands and windows")
    with single_threaded():
        candidates = _test_together(sessions, cells, plan, options, streams)
    record = describe(options) | _describe(sessions, cells)

    def evidence_of(candidate: _Tested, refits: Refits) -> Evidence:
        session, own = sessions[candidate.cell], record | {"effect": candidate.effect}
        own["n_bootstrap"] = len(refits.bootstrap_patterns)
        return to_evidence(session, plan, refits, candidate.tests, circumstances, own)

    found = [evidence_of(c, Refits.none(cells[c.cell].solutions[c.effect])) for c in candidates]
    numbers = source_numbers(found)
    for index in _reported(found, numbers):  # refits do not change a verdict, so only these get any
        cell, effect, _ = candidate = candidates[index]
        search = sessions[cell].search(n_effects)
        refits = refit_all(
            search, cells[cell].solutions, plan, options["n_bootstrap"], streams, n_jobs
        )
        found[index] = evidence_of(candidate, refits[effect])
    return found, numbers


def _search_cell(
    plan: Plan, n_effects: int, curved: bool, task: tuple[Session, np.random.Generator]
) -> _Cell:
    """Take a brief look, and go on to the end unless no source has a trace of a link."""
    session, rng = task
    search = session.search(n_effects)

    def look(climbing: int | None, separating: int | None) -> _Cell:
        solutions = search.run(rng, climbing)
        examiner = Examiner(session.trials, plan, separate(search, separating), curved)
        return _Cell(solutions, examiner.sources, [examiner.aim(s.point) for s in solutions])

    with single_threaded():
        if session.trials.band.paper:  # its search has no brief form
            return look(None, None)
        brief = look(_BRIEF_CLIMB, _BRIEF_SEPARATION)
        links = brief.choices[0].links
        return brief if links is None or links.least_p() > _TRACE else look(None, None)


def _test_together(
    sessions: list[Session],
    cells: list[_Cell],
    plan: Plan,
    options: Mapping[str, Any],
    streams: Streams,
) -> list[_Tested]:
    """Test each chain, corrected for the sources of all cells. They share the first link."""
    randomiser = Randomiser(options["n_permutations"], streams.shuffling)
    moved = first_link(sessions[0], plan, randomiser)
    family = _family(sessions, cells)
    alpha, bursts_are_noise = options["alpha"], options["bursts_are_noise"]
    candidates = []
    for index, (session, cell) in enumerate(zip(sessions, cells)):
        examiner = Examiner(session.trials, plan, cell.sources, is_curved(options))
        others = [links for at, links in family.items() if at != index]
        for effect, choice in enumerate(cell.choices):
            tests = examiner.test(moved, choice, others, alpha, randomiser, bursts_are_noise)
            candidates.append(_Tested(index, effect, tests))
    return candidates


def _family(sessions: list[Session], cells: list[_Cell]) -> dict[int, Links]:
    """Return the links of each cell in which a chain could be supported."""
    return {
        index: cell.choices[0].links
        for index, (session, cell) in enumerate(zip(sessions, cells))
        if cell.choices[0].links is not None and not session.trials.precedes_cause
    }


def _describe(sessions: list[Session], cells: list[_Cell]) -> dict[str, Any]:
    bands = dict.fromkeys("{fmin:g}-{fmax:g}".format(**each.params) for each in sessions)
    windows = dict.fromkeys("{tmin:.3g} to {tmax:.3g}".format(**each.params) for each in sessions)
    return {
        "n_effects": 1,  # the family holds every source, so it covers several effects as well
        "n_cells": len(cells),
        "cells": f"{', '.join(bands)} Hz; {', '.join(windows)} s",
        "n_searched": sum(len(links.eligible) for links in _family(sessions, cells).values()),
    }


def _reported(found: list[Evidence], numbers: list[int | None]) -> list[int]:
    """Return the best candidate of each supported source, or else the best of all."""
    order = ranked(found)
    best = {numbers[index]: index for index in reversed(order) if numbers[index] is not None}
    return sorted(best.values()) or order[:1]
