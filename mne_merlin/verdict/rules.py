"""From findings to a verdict. Sessions, explorations, studies and plans all pass `judge`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from .. import limits
from ..inputs.options import Options
from ..sources.table import Sources
from ..stats.chain import (
    HALVES,
    NEARBY,
    ORDER,
    STANDARDISED,
    TYPICAL,
    Examination,
    leakage,
    p_direction,
)
from ..stats.links import Links
from ..stats.paths import Quantity
from ..stats.randomisation import UNTESTABLE
from ..stats.share import Screening
from ..stats.timing import Timing, transfer_of
from ..utils.linear import passed
from ..utils.terms import (
    FAILED,
    HELD,
    INCONCLUSIVE,
    NOT_SUPPORTED,
    OPEN,
    SKIPPED,
    SUPPORTED,
    TESTS,
    reach_waits,
)
from . import sentences
from .findings import (
    ECHO,
    FAULTS,
    NO_DISTANCE,
    NO_ORDER,
    Findings,
    Obstacle,
    Scope,
    artefact_warning,
    leakage_obstacle,
    mixture_obstacle,
    neighbour_obstacle,
    transient_obstacle,
)
from .sentences import (
    AFTER_THE_LINKS,
    BEYOND_DATA,
    IF_SUPPORTED,
    LONGER_SESSIONS,
    MORE_DATA,
    NEEDS,
    NOT_REACHED,
    NOT_TESTED,
    SKIPS,
    Checklist,
    Item,
    checklist_numbers,
)

# --- The rules of a verdict: each thing that a chain needs, and whether it holds.


class Check(NamedTuple):
    """What was found about one need."""

    topic: str  # a key of `needs.NEEDS`
    state: str
    text: str
    advice: str = ""  # where that of its topic does not fit
    of_any_source: bool = False  # it would hold whichever source was the effect
    p: float = np.nan  # of a doubt that a test settles, where that is none of `TESTS`


class Checks(NamedTuple):
    """All that the rules say. Where there was no test, only the obstacles are known."""

    obstacles: list[Check]
    links: list[Check]
    share: list[Check]
    doubts: list[Check]  # about the direction and the specificity, the gravest first
    p_further: float = 0.0  # the larger p-value of the direction and of the bursts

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
        coherent = transfer_of(findings.table).lagged_coherence >= limits.CLEAR_LAG
        clear = findings.timing.is_clear and coherent and findings.timing.kind == "waveform"
        text = sentences.effect_leads(findings.timing, clear)
        obstacles.append(Check("direction", FAILED if clear else OPEN, text))
    checks, screening = Checks(obstacles, [], [], []), findings.screening
    if screening is None:
        if np.isfinite(findings.table["stim_cause"].p):  # then only this link was tested
            unbounded = replace(findings, scope=findings.scope._replace(small=0.0))
            checks.links.append(_link("stim_cause", unbounded, alpha))
        return checks
    checks.links.extend(_link(name, findings, alpha) for name in TESTS[:-1])
    checks.doubts.extend(_weak_blend(findings))
    unspecific = [*_stands_out(findings), *_unlike_neighbours(findings)]
    unspecific += _shared_waveform(findings, screening)
    checks.doubts.extend(Check("specific", OPEN, text) for text in unspecific)
    further = [*_bursts(findings, alpha), *_direction(findings, alpha)]
    checks.doubts.extend(each for each in further if each.state != HELD)
    checks.share.extend(_share(findings, screening, checks, alpha))
    return checks._replace(p_further=max((each.p for each in further), default=0.0))


def is_small(link: Quantity, small: float) -> bool:
    """Return whether a link is shown to be weaker than this."""
    return bool(link.largest < small)


def _may_follow(findings: Findings) -> bool:
    """Return whether the effect lags the cause, by a delay that is real or may be."""
    return findings.timing.leader == "cause" or ECHO in findings.obstacles


def _is_no_effect(findings: Findings) -> bool:
    return findings.excluded and not _may_follow(findings)


def _link(name: str, findings: Findings, alpha: float) -> Check:
    link, scope = findings.table[name], findings.scope
    if link.p <= alpha:
        return Check(name, HELD, sentences.link_held(name, link, scope))
    small = is_small(link, scope.small) and (name == "stim_cause" or _is_no_effect(findings))
    text = sentences.link_not_shown(name, link, scope, small)
    p_link = findings.table.get("cause_effect_given_stim", Quantity()).p
    if not small and reach_waits(name, p_link, alpha):
        text = sentences.REACH_WAITS
    return Check(name, FAILED if small else OPEN, text, of_any_source=name == "stim_cause")


def _share(
    findings: Findings, screening: Screening, checks: Checks, alpha: float
) -> Iterator[Check]:
    """A share that is merely not known says nothing until the links hold."""
    scope, links_held = findings.scope, checks.links_held
    may_be_noise = screening.with_bursts is not None and findings.timing.leader is None
    if findings.other_contrasts:
        yield Check("mediated_share", FAILED, sentences.OTHER_CONTRASTS)
    elif screening.direct_path and not may_be_noise:
        # An effect that is shown to follow the cause may have other inputs too.
        counts = _is_no_effect(findings) and not links_held
        text = sentences.direct_path(screening, scope)
        if links_held and not (checks.doubts or checks.obstacles) and screening.share.estimate < 1:
            text = sentences.in_part(screening, scope)
        yield Check("mediated_share", FAILED if counts else OPEN, text)
    elif screening.share.p <= alpha and not screening.direct_path:
        yield Check("mediated_share", HELD, sentences.screens_off(screening, scope))
    elif links_held and may_be_noise:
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


def _bursts(findings: Findings, alpha: float) -> Iterator[Check]:
    """Yield the check that the effect follows the cause's bursts, unless it does so in each trial.

    A link within trials leaves the direction to be shown, by its delay.
    """
    found = findings.bursts
    if findings.tests_bursts and not findings.acts_within:
        state = HELD if found.share.p <= alpha else OPEN
        yield Check("bursts", state, sentences.ignores_bursts(found.share), p=found.share.p)


def _direction(findings: Findings, alpha: float) -> Iterator[Check]:
    """Yield the check that the cause drives the effect, by a delay or else without one."""
    timing = findings.timing
    if timing.leader == "effect":  # which is an obstacle
        return
    p, doubt = _without_a_delay(findings)
    if timing.leader == "cause":
        p = min(p, findings.table[f"{timing.kind}_delay"].p_uncorrected)
    yield Check("direction", HELD if p <= alpha else OPEN, doubt, p=p)


def _without_a_delay(findings: Findings) -> tuple[float, str]:
    """Return the p-value against a reversed link, and what to say if it is too large.

    Rhythms that burst together have nothing but a delay to go by. For others, two weaker signs must
    show the direction together: which source follows the stimulus more closely, and the effect's
    split-half correlation. The first can mislead, and the second must then hold by itself:

    - in a group, whose blends dilute the effect;
    - with a cause that came as values, which may follow the stimulus better just by its measure;
    - at least weakly, if the stimulus moves the cause's surroundings, and so perhaps the cause too.
    """
    if findings.bursts.shared:
        return 1.0, sentences.NO_LEAD
    order, halves = (findings.table.get(name, Quantity()) for name in (ORDER, HALVES))
    if order.p > 1 - limits.REVERSED_LEVEL:
        return 1.0, sentences.effect_responds_more(order)
    together = float(np.nan_to_num(p_direction(order, halves)))  # with no halves, there is no test
    as_values = np.isnan(findings.bursts.burstiness.estimate)
    moved_around = findings.table.get(NEARBY, Quantity()).estimate >= limits.MOVED_AROUND
    unconfirmed = moved_around and halves.p > limits.REVERSED_LEVEL
    if (findings.scope.is_group or as_values or unconfirmed) and halves.p > together:
        return halves.p, sentences.halves_not_shown(halves)
    return together, sentences.direction_not_shown(together)


def _weak_blend(findings: Findings) -> Iterator[Check]:
    link = findings.table.get(STANDARDISED, Quantity())
    if link.is_shown and abs(link.estimate) < limits.LEAST_GROUP_LINK:
        text = sentences.too_weak_for_a_blend(link, limits.LEAST_GROUP_LINK)
        yield Check("specific", OPEN, text, LONGER_SESSIONS)


def _stands_out(findings: Findings) -> Iterator[str]:
    """Yield why a stimulus that moves most of the brain could explain this pair.

    This rule and the next go by sizes, and not by significance, so more data cannot wear them down.
    """
    if findings.table[TYPICAL].estimate >= limits.MOVED_ALIKE:
        yield sentences.not_specific(findings.table)


def _unlike_neighbours(findings: Findings) -> Iterator[str]:
    """Yield why one that moves the cause's surroundings could.

    A wave that travels over the cause's own patch has bursts and a lead too.
    """
    table = findings.table
    link = table.get(STANDARDISED, table["cause_effect_given_stim"])
    near = not table.get("distance", Quantity()).estimate >= limits.COUPLED_WITHIN  # NaN: it may be
    moved_nearby = table[NEARBY].estimate >= limits.MOVED_ALIKE
    if near and moved_nearby and np.max([link.low, -link.high]) < limits.COUPLED_UP_TO:
        yield sentences.neighbours_moved(table, limits.COUPLED_WITHIN, limits.COUPLED_UP_TO)


# --- From checks to a verdict. Sessions, explorations, studies and plans all pass through `judge`.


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
        reasons = _in_order(checks.obstacles)
        if findings.testable:
            reasons.append(sentences.untested(findings.scope))
        reasons += [each.text for each in checks.links if each.state != HELD]
        return Verdict(word, 1.0, reasons, _checklist(findings, checks, {"Why": reasons}, alpha))

    beyond_tests = [each for each in checks.doubts if not each.p < 1]
    ruled_out = (
        checks.obstacles or beyond_tests or screening.direct_path or findings.other_contrasts
    )
    p_tests = max(checks.p_further, *(findings.table[name].p for name in TESTS))
    p_value = 1.0 if ruled_out else p_tests
    told = checks.share + checks.links
    if checks.links_held:
        told = _gravest_of_each_topic(checks.doubts) + checks.links + checks.share
    notes, assumed = [sentences.how_widely(findings.table, findings.scope)], []
    if p_value <= alpha:
        word, follows = SUPPORTED, sentences.follows(findings.timing)
        assumed = [] if findings.tests_bursts else [sentences.effort_assumed(findings)]
        caveats = [*sentences.caveats(screening, alpha), *findings.remarks]
        overturning = sentences.would_overturn(findings.table, findings.timing)
        closing = [follows, *notes, sentences.in_one_reason(overturning), *caveats]
        sections = {"What was shown": [follows, *notes]}
        sections["What would overturn it"] = assumed + overturning
        sections["Also"] = caveats
    else:
        refuted = _refutes(checks.obstacles + told, findings)
        notes = _of_other_sources(checks.obstacles + told, findings) + notes
        word, closing = NOT_SUPPORTED if refuted else INCONCLUSIVE, [*notes, *findings.remarks]
        if not (refuted or ruled_out or checks.doubts or screening.with_bursts):
            told.append(Check("data", OPEN, sentences.too_few(findings.scope)))
        against = _in_order([each for each in checks.obstacles + told if each.state != HELD])
        if not checks.links_held:
            against.append(sentences.WAITS)
        sections = {"Why": against, "Also": closing}
    reasons = [*assumed, *_in_order(checks.obstacles), *_in_order(told), *closing]
    return Verdict(word, p_value, reasons, _checklist(findings, checks, sections, alpha))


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


def _checklist(
    findings: Findings, checks: Checks, sections: dict[str, list[str]], alpha: float
) -> Checklist:
    numbers = checklist_numbers(findings)
    topics = [topic for topic in NEEDS if topic != "place" or findings.scope.is_group]
    unmet = {topic: _unmet(topic, checks) for topic in topics}
    items = [_item(topic, numbers, unmet[topic], findings, checks) for topic in topics]
    steps = _next_steps(items, unmet, checks, findings, alpha)
    return Checklist(items, sections | {"What to do next": steps})


def _unmet(topic: str, checks: Checks) -> Check | None:
    """Return the check that keeps a need from holding, if there is one."""
    counted = checks.obstacles + checks.links + checks.share
    if checks.links_held:
        counted += checks.doubts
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
    number = numbers.get(topic, NOT_TESTED)
    if unmet is not None:  # a failure that need not count leaves the verdict open, and this too
        state = FAILED if unmet.state == FAILED and not findings.void else OPEN
        number = f"not shown: {number}" if unmet in checks.links else sentences.gist(unmet.text)
        number = NOT_REACHED if unmet.text == sentences.REACH_WAITS else number
    elif number == NOT_TESTED:
        state = OPEN
    elif topic in AFTER_THE_LINKS and not checks.links_held:
        state, number = OPEN, NOT_REACHED
    elif topic == "bursts" and not findings.tests_bursts:
        state = SKIPPED
    elif topic in findings.skipped:
        state, number = SKIPPED, SKIPS[topic]
    else:
        state = HELD
    return Item(topic, NEEDS[topic].words, state, number)


def _next_steps(
    items: list[Item],
    unmet: dict[str, Check | None],
    checks: Checks,
    findings: Findings,
    alpha: float,
) -> list[str]:
    """Advise on what failed; or else on what no data can mend; or else on what stays open."""
    found = [(item, check) for item in items if (check := unmet[item.topic])]
    failed = [pair for pair in found if pair[0].state == FAILED]
    beyond_data = [
        (item, check)
        for item, check in found
        if item.topic in BEYOND_DATA and check not in checks.links
    ]
    if not found:
        return [sentences.AIM_FOR if any(item.state == OPEN for item in items) else IF_SUPPORTED]
    chosen = failed or beyond_data or found
    steps = [step for pair in chosen for step in _advice(*pair) if step not in findings.used]
    if MORE_DATA in steps:
        wanting = [item.topic for item, check in chosen if MORE_DATA in _advice(item, check)]
        steps[steps.index(MORE_DATA)] = sentences.more_data(wanting, findings, alpha)
    steps = [step for step in dict.fromkeys(steps) if step != MORE_DATA]
    return [*steps, sentences.what_to_report(findings.searched)]


def _advice(item: Item, check: Check) -> tuple[str, ...]:
    need = NEEDS[item.topic]
    if check.advice:
        return (check.advice,)
    return need.if_failed if item.state == FAILED and need.if_failed else need.if_open


# --- From one session's tests and circumstances to the findings that are judged.

# After these faults, no test that fails is evidence against a chain.
_VOIDING = frozenset(
    key for key, fault in FAULTS.items() if fault.topic in ("design", "stim_cause")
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
    options: Options,
) -> Findings:
    """Add to the tests what makes the fit no effect, and what keeps them from counting."""
    external, alpha = options.external, options.alpha
    sources, design, row = links.sources, links.design, tests.row
    table, obstacles = dict(tests.table), list[Obstacle]()
    table.setdefault("leakage", Quantity())
    table.setdefault("separation", Quantity())
    if row is not None:
        table |= _likeness(sources, row, result, external)
        obstacles = _not_a_second_source(sources, row, result, table)
    obstacles += [
        Obstacle(artefact_warning(source, kind), True, of_any_source=source == "cause")
        for source, kind in result.artefacts.items()
    ]
    two_sources = not any(each.against or each is ECHO for each in obstacles)
    is_single = not table["separation"].estimate < limits.SAME_WAVEFORM
    if tests.n_transients and table["cause_effect_given_stim"].p <= alpha:
        obstacles.append(transient_obstacle(tests.n_transients))
    if not is_single:
        obstacles.append(mixture_obstacle(table["separation"].estimate))
    findings = Findings(
        table=table,
        screening=tests.screening,
        scope=Scope.of_trials(len(links.cause)),
        timing=tests.timing if two_sources else Timing(curves=tests.timing.curves),
        bursts=tests.bursts,
        bursts_are_noise=options.bursts_are_noise,
        obstacles=tuple(obstacles),
        excluded=tests.excluded,
        others_excluded=tests.others_excluded and (is_single or tests.excluded),
        searched="target" not in result.params,
        testable=row is not None,
        other_contrasts=tests.other_contrasts,
    )
    placed = result.params["min_distance"] or external or "unplaced" in faults
    findings = with_remarks(findings, bool(placed), design.ordered)
    keys = [*faults, "vacant"] if row is None else faults
    return with_faults(findings, {key: FAULTS[key] for key in keys}, alpha)


def _likeness(sources: Sources, row: int, result: Fit, external: bool) -> dict[str, Quantity]:
    """Return how like the fit is to the cause, and to the source that was tested."""
    likeness = min(
        1.0, float(passed(sources.trials.covs.mean, sources.patterns[row], result.filter))
    )
    is_partner = sources.beside(row) is not None and likeness >= limits.SAME_WAVEFORM
    # A partner lags the cause, which leakage never does.
    index = 0.0 if is_partner or external else leakage(sources.trials, result.filter)
    return {"leakage": Quantity(index), "separation": Quantity(likeness)}


def _not_a_second_source(
    sources: Sources, row: int, result: Fit, table: dict[str, Quantity]
) -> list[Obstacle]:
    """Return why the fit may be the cause again."""
    index, distance = table["leakage"].estimate, table["distance"].estimate
    found = [leakage_obstacle(index)] if index > limits.RELATED_WAVEFORM**2 else []
    is_single = table["separation"].estimate >= limits.SAME_WAVEFORM
    if sources.delayed[row] and is_single:
        return [ECHO]
    if (tissue := sources.tissue) is None:
        return found
    patterns = np.array([result.pattern, sources.patterns[row]] if is_single else [result.pattern])
    if tissue.holds(patterns).any() or distance < tissue.radius:
        at_site = bool(tissue.at_site(patterns).any())
        found.append(neighbour_obstacle(distance, tissue.radius, at_site))
    return found


def with_remarks(findings: Findings, placed: bool, ordered: bool) -> Findings:
    """Add which checks were skipped."""
    skipped = {} if placed else {"source": NO_DISTANCE}
    skipped |= {} if ordered else {"design": NO_ORDER}
    remarks = (*findings.remarks, *skipped.values())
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
