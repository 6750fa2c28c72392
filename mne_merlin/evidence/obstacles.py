"""From one session's tests and circumstances to the findings that are judged."""

from typing import NamedTuple

from ..criteria import MAX_LEAKAGE, SAME_SOURCE
from ..fitting.cautions import artefact_warning
from . import wording
from .findings import Findings, Obstacle, Scope
from .link_tests import Examination
from .rules import is_small


class Circumstances(NamedTuple):
    """What bears on any verdict about a session, besides the numbers."""

    alpha: float
    n_trials: int
    faults: tuple[str, ...]  # keys of `wording.FAULTS`
    external: bool  # the cause has no source in the data
    min_distance: float  # m; 0 if nothing could be passed over


def to_findings(found: Examination, given: Circumstances, artefacts: dict[str, str]) -> Findings:
    """Add what makes the candidate no effect, and what keeps the tests from being trusted."""
    table, scope = found.table, Scope.of_trials(given.n_trials)
    obstacles = [wording.FAULTS[name] for name in given.faults]
    if table["leakage"].estimate > MAX_LEAKAGE:
        obstacles.append(wording.leakage(table["leakage"].estimate))
    if found.neighbour:
        obstacles.append(wording.neighbour(table["distance"].estimate, given.min_distance))
    obstacles += [Obstacle(artefact_warning(*each), True) for each in artefacts.items()]
    if table["separation"].estimate < SAME_SOURCE:
        obstacles.append(wording.mixture(table["separation"].estimate))
    placed = given.min_distance or given.external or "unplaced" in given.faults
    return Findings(
        table=table,
        screening=found.screening,
        scope=scope,
        timing=found.timing,
        obstacles=tuple(obstacles),
        remarks=() if placed else (wording.NO_DISTANCE,),
        speaks_of_the_fit=_speaks_of_the_fit(found, given, scope.small),
        other_contrasts=found.other_contrasts,
    )


def _speaks_of_the_fit(found: Examination, given: Circumstances, small: float) -> bool:
    """Return whether evidence against the tested source counts against the fitted one."""
    if {"clustered", "predictable"} & set(given.faults):
        return False
    first_link = found.table["stim_cause"]
    no_first_link = first_link.p > given.alpha and is_small(first_link, small)
    holds_for_any = found.ceiling < small or no_first_link
    return holds_for_any or found.table["separation"].estimate >= SAME_SOURCE
