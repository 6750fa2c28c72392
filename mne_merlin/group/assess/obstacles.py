"""What keeps a study's chain from being supported, besides its tests."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ... import limits
from ...rules.obstacles import with_faults, with_remarks
from ...stats.findings import Findings
from ...wording import objections
from .survey import Survey


def with_sessions(findings: Findings, surveys: Mapping[Any, Survey], alpha: float) -> Findings:
    """Add the faults of half of the sessions or more. A few cannot carry a test across all."""
    common = {}
    for key, fault in objections.FAULTS.items():
        count = sum(key in each.faults for each in surveys.values())
        if count >= limits.MAJORITY * len(surveys):
            common[key] = fault._replace(text=f"{fault.text} ({count} of {len(surveys)} sessions.)")
    placed = all(s.params["min_distance"] or s.params["external"] for s in surveys.values())
    ordered = all(each.params["drift"] for each in surveys.values())
    counts = Counter(name for each in surveys.values() for name in each.params["allowed_for"])
    allowed_for = [f"{name} in {count} session(s)" for name, count in counts.most_common()]
    findings = with_remarks(findings, placed, ordered, allowed_for)
    if common.keys() - {"faint"}:
        findings = replace(findings, others_excluded=False)
    return with_faults(findings, common, alpha)


def with_radius(findings: Findings, radius: float) -> Findings:
    """Add that no place was found, if it is too uncertain."""
    findings = replace(findings, radius=radius)
    if not radius > limits.MAX_RADIUS:  # a target has none
        return findings
    return replace(findings, obstacles=(*findings.obstacles, objections.uncertain_place(radius)))
