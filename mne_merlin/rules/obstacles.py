"""From one session's tests and circumstances to the findings that are judged."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import limits
from ..fitting.cautions import artefact_warning
from ..stats.findings import Findings, Obstacle, Scope
from ..stats.link_tests import Examination
from ..stats.sequence import UNTESTABLE
from ..stats.timing import Timing
from ..wording import objections, sentences
from .checks import is_small

# After these faults, no test that fails is evidence against a chain.
_VOIDING = frozenset(
    key for key, fault in objections.FAULTS.items() if fault.topic in ("design", "stim_cause")
)


class Circumstances(NamedTuple):
    """What bears on any verdict about a session, besides the numbers."""

    alpha: float
    n_trials: int
    faults: tuple[str, ...]  # keys of `objections.FAULTS`
    external: bool  # the cause has no source in the data
    min_distance: float  # m; 0 if nothing could be passed over
    ordered: bool  # whether the trials' order means anything
    allowed_for: tuple[str, ...]  # as in `design.Predicted`


def to_findings(found: Examination, given: Circumstances, artefacts: dict[str, str]) -> Findings:
    """Add what makes the candidate no effect, and what keeps the tests from being trusted."""
    table, scope, nearness = found.table, Scope.of_trials(given.n_trials), found.nearness
    distance, obstacles = table["distance"].estimate, []
    if table["leakage"].estimate > limits.RELATED_WAVEFORM**2:
        obstacles.append(objections.leakage(table["leakage"].estimate))
    if found.echo:
        obstacles.append(objections.ECHO)
    elif nearness.own_tissue or distance < given.min_distance:
        obstacles.append(objections.neighbour(distance, given.min_distance, nearness.at_site))
    obstacles += [Obstacle(artefact_warning(*each), True) for each in artefacts.items()]
    if table["separation"].estimate < limits.SAME_WAVEFORM:
        obstacles.append(objections.mixture(table["separation"].estimate))
    two_sources = not any(each.against for each in obstacles)  # only then can one of them lead
    placed = given.min_distance or given.external or "unplaced" in given.faults
    findings = Findings(
        table=table,
        screening=found.screening,
        scope=scope,
        timing=found.timing if two_sources else Timing(curves=found.timing.curves),
        obstacles=tuple(obstacles),
        speaks_of_the_fit=_speaks_of_the_fit(found, given, scope.small),
        testable="vacant" not in given.faults,
        other_contrasts=found.other_contrasts,
        near=float(np.fmin(nearness.least, distance)),
    )
    findings = with_remarks(findings, bool(placed), given.ordered, given.allowed_for)
    return with_faults(findings, {key: objections.FAULTS[key] for key in given.faults}, given.alpha)


def with_remarks(
    findings: Findings, placed: bool, ordered: bool, allowed_for: Sequence[str]
) -> Findings:
    """Add which checks were skipped, and what the design made the tests allow for."""
    skipped = {} if placed else {"source": objections.NO_DISTANCE}
    skipped |= {} if ordered else {"design": objections.NO_ORDER}
    remarks = (*findings.remarks, *sentences.allowed_for(allowed_for), *skipped.values())
    return replace(findings, remarks=remarks, skipped=tuple(skipped))


def with_faults(findings: Findings, faults: Mapping[str, Obstacle], alpha: float) -> Findings:
    """Add the faults of a session, or of most of a study's, by their keys in `FAULTS`."""
    judged = dict(faults)
    moved = findings.table["stim_cause"].p <= alpha
    if moved or _VOIDING & judged.keys() != {"faint"}:
        judged.pop("faint", None)  # it only explains a weak link that nothing else does
    is_void = not _VOIDING.isdisjoint(judged)
    if moved and "missed" in judged:  # what it does pass may still drive an effect
        findings = replace(findings, remarks=(judged.pop("missed").text, *findings.remarks))
    findings = replace(findings, obstacles=(*judged.values(), *findings.obstacles))
    if not is_void:
        return findings
    return replace(
        findings,
        obstacles=tuple(each._replace(against=False) for each in findings.obstacles),
        scope=findings.scope._replace(small=0.0),
        void=True,
        testable=findings.testable
        and (findings.screening is not None or UNTESTABLE.isdisjoint(judged)),
    )


def _speaks_of_the_fit(found: Examination, given: Circumstances, small: float) -> bool:
    """Return whether evidence against the tested source counts against the fitted one."""
    first_link = found.table["stim_cause"]
    no_first_link = first_link.p > given.alpha and is_small(first_link, small)
    holds_for_any = found.ceiling < small or no_first_link
    return holds_for_any or found.table["separation"].estimate >= limits.SAME_WAVEFORM
