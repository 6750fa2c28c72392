"""From checks to a verdict. Sessions, explorations, studies and plans all pass through `judge`."""

from typing import NamedTuple

from ..criteria import FAILED, HELD, INCONCLUSIVE, NOT_SUPPORTED, OPEN, SKIPPED, SUPPORTED, TESTS
from ..stats.findings import Findings
from ..wording import needs, sentences
from ..wording.checklist import Checklist, Item
from .checks import Check, Checks, apply_rules


class Verdict(NamedTuple):
    """The word, the p-value of the whole chain, and why: as sentences, and as a checklist."""

    word: str
    p_value: float
    reasons: list[str]
    checklist: Checklist


def judge(findings: Findings, alpha: float) -> Verdict:
    """Support the chain only if every link holds, which needs no correction between the links."""
    checks, screening = apply_rules(findings, alpha), findings.screening
    if screening is None:
        word = NOT_SUPPORTED if _refutes(checks.obstacles, findings) else INCONCLUSIVE
        reasons = (
            _in_order(checks.obstacles) + [sentences.untested(findings.scope)] * findings.testable
        )
        reasons += [each.text for each in checks.links if each.state != HELD]
        return Verdict(word, 1.0, reasons, _checklist(findings, checks, {"Why": reasons}))

    ruled_out = (
        checks.obstacles or checks.doubts or screening.direct_path or findings.other_contrasts
    )
    p_value = 1.0 if ruled_out else max(findings.table[name].p for name in TESTS)
    told = checks.share + checks.links
    if checks.links_held:
        told = _gravest_of_each_topic(checks.doubts) + checks.links + checks.share
    notes = [sentences.how_widely(findings.table, findings.scope)]
    if p_value <= alpha:
        word, follows = SUPPORTED, sentences.follows(findings.timing)
        caveats = [*sentences.caveats(screening, alpha), *findings.remarks]
        overturning = sentences.would_overturn(findings.table, findings.timing)
        closing = [follows, *notes, sentences.in_one_reason(overturning), *caveats]
        sections = {"What was shown": [follows, *notes]}
        sections["What would overturn it"] = overturning
        sections["Also"] = caveats
    else:
        refuted = _refutes(checks.obstacles + told, findings)
        notes = _of_other_sources(checks.obstacles + told, findings) + notes
        word, closing = NOT_SUPPORTED if refuted else INCONCLUSIVE, [*notes, *findings.remarks]
        if not (refuted or ruled_out or screening.with_bursts):
            told.append(Check("data", OPEN, sentences.too_few(findings.scope)))
        against = _in_order([each for each in checks.obstacles + told if each.state != HELD])
        sections = {"Why": against + [sentences.WAITS] * (not checks.links_held), "Also": closing}
    reasons = [*_in_order(checks.obstacles), *_in_order(told), *closing]
    return Verdict(word, p_value, reasons, _checklist(findings, checks, sections))


def _refutes(checks: list[Check], findings: Findings) -> bool:
    """Return whether there is evidence against every source that could be the effect."""
    failed = [each for each in checks if each.state == FAILED and not findings.void]
    return any(each.of_any_source or findings.others_excluded for each in failed)


def _of_other_sources(checks: list[Check], findings: Findings) -> list[str]:
    """Say whether what speaks against a source that was searched for settles the question."""
    failed = [each for each in checks if each.state == FAILED and not findings.void]
    if not failed or any(each.of_any_source for each in failed) or not findings.searched:
        return []
    return [sentences.NO_OTHER_SOURCE if findings.others_excluded else sentences.OTHERS_REMAIN]


def _gravest_of_each_topic(doubts: list[Check]) -> list[Check]:
    gravest: dict[str, Check] = {}
    for each in doubts:
        gravest.setdefault(each.topic, each)
    return list(gravest.values())


def _in_order(checks: list[Check]) -> list[str]:
    return [each.text for state in (FAILED, OPEN, HELD) for each in checks if each.state == state]


def _checklist(findings: Findings, checks: Checks, sections: dict[str, list[str]]) -> Checklist:
    numbers = needs.numbers(findings)
    topics = [topic for topic in needs.NEEDS if topic != "place" or findings.scope.is_group]
    unmet = {topic: _unmet(topic, checks) for topic in topics}
    items = [_item(topic, numbers, unmet[topic], findings, checks) for topic in topics]
    return Checklist(items, sections | {"What to do next": _next_steps(items, unmet, checks)})


def _unmet(topic: str, checks: Checks) -> Check | None:
    """Return the check that keeps a need from holding, if there is one."""
    counted = checks.obstacles + checks.links + checks.share + checks.doubts * checks.links_held
    own = [each for each in counted if each.topic == topic and each.state != HELD]
    return min(own, key=lambda each: each.state != FAILED, default=None)


def _item(
    topic: str,
    numbers: dict[str, str],
    unmet: Check | None,
    findings: Findings,
    checks: Checks,
) -> Item:
    """A line that is not held says what is wrong. One number of several could read as a pass."""
    number = numbers.get(topic, needs.NOT_TESTED)
    if unmet is not None:  # a failure that need not count leaves the verdict open, and this too
        state = FAILED if unmet.state == FAILED and not findings.void else OPEN
        number = f"not shown: {number}" if unmet in checks.links else sentences.gist(unmet.text)
    elif number == needs.NOT_TESTED:
        state = OPEN
    elif topic in needs.AFTER_THE_LINKS and not checks.links_held:
        state, number = OPEN, needs.NOT_REACHED
    elif topic in findings.skipped:
        state, number = SKIPPED, needs.SKIPS[topic]
    else:
        state = HELD
    return Item(topic, needs.NEEDS[topic].words, state, number)


def _next_steps(items: list[Item], unmet: dict[str, Check | None], checks: Checks) -> list[str]:
    """Advise on what failed; or else on what no data can mend; or else on what stays open."""
    found = [(item, check) for item in items if (check := unmet[item.topic])]
    failed = [pair for pair in found if pair[0].state == FAILED]
    beyond_data = [
        (item, check)
        for item, check in found
        if item.topic in needs.BEYOND_DATA and check not in checks.links
    ]
    steps = [_advice(*pair) for pair in failed or beyond_data or found]
    untested = any(item.state == OPEN for item in items)
    return list(dict.fromkeys(steps)) or [needs.MORE_DATA if untested else needs.IF_SUPPORTED]


def _advice(item: Item, check: Check) -> str:
    need = needs.NEEDS[item.topic]
    return check.advice or (need.if_failed if item.state == FAILED else "") or need.if_open
