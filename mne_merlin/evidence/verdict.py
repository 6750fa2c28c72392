"""From checks to a verdict. Sessions, explorations, studies and plans all pass through `judge`."""

from typing import NamedTuple

from ..criteria import FAILED, HELD, INCONCLUSIVE, NOT_SUPPORTED, OPEN, SUPPORTED, TESTS
from . import needs, sensitivity, wording
from .checklist import Checklist, Item
from .findings import Findings
from .rules import Check, Checks, apply_rules


class Verdict(NamedTuple):
    """The word, the p-value of the whole chain, and why: as sentences, and as a checklist."""

    word: str
    p_value: float
    reasons: list[str]
    checklist: Checklist


def judge(findings: Findings, alpha: float) -> Verdict:
    """Support the chain only if every link holds, which needs no correction between the links."""
    checks, screening = apply_rules(findings, alpha), findings.screening
    refuted = _any_failed(checks.obstacles)
    if screening is None:
        word = NOT_SUPPORTED if refuted else INCONCLUSIVE
        reasons = [*_in_order(checks.obstacles), wording.untested(findings.scope)]
        return Verdict(word, 1.0, reasons, _checklist(findings, checks, word, {"Why": reasons}))

    ruled_out = (
        checks.obstacles or checks.doubts or screening.direct_path or findings.other_contrasts
    )
    p_value = 1.0 if ruled_out else max(findings.table[name].p for name in TESTS)
    told = checks.share + checks.links
    if checks.links_held:
        told = checks.doubts[:1] + checks.links + checks.share
    notes = [wording.how_widely(findings.table, findings.scope)]
    if p_value <= alpha:
        word, follows = SUPPORTED, wording.follows(findings.timing)
        caveats = [*wording.caveats(screening, alpha), *findings.remarks]
        closing = [follows, *notes, wording.would_overturn(findings.table), *caveats]
        sections = {"What was shown": [follows, *notes]}
        sections["What would overturn it"] = [sensitivity.sentence(findings.table), *caveats]
    else:
        refuted = refuted or (findings.speaks_of_the_fit and _any_failed(told))
        word, closing = NOT_SUPPORTED if refuted else INCONCLUSIVE, [*notes, *findings.remarks]
        if not (refuted or ruled_out or screening.with_bursts):
            told.append(Check("data", OPEN, wording.too_few(findings.scope)))
        against = [each for each in checks.obstacles + told if each.state != HELD]
        sections = {"Why": _in_order(against), "Also": closing}
    reasons = [*_in_order(checks.obstacles), *_in_order(told), *closing]
    return Verdict(word, p_value, reasons, _checklist(findings, checks, word, sections))


def _any_failed(checks: list[Check]) -> bool:
    return any(each.state == FAILED for each in checks)


def _in_order(checks: list[Check]) -> list[str]:
    return [each.text for state in (FAILED, OPEN, HELD) for each in checks if each.state == state]


def _checklist(
    findings: Findings, checks: Checks, word: str, sections: dict[str, list[str]]
) -> Checklist:
    numbers = needs.numbers(findings)
    topics = [topic for topic in needs.NEEDS if topic != "place" or findings.scope.is_group]
    items = [_item(topic, numbers.get(topic, needs.NOT_TESTED), checks, word) for topic in topics]
    return Checklist(items, sections | {"What to do next": _next_steps(items, checks)})


def _item(topic: str, number: str, checks: Checks, word: str) -> Item:
    states = {each.state for kind in checks for each in kind if each.topic == topic}
    blocked = any(each.topic == topic for each in checks.obstacles)
    if topic in needs.AFTER_THE_LINKS and not (checks.links_held or blocked):
        state, number = OPEN, needs.NOT_REACHED
    elif states == {HELD} or not (states or topic in TESTS):
        state = HELD
    else:  # a failure that need not hold for the fitted source leaves the verdict open, and this
        state = FAILED if FAILED in states and word == NOT_SUPPORTED else OPEN
    against = [each.text for each in checks.obstacles + checks.doubts if each.topic == topic]
    if against and topic in needs.MANY_WAYS_TO_FAIL and number != needs.NOT_REACHED:
        number = wording.gist(against[0])
    return Item(topic, needs.NEEDS[topic].words, state, number)


def _next_steps(items: list[Item], checks: Checks) -> list[str]:
    """Advise on what failed, or else on what was looked at and stays open."""
    failed = [needs.NEEDS[each.topic] for each in items if each.state == FAILED]
    looked_at = {each.topic for kind in checks for each in kind}
    open_ = [each for each in items if each.state == OPEN and each.number != needs.NOT_REACHED]
    steps = [need.if_failed or need.if_open for need in failed]
    steps = steps or [needs.NEEDS[each.topic].if_open for each in open_ if each.topic in looked_at]
    return list(dict.fromkeys(steps)) or [needs.MORE_DATA if open_ else needs.IF_SUPPORTED]
