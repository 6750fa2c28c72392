"""From one session's tests and circumstances to the findings that are judged."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from .. import limits
from ..core.linear import passed
from ..sources.table import Sources
from ..stats.chain import Examination
from ..stats.findings import Findings, Obstacle, Scope
from ..stats.leakage import leakage
from ..stats.links import Links
from ..stats.quantity import Quantity
from ..stats.sequence import UNTESTABLE
from ..stats.timing import Timing
from ..wording import objections, sentences

# After these faults, no test that fails is evidence against a chain.
_VOIDING = frozenset(
    key for key, fault in objections.FAULTS.items() if fault.topic in ("design", "stim_cause")
)


class Fit(Protocol):
    """What is read of a `Result`."""

    filter: np.ndarray
    pattern: np.ndarray
    params: dict[str, Any]
    artefacts: dict[str, str]


def session_findings(
    links: Links,
    tests: Examination,
    result: Fit,
    faults: Sequence[str],
    external: bool,
    alpha: float,
) -> Findings:
    """Add to the tests what makes the fit no effect, and what keeps them from counting.

    An ``external`` cause has no source in the data.
    """
    sources, design, row = links.sources, links.design, tests.row
    table, obstacles, near = dict(tests.table), list[Obstacle](), np.nan
    table.setdefault("leakage", Quantity())
    table.setdefault("separation", Quantity())
    if row is not None:
        table |= _likeness(sources, row, result, external)
        obstacles, near = _not_a_second_source(sources, row, result, table)
    obstacles += [
        Obstacle(objections.artefact(source, kind), True, of_any_source=source == "cause")
        for source, kind in result.artefacts.items()
    ]
    two_sources = not any(each.against or each is objections.ECHO for each in obstacles)
    is_single = not table["separation"].estimate < limits.SAME_WAVEFORM
    if not is_single:
        obstacles.append(objections.mixture(table["separation"].estimate))
    findings = Findings(
        table=table,
        screening=tests.screening,
        scope=Scope.of_trials(len(links.cause)),
        timing=tests.timing if two_sources else Timing(curves=tests.timing.curves),
        obstacles=tuple(obstacles),
        others_excluded=tests.others_excluded and (is_single or bool(links.excluded[row])),
        searched="target" not in result.params,
        testable=row is not None,
        other_contrasts=tests.other_contrasts,
        near=near,
    )
    placed = result.params["min_distance"] or external or "unplaced" in faults
    findings = with_remarks(findings, bool(placed), design.ordered, design.allowed_for)
    keys = [*faults, *["vacant"] * (row is None)]
    return with_faults(findings, {key: objections.FAULTS[key] for key in keys}, alpha)


def _likeness(sources: Sources, row: int, result: Fit, external: bool) -> dict[str, Quantity]:
    """Return how like the fit is to the cause, and to the source that was tested."""
    likeness = min(
        1.0, float(passed(sources.trials.covs.mean, sources.patterns[row], result.filter))
    )
    is_partner = sources.beside(row) is not None and likeness >= limits.SAME_WAVEFORM
    index = (
        0.0 if is_partner or external else leakage(sources.trials, result.filter)
    )  # it has no lag
    return {"leakage": Quantity(index), "separation": Quantity(likeness)}


def _not_a_second_source(
    sources: Sources, row: int, result: Fit, table: dict[str, Quantity]
) -> tuple[list[Obstacle], float]:
    """Return why the fit may be the cause again, and the least distance that they may have."""
    index, distance = table["leakage"].estimate, table["distance"].estimate
    found = [objections.leakage(index)] if index > limits.RELATED_WAVEFORM**2 else []
    is_single = table["separation"].estimate >= limits.SAME_WAVEFORM
    if sources.delayed[row] and is_single:
        return [objections.ECHO], distance
    if (tissue := sources.tissue) is None:
        return found, distance
    patterns = np.array([result.pattern, *[sources.patterns[row]] * is_single])
    distances = tissue.distances(patterns)
    if tissue.holds(patterns, distances).any() or distance < tissue.radius:
        at_site = bool(tissue.at_site(patterns).any())
        found.append(objections.neighbour(distance, tissue.radius, at_site))
    return found, float(np.fmin(distances.min(), distance))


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
