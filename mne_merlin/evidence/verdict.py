"""The rules of a verdict. Sessions, explorations, studies and plans all pass through `judge`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..criteria import (
    INCONCLUSIVE,
    LEAST_PASSED_ON,
    MOVED_ALIKE,
    NEGLIGIBLE_PATH,
    NOT_SUPPORTED,
    SUPPORTED,
    TESTS,
)
from . import breadth, direction, wording
from .findings import Findings
from .quantity import Quantity
from .share import Screening
from .timing import transfer_of

FAILED, OPEN, HELD = "failed", "open", "held"
# The levels at which a reversed chain is suspected. The first costs power only where the effect
# copies the cause almost exactly.
_ORDER_LEVEL, _HALVES_LEVEL = 0.1, 0.01
_LOW_SHARE = 0.7
# At rest, rhythms this near each other (m) are often coupled, but seldom as closely as this.
_COUPLED_WITHIN, _COUPLED_UP_TO = 0.065, 0.6
# A stimulus moves the cause's surroundings if it moves this many other sources alike, and if the
# response nearby reaches this part of the effect's.
_SEVERAL, _MOVED_NEARBY = 3, 0.45


class Check(NamedTuple):
    """One thing that a chain needs."""

    state: str
    text: str


class Verdict(NamedTuple):
    """The word, the p-value of the whole chain, and why."""

    word: str
    p_value: float
    reasons: list[str]


def judge(findings: Findings, alpha: float) -> Verdict:
    """Support the chain only if every link holds, which needs no correction between the links."""
    obstacles = [Check(FAILED if each.against else OPEN, each.text) for each in findings.obstacles]
    if findings.timing.leader == "effect":
        obstacles.append(Check(FAILED, wording.effect_leads(findings.timing)))
    refuted = any(each.state == FAILED for each in obstacles)
    if findings.screening is None:
        reasons = [*_in_order(obstacles), wording.untested(findings.scope)]
        return Verdict(NOT_SUPPORTED if refuted else INCONCLUSIVE, 1.0, reasons)

    links = [_link(name, findings, alpha) for name in TESTS[:-1]]
    all_held = all(each.state == HELD for each in links)
    share = list(_share(findings, findings.screening, all_held, alpha))
    doubts = [*_specificity(findings)] or [*_shared_waveform(findings, findings.screening)]
    doubts = doubts or [*_direction(findings, findings.screening, alpha)]
    direct_path = findings.screening.direct_path or findings.other_contrasts
    ruled_out = obstacles or doubts or direct_path
    p_value = 1.0 if ruled_out else max(findings.table[name].p for name in TESTS)

    shown = links + share if all_held else share + links
    shown = [Check(OPEN, text) for text in doubts if all_held] + shown
    closing = [wording.how_widely(findings.table, findings.scope)]
    if p_value <= alpha:
        word = SUPPORTED
        closing.insert(0, wording.follows(findings.timing))
        closing += wording.caveats(findings.table, findings.screening, alpha)
    elif refuted or (findings.speaks_of_the_fit and any(each.state == FAILED for each in shown)):
        word = NOT_SUPPORTED
    else:
        word = INCONCLUSIVE
        if not (ruled_out or findings.screening.with_bursts):
            shown.append(Check(OPEN, wording.too_few(findings.scope)))
    reasons = [*_in_order(obstacles), *_in_order(shown), *closing, *findings.remarks]
    return Verdict(word, p_value, reasons)


def _in_order(checks: list[Check]) -> list[str]:
    return [each.text for state in (FAILED, OPEN, HELD) for each in checks if each.state == state]


def is_small(link: Quantity, small: float) -> bool:
    """Return whether a link is shown to be weaker than this."""
    return max(-link.low, link.high) < small


def _link(name: str, findings: Findings, alpha: float) -> Check:
    link, scope = findings.table[name], findings.scope
    if link.p <= alpha:
        return Check(HELD, wording.link_held(name, link, scope))
    small = is_small(link, scope.small)
    return Check(FAILED if small else OPEN, wording.link_not_shown(name, link, scope, small))


def _share(
    findings: Findings, screening: Screening, links_held: bool, alpha: float
) -> Iterator[Check]:
    """A share that is merely not known says nothing until the links hold."""
    scope = findings.scope
    if findings.other_contrasts:
        yield Check(FAILED, wording.OTHER_CONTRASTS)
    elif screening.direct_path and screening.with_bursts is None:
        yield Check(FAILED, wording.direct_path(screening, scope))
    elif screening.share.p <= alpha and not screening.direct_path:
        yield Check(HELD, wording.screens_off(screening, scope))
    elif links_held and screening.with_bursts is not None:
        yield Check(OPEN, wording.needs_bursts(screening, scope))
    elif links_held:
        yield Check(OPEN, wording.path_not_ruled_out(screening, scope))


def _shared_waveform(findings: Findings, screening: Screening) -> Iterator[str]:
    """Yield why a waveform that the two share is no sign of a chain."""
    transfer = transfer_of(findings.table)
    if transfer.misses_stimulus:
        yield wording.WAVEFORM_MISSES_STIMULUS
    if not transfer.carries_stimulus:
        return
    # Each is 1 in a chain, and under a common source about its share of the cause's power. Noise
    # and a gain that changes with the input mislead each in another way.
    signs = transfer.transmitted_share, 1 / transfer.coherence_growth, screening.plain.estimate
    if not (passed_on := np.clip(signs, 0, 1).mean()) >= LEAST_PASSED_ON:
        yield wording.partly_passed_on(passed_on)


def _direction(findings: Findings, screening: Screening, alpha: float) -> Iterator[str]:
    """Yield what suggests that the effect drives the cause.

    The two signs of the direction must show it together. A reversed chain lowers the plain share
    just as noise does, so with a low share each must show it alone. A group has the data for that,
    and its blends dilute the effect, which hides a reversal. So more is asked of it.
    """
    order = findings.table.get(direction.ORDER, Quantity())
    halves = findings.table.get(direction.HALVES, Quantity())
    plain, is_group = screening.plain, findings.scope.is_group
    low = plain.high < NEGLIGIBLE_PATH[0] or (is_group and plain.estimate < _LOW_SHARE)
    if findings.timing.leader is not None and not low:  # which shows the direction by itself
        return
    if order.p > 1 - _ORDER_LEVEL:
        yield wording.effect_responds_more(order)
    elif halves.p > 1 - _HALVES_LEVEL:
        yield wording.halves_oppose(halves)
    elif low and order.p > _ORDER_LEVEL:
        yield wording.order_not_shown(order)
    elif (low or is_group) and halves.p > alpha:
        yield wording.halves_not_shown(halves)
    elif (p := direction.together(order, halves)) > alpha:
        yield wording.direction_not_shown(p)


def _specificity(findings: Findings) -> Iterator[str]:
    """Yield why a stimulus that moves much of the brain could explain this pair.

    These rules go by sizes, and not by significance, so more data cannot wear them down.
    """
    table = findings.table
    if table[breadth.TYPICAL].estimate >= MOVED_ALIKE:
        yield wording.not_specific(table)
        return
    link = table["cause_effect_given_stim"]
    near = not table["distance"].estimate >= _COUPLED_WITHIN  # NaN: it may be
    moved = table[breadth.N_ALIKE].estimate >= _SEVERAL
    moved_nearby = table[breadth.NEARBY].estimate >= _MOVED_NEARBY
    if near and moved and moved_nearby and np.max([link.low, -link.high]) < _COUPLED_UP_TO:
        yield wording.neighbours_moved(table, _COUPLED_WITHIN, _COUPLED_UP_TO)
