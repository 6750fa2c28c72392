"""The rules of a verdict: each thing that a chain needs, and whether it holds."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import limits
from ..criteria import FAILED, HELD, OPEN, TESTS
from ..stats import breadth, direction
from ..stats.findings import Findings
from ..stats.quantity import Quantity
from ..stats.share import Screening
from ..stats.timing import transfer_of
from ..wording import needs, sentences


class Check(NamedTuple):
    """What was found about one need."""

    topic: str  # a key of `needs.NEEDS`
    state: str
    text: str
    advice: str = ""  # where that of its topic does not fit
    of_any_source: bool = False  # it would hold whichever source was the effect


class Checks(NamedTuple):
    """All that the rules say. Where there was no test, only the obstacles are known."""

    obstacles: list[Check]
    links: list[Check]
    share: list[Check]
    doubts: list[Check]  # about the direction and the specificity, the gravest first

    @property
    def links_held(self) -> bool:
        return len(self.links) == len(TESTS[:-1]) and all(each.state == HELD for each in self.links)


def apply_rules(findings: Findings, alpha: float) -> Checks:
    """Check everything."""
    obstacles = [
        Check(
            each.topic, FAILED if each.against else OPEN, each.text, each.advice, each.of_any_source
        )
        for each in findings.obstacles
    ]
    if findings.timing.leader == "effect":
        clear = findings.timing.is_clear
        text = sentences.effect_leads(findings.timing, clear)
        obstacles.append(Check("direction", FAILED if clear else OPEN, text))
    checks, screening = Checks(obstacles, [], [], []), findings.screening
    if screening is None:
        if np.isfinite(findings.table["stim_cause"].p):  # then only this link was tested
            unbounded = replace(findings, scope=findings.scope._replace(small=0.0))
            checks.links.append(_link("stim_cause", unbounded, alpha))
        return checks
    checks.links.extend(_link(name, findings, alpha) for name in TESTS[:-1])
    checks.share.extend(_share(findings, screening, checks.links_held, alpha))
    checks.doubts.extend(_weak_blend(findings))
    for topic, texts in (
        ("specific", _stands_out(findings)),
        ("specific", _unlike_neighbours(findings)),
        ("specific", _shared_waveform(findings, screening)),
        ("direction", _direction(findings, screening, alpha)),
    ):
        checks.doubts.extend(Check(topic, OPEN, text) for text in texts)
    return checks


def is_small(link: Quantity, small: float) -> bool:
    """Return whether a link is shown to be weaker than this."""
    return max(-link.low, link.high) < small


def _link(name: str, findings: Findings, alpha: float) -> Check:
    link, scope = findings.table[name], findings.scope
    if link.p <= alpha:
        return Check(name, HELD, sentences.link_held(name, link, scope))
    small = is_small(link, scope.small)
    text = sentences.link_not_shown(name, link, scope, small)
    return Check(name, FAILED if small else OPEN, text, of_any_source=name == "stim_cause")


def _share(
    findings: Findings, screening: Screening, links_held: bool, alpha: float
) -> Iterator[Check]:
    """A share that is merely not known says nothing until the links hold."""
    scope = findings.scope
    if findings.other_contrasts:
        yield Check("mediated_share", FAILED, sentences.OTHER_CONTRASTS)
    elif screening.direct_path and screening.with_bursts is None:
        # An effect that is shown to follow the cause may have other inputs too.
        counts = screening.at_both_scales and findings.timing.leader != "cause"
        yield Check(
            "mediated_share", FAILED if counts else OPEN, sentences.direct_path(screening, scope)
        )
    elif screening.share.p <= alpha and not screening.direct_path:
        yield Check("mediated_share", HELD, sentences.screens_off(screening, scope))
    elif links_held and screening.with_bursts is not None:
        yield Check("mediated_share", OPEN, sentences.needs_bursts(screening, scope))
    elif links_held:
        yield Check("mediated_share", OPEN, sentences.path_not_ruled_out(screening, scope))


def _shared_waveform(findings: Findings, screening: Screening) -> Iterator[str]:
    """Yield why a waveform that the two share is no sign of a chain."""
    transfer = transfer_of(findings.table)
    if transfer.misses_stimulus:
        yield sentences.WAVEFORM_MISSES_STIMULUS
    if not transfer.may_carry_stimulus or findings.timing.leader == "effect":
        return
    # Each is 1 in a chain, and under a common source about its share of the cause's power. Noise
    # and a gain that changes with the input mislead each in another way.
    signs = transfer.transmitted_share, 1 / transfer.coherence_growth, screening.plain.estimate
    if not (passed_on := np.clip(signs, 0, 1).mean()) >= limits.LEAST_PASSED_ON:
        yield sentences.partly_passed_on(passed_on)


def _direction(findings: Findings, screening: Screening, alpha: float) -> Iterator[str]:
    """Yield what suggests that the effect drives the cause.

    With no delay, two weaker signs must show it together. A reversed chain lowers the plain share
    just as noise does, so with a low share each must show it alone. A group has the data for that,
    and its blends dilute the effect, which hides a reversal. So more is asked of it.
    """
    if findings.timing.leader is not None:  # which decides the direction
        return
    order = findings.table.get(direction.ORDER, Quantity())
    halves = findings.table.get(direction.HALVES, Quantity())
    plain, is_group = screening.plain, findings.scope.is_group
    low = plain.high < limits.NEGLIGIBLE_PATH[0] or (
        is_group and plain.estimate < limits.LOW_GROUP_SHARE
    )
    if order.p > 1 - limits.REVERSED_LEVEL:
        yield sentences.effect_responds_more(order)
    elif low and order.p > limits.REVERSED_LEVEL:
        yield sentences.order_not_shown(order)
    elif (low or is_group) and halves.p > alpha:
        yield sentences.halves_not_shown(halves)
    elif (p := direction.together(order, halves)) > alpha:
        yield sentences.direction_not_shown(p)


def _weak_blend(findings: Findings) -> Iterator[Check]:
    link = findings.table["cause_effect_given_stim"]
    shown = link.low > 0 or link.high < 0
    if findings.scope.is_group and shown and abs(link.estimate) < limits.LEAST_GROUP_LINK:
        text = sentences.too_weak_for_a_blend(link, limits.LEAST_GROUP_LINK)
        yield Check("specific", OPEN, text, needs.LONGER_SESSIONS)


def _stands_out(findings: Findings) -> Iterator[str]:
    """Yield why a stimulus that moves most of the brain could explain this pair.

    This rule and the next go by sizes, and not by significance, so more data cannot wear them down.
    """
    if findings.table[breadth.TYPICAL].estimate >= limits.MOVED_ALIKE:
        yield sentences.not_specific(findings.table)


def _unlike_neighbours(findings: Findings) -> Iterator[str]:
    """Yield why one that moves the cause's surroundings could."""
    table, link = findings.table, findings.table["cause_effect_given_stim"]
    near = not findings.near >= limits.COUPLED_WITHIN  # NaN: it may be
    moved_nearby = table[breadth.NEARBY].estimate >= limits.MOVED_ALIKE
    if near and moved_nearby and np.max([link.low, -link.high]) < limits.COUPLED_UP_TO:
        yield sentences.neighbours_moved(table, limits.COUPLED_WITHIN, limits.COUPLED_UP_TO)
