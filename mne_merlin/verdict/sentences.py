"""The words of a verdict, for a session and for a group alike."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from .. import limits
from ..stats.chain import HALVES, N_ALIKE, NEARBY, ORDER, RESPONDING, TYPICAL, p_direction
from ..stats.paths import Quantity
from ..stats.share import Screening, lies_outside, overturning_sentence
from ..stats.timing import Timing
from ..utils.messages import CELL, WIDTH, no_maths
from ..utils.terms import (
    COLOURS,
    FAILED,
    HELD,
    OPEN,
    SKIPPED,
    TRIAL_TO_TRIAL,
    labelled_p,
    number_text,
    p_text,
)
from .findings import Findings, Scope

# --- The sentences about the tests, for a session and for a group alike.

_Table = Mapping[str, Quantity]
_BOUNDS = "from {:g} to {:g}".format(*limits.SHARE_BOUNDS)
# Each link's subject, what it does, and what it was not shown to do.
_LINKS = {
    "stim_cause": ("The stimulus", "moves the cause", "move the cause"),
    "cause_effect_given_stim": (
        "The effect",
        "follows the cause, adjusted for the stimulus and for global power",
        "follow the cause, adjusted for the stimulus and for global power",
    ),
    "stim_effect": (
        "The stimulus",
        "reaches the effect",
        "reach the effect in the direction of a chain",
    ),
}
WAITS = "Mediation, bursts, direction and specificity are judged only once all three links hold."
REACH_WAITS = (
    "Whether the stimulus changes the effect as a chain predicts is tested only once the effect is "
    "shown to follow the cause."
)
ONLY_BETWEEN_TRIALS = "only from trial to trial, with no delay that would show the direction"
NO_LEAD = (
    "The two rhythms burst together, and neither is shown to lead: rhythms with no link do that "
    "too, such as those of the two hemispheres. Only a delay can show that one drives the other."
)
WAVEFORM_MISSES_STIMULUS = (
    "The stimulus may act directly: the two sources are coherent, which makes their powers "
    "correlate, but the coherent part of the effect does not grow with the stimulus as the cause "
    "does."
)
_REVERSED_LINK = (
    "A reversed link, from the effect to the cause, could give these data too. No delay was shown, "
    "so the direction rests on the assumption that each step of a chain adds noise, which makes "
    "the first source follow the stimulus more closely. Real neurons can break that assumption."
)
OTHER_CONTRASTS = (
    "The cause does not mediate the stimulus's effect: some conditions differ in the effect "
    "although they do not differ in the cause."
)


def gist(text: str) -> str:
    """Return what a doubt's sentence says before its first colon or full stop, to fit in a line."""
    opening = re.split(r"[:.](?: |$)", text)[0]
    return opening[0].lower() + opening[1:]


def untested(scope: Scope) -> str:
    """Say that there was too little for any test."""
    return (
        f"Too few {scope.units}: {scope.size} leave too little to test a link on, after the "
        "stimulus, runs and covariates. Aim for 60 or more."
    )


def too_few(scope: Scope) -> str:
    """Say that more data could decide."""
    return f"Too few {scope.units}: {scope.size} can neither show this chain nor rule it out."


def link_numbers(name: str, link: Quantity, scope: Scope) -> str:
    """Quote a link, with the p-value of its test."""
    p = labelled_p(name, link.p, scope.is_group)
    return f"{scope.statistic} {number_text(link.estimate)}, {p}"


def link_held(name: str, link: Quantity, scope: Scope) -> str:
    """Say that a link was shown."""
    subject, does, _ = _LINKS[name]
    return f"{subject} {does} ({link_numbers(name, link, scope)})."


def link_not_shown(name: str, link: Quantity, scope: Scope, small: bool) -> str:
    """Say that it was not, and whether it was shown to be small."""
    subject, _, do = _LINKS[name]
    bound = f", and any such link is small, with |r| under {scope.small}" if small else ""
    return f"{subject} was not shown to {do} ({link_numbers(name, link, scope)}){bound}."


def _bounded(share: Quantity, scope: Scope) -> str:
    if np.isfinite([share.low, share.high]).all():
        return "{}, interval {} to {}".format(*(number_text(each, sign="") for each in share[:3]))
    if np.isfinite(share.low):
        return f"{share.estimate:.2f}, at least {share.low:.2f}"
    if np.isfinite(share.high):
        return f"{share.estimate:.2f}, at most {share.high:.2f}"
    return f"not bounded by these {scope.units}"


def share_numbers(screening: Screening, scope: Scope) -> str:
    """Quote the share. A corrected one never stands without the plain one."""
    corrected, plain = (_bounded(each, scope) for each in screening.ordinary)
    if not screening.corrected or corrected == plain:
        return f"mediated share {plain}"
    return f"mediated share {corrected}, corrected for noise in the cause (uncorrected {plain})"


def screens_off(screening: Screening, scope: Scope) -> str:
    """Say that the share is a chain's."""
    p = labelled_p("mediated_share", screening.share.p, scope.is_group)
    return f"The cause mediates the stimulus's effect: {share_numbers(screening, scope)} ({p})."


def direct_path(screening: Screening, scope: Scope) -> str:
    """Say that it is not, by the bounds that its interval lies outside."""
    finding, bounds = "mediates the stimulus's effect only in part", limits.NEGLIGIBLE_PATH
    if screening.share.low > limits.NEGLIGIBLE_PATH[1]:
        finding = "predicts a larger response in the effect than was observed"
    if lies_outside(screening.share, limits.SHARE_BOUNDS):
        finding, bounds = "does not mediate the stimulus's effect", limits.SHARE_BOUNDS
    return (
        f"The cause {finding}: {share_numbers(screening, scope)}. By a one-sided test it lies "
        f"outside {bounds[0]:g} to {bounds[1]:g}. The stimulus may act directly, or the link may "
        "be confounded or reversed."
    )


IN_PART = "Part of the stimulus's effect passes through the cause"


def in_part(screening: Screening, scope: Scope) -> str:
    """Say that a link which is shown, with its direction, stands beside a direct effect."""
    return (
        f"{IN_PART}: {share_numbers(screening, scope)}. The rest reaches the effect by another "
        "way, so this is no pure chain."
    )


def path_not_ruled_out(screening: Screening, scope: Scope) -> str:
    """Say that the share is not known well enough."""
    return (
        f"A direct path from the stimulus was not ruled out: {share_numbers(screening, scope)}, "
        f"and it must be shown to lie {_BOUNDS} (equivalence {p_text(screening.share.p)})."
    )


def needs_bursts(screening: Screening, scope: Scope) -> str:
    """Say that the share is a chain's only under an assumption that the data cannot check."""
    assert screening.with_bursts is not None
    return (
        f"A direct path from the stimulus was not ruled out: {share_numbers(screening, scope)}. "
        "A chain would need the cause's bursts within trials to be noise that the effect ignores; "
        f"the share would then be {_bounded(screening.with_bursts, scope)}. Effort or arousal "
        "acting on both sources gives the same data. See bursts_are_noise."
    )


def ignores_bursts(share: Quantity) -> str:
    """Say that the effect may follow only what lasts a whole trial."""
    return (
        "Effort or arousal may drive both sources: the effect was not shown to follow the cause's "
        f"own bursts (burst share {share.estimate:.2f}, where a chain gives 1; one-sided "
        f"{p_text(share.p)} against {limits.LEAST_BURSTS:g}). Anything else that lasts a whole "
        "trial, such as a wrong label, looks the same."
    )


def _why_assumed(findings: Findings) -> str:
    if findings.bursts.can_tell:
        return "its bursts were declared to be noise"
    if np.isnan(findings.bursts.burstiness.estimate):
        return "the cause has no time course within trials"
    return "the cause has no bursts"


ASSUMES = "This verdict assumes"


def effort_assumed(findings: Findings) -> str:
    """Name the assumption on which a chain rests if bursts cannot test it."""
    return (
        f"{ASSUMES} that no effort or arousal drives both sources. That could not be tested, "
        f"because {_why_assumed(findings)}."
    )


def effect_responds_more(order: Quantity) -> str:
    """Say that the stimulus is nearer to the effect than to the cause."""
    return (
        "The link may be reversed: the stimulus correlates more with the effect than with the "
        f"cause (by {-order.estimate:.2f}, one-sided {p_text(1 - order.p)}), which in a chain only "
        "a noisy cause explains."
    )


def halves_not_shown(halves: Quantity) -> str:
    """Say that the cause may hold all that there is to the effect."""
    return (
        "The link may be reversed: the effect was not shown to vary between trials apart from the "
        f"cause (its split-half correlation, adjusted for the cause, is {halves.estimate:+.2f}; "
        f"one-sided {p_text(halves.p)})."
    )


def direction_not_shown(p: float) -> str:
    """Say that the two sources are too alike to tell which comes first."""
    return (
        "The link may be reversed: neither the stimulus's correlations with the two sources nor "
        f"the effect's split-half correlation shows which comes first (one-sided {p_text(p)})."
    )


def effect_leads(timing: Timing, clear: bool) -> str:
    """Say that the effect comes first, or that it may."""
    if clear:
        return f"The link runs the other way: {timing}."
    return f"The link may be reversed: {timing}. Only a clear lead of its waveform would prove it."


OTHERS_REMAIN = (
    "This does not rule out a chain: for at least one other source, the data still allow a link "
    f"of |r| = {limits.SMALL_LINK:g} or more that carries the stimulus's effect."
)
NO_OTHER_SOURCE = (
    f"For every other brain source, a chain with a link of |r| = {limits.SMALL_LINK:g} or more was "
    "ruled out. A weaker link, or a source too faint to be separated, remains possible."
)


def partly_passed_on(share: float) -> str:
    """Say that the effect receives only a part of the cause."""
    return (
        "An unmeasured source may drive both: they are coherent, but the effect receives only "
        f"about {share:.0%} of the cause's activity, and {limits.LEAST_PASSED_ON:.0%} is needed. "
        "Much background activity in the cause's filter would look the same."
    )


def follows(timing: Timing) -> str:
    """Say which of two things a supported chain has shown."""
    if timing.leader == "cause":
        return f"The effect follows the cause from moment to moment: {timing}."
    return f"The effect was shown to follow the cause {ONLY_BETWEEN_TRIALS}."


def briefly(follows: str | None) -> str:
    """Return the same as an addition to a line of a summary."""
    if follows is None:
        return ""
    return f"; {ONLY_BETWEEN_TRIALS if follows == TRIAL_TO_TRIAL else f'from {follows}'}"


def too_weak_for_a_blend(link: Quantity, least: float) -> str:
    """Say that a group's link could come from mixing two sources."""
    return (
        f"The link is too weak to tell from a mixture: its standardised slope is "
        f"{link.estimate:+.2f}, and {least:g} is needed. A confounded source and one that the "
        "stimulus drives can mix to give this much, in any number of participants."
    )


def not_specific(table: _Table) -> str:
    """Say that the effect responds like everything else."""
    return (
        "The stimulus changes power nearly everywhere, and the effect does not stand out: the "
        f"median other source responds {table[TYPICAL].estimate:.0%} as much, and under "
        f"{limits.MOVED_ALIKE:.0%} is needed. Any two sources that rise and fall together "
        "would then look like a chain."
    )


def neighbours_moved(table: _Table, within: float, up_to: float) -> str:
    """Say that the effect may be one more source in a region that the stimulus moves."""
    distance = table["distance"].estimate
    where = f"lies {1000 * distance:.0f} mm from it" if distance < within else "may lie near it"
    return (
        "The link is not shown to be specific to this pair. The stimulus moves the sources around "
        f"the cause {table[NEARBY].estimate:.0%} as much as the effect, which {where}. "
        f"Within {1000 * within:g} mm, rhythms are often coupled without any chain, so the link "
        f"must be shown to exceed {up_to}."
    )


def how_widely(table: _Table, scope: Scope) -> str:
    """Say how much of the brain the stimulus moves."""
    on_average = " on average" if scope.is_group else ""
    n_alike = f"{table[N_ALIKE].estimate:.0f}"
    in_words = {"0": "None of them changes", "1": "One of them changes"}
    alike = in_words.get(n_alike, f"{n_alike} of them change")
    return (
        f"Besides this pair, the stimulus changes {table[RESPONDING].estimate:.0%} of the "
        f"separated sources{on_average}, where chance would give 1%. "
        f"{alike} at least half as much as the effect."
    )


def would_overturn(table: _Table, timing: Timing | None) -> list[str]:
    """Say what else would give the data of a supported chain."""
    has_no_delay = timing is not None and timing.leader is None
    return [overturning_sentence(table)] + ([_REVERSED_LINK] if has_no_delay else [])


def in_one_reason(overturning: list[str]) -> str:
    """Put those sentences under their heading."""
    text = " ".join(overturning)
    return f"What would overturn this: {text[0].lower()}{text[1:]}"


def caveats(screening: Screening, alpha: float) -> list[str]:
    """Say what to bear in mind about a chain that is supported."""
    found = []
    if screening.corrected:
        reliability = screening.plain.estimate / screening.share.estimate
        floors = limits.LEAST_RELIABILITY, limits.LEAST_RELIABILITY**2
        bound = " or less" if np.isclose(reliability, floors).any() else ""
        found.append(
            f"The cause is measured noisily (reliability {reliability:.2f}{bound}), which was "
            "allowed for. Longer trials or a wider band would help."
        )
    if screening.p_direct <= alpha:
        found.append(
            f"The share differs from 1 ({p_text(screening.p_direct)}), so the cause may not be "
            "the stimulus's only way to the effect."
        )
    return found


# --- What a chain needs, in the checklist's words: each need, its number, and what to do about it.


class Need(NamedTuple):
    """One line of the checklist."""

    words: str
    if_open: tuple[str, ...]
    if_failed: tuple[str, ...] = ()  # where that differs


MORE_DATA = "more data"  # stands for the sentence of `more_data`
AIM_FOR = "Aim for 60 trials or more. plan_study says how many a link of a given strength needs."
_ADAPT = "Pass the Beamformer itself, with adapt=True, so that the source at its place is found."
_REGION = "Search a wider area for the cause, with a CauseRegion."
_EXPLORE = "explore searches other bands and windows."
_EFFECTS = "assess_effects tests further sources."
# By topic, in the order of the checklist.
NEEDS = {
    "stim_cause": Need(
        "The stimulus moves the cause",
        ("Check the labels, the band, the window and the cause's place.", _ADAPT, _REGION),
    ),
    "cause_effect_given_stim": Need("The effect follows the cause", (MORE_DATA,), (_EXPLORE,)),
    "stim_effect": Need("The stimulus reaches the effect", (MORE_DATA,), (_EXPLORE,)),
    "mediated_share": Need(
        "It does so through the cause",
        ("Noise in the cause lowers the share, so longer trials would help.", _ADAPT, MORE_DATA),
        ("If the cause is measured noisily, improve its filter.",),
    ),
    "bursts": Need(
        "It follows the cause's own bursts",
        ("Measure effort or arousal, and pass it in covariates. Longer trials hold more bursts.",),
    ),
    "direction": Need(
        "The link runs from cause to effect",
        ("Run the analysis the other way round, with the effect's filter as v, and compare.",),
    ),
    "specific": Need(
        "The link is specific to this pair",
        (
            "Look at plot_breadth() and timing.plot(), and compare conditions that differ only in "
            "how they drive the cause. More trials will not help.",
        ),
    ),
    "source": Need("Both are brain sources of their own", ("Look at the patterns.", _EFFECTS)),
    "place": Need(
        "The participants agree on a place",
        ("test_map() shows where the stimulus acts, and what goes with the cause.", MORE_DATA),
    ),
    "design": Need(
        "The stimulus looks randomised",
        ("Restore the trials' recorded order. If this is that order, randomise the experiment.",),
    ),
}
LONGER_SESSIONS = "Record longer or cleaner sessions, which raises the slope."
# These mean nothing until the three links hold, unless they have failed.
AFTER_THE_LINKS = ("mediated_share", "bursts", "direction", "specific")
# While one of these is in doubt, no amount of data could support the chain.
BEYOND_DATA = ("design", "stim_cause", "source", "specific")
NOT_REACHED, NOT_TESTED = "waits for the links above", "not tested"
SKIPS = {"source": "the distance was not checked", "design": "the order was not checked"}
IF_SUPPORTED = (
    "Report it with the alternative explanations above, and with every band, window and cause that "
    "you tried. methods() writes a methods paragraph."
)


def remedies_used(sessions: Sequence[Mapping[str, Any]]) -> frozenset[str]:
    """Return the advice that sessions with these parameters have followed, or cannot follow."""
    used = set()
    for params in sessions:
        has_filter, named = "cause_fmin" in params, "target" in params
        used |= {_ADAPT} if "cause_from" in params or not has_filter else set()
        used |= {_REGION} if params.get("cause_from") == "region" or not has_filter else set()
        used |= {_EXPLORE} if "n_cells" in params or named else set()
        alone = params.get("n_effects") == 1 and "n_cells" not in params
        used |= set() if alone and not named else {_EFFECTS}
    return frozenset(used)


def more_data(topics: Sequence[str], findings: Findings, alpha: float) -> str:
    """Say roughly how much data would settle all these checks, if any amount in reach would."""
    factors = [
        (findings.radius / limits.MAX_RADIUS) ** 2
        if topic == "place"
        else _times_as_many(findings.table[topic], topic != "cause_effect_given_stim", alpha)
        for topic in topics
    ]
    size, units = findings.scope.size, findings.scope.units
    if not max(factors) <= limits.WORTH_COLLECTING:
        return (
            f"More {units} would narrow the intervals. But at the present estimates, even "
            f"{limits.WORTH_COLLECTING} times as many would not show a chain."
        )
    needed = max(factors, default=1) * size
    rounded = int(np.ceil(needed / (step := 10 ** max(0, int(np.log10(needed)) - 1))) * step)
    hope = " The source was searched for, so that is optimistic." if findings.searched else ""
    return (
        f"If the estimates are right, about {max(rounded, size + 1):,} {units} in all would show "
        f"this with 80% power.{hope}"
    )


def _times_as_many(row: Quantity, one_sided: bool, alpha: float) -> float:
    """Return by how much the data must grow for 80% power, if the estimate is the truth."""
    if not row.p < (0.5 if one_sided else 1):
        return np.inf
    p = row.p if one_sided else np.fmin(row.p, row.p_uncorrected) / 2
    observed, critical = -scipy.special.ndtri(np.maximum([p, alpha * p / row.p], 1e-300))
    return float(((critical + scipy.special.ndtri(0.8)) / max(observed, 1e-9)) ** 2)


def what_to_report(searched: bool) -> str:
    """Say what can be published of a chain that is not supported."""
    if searched:
        return "Report the estimates and what they exclude, but not this source as an effect."
    return "Report the target's estimates and intervals, whatever the verdict: it was planned."


def checklist_numbers(findings: Findings) -> dict[str, str]:
    """Return the number of each need that could be measured."""
    table, screening = findings.table, findings.screening
    found = {"source": _of_source(findings), "design": "no fault found in its order"}
    if findings.scope.is_group:
        found["place"] = f"within {1000 * findings.radius:.0f} mm"
        found |= {"place": "it was named in advance"} if np.isnan(findings.radius) else {}
    if np.isfinite(table["stim_cause"].estimate):
        found["stim_cause"] = link_numbers("stim_cause", table["stim_cause"], findings.scope)
    if screening is None:
        return found
    for name in ("cause_effect_given_stim", "stim_effect"):
        found[name] = link_numbers(name, table[name], findings.scope)
    found["mediated_share"] = share_numbers(screening, findings.scope)
    found["bursts"] = _of_bursts(findings)
    found["direction"] = _of_direction(findings)
    found["specific"] = _of_typical_source(table[TYPICAL].estimate)
    return found


def _of_bursts(findings: Findings) -> str:
    found = findings.bursts
    if findings.acts_within:
        return "within trials"
    if not findings.tests_bursts:
        return _why_assumed(findings)
    return f"burst share {found.share.estimate:.2f}, one-sided {p_text(found.share.p)}"


def _of_typical_source(ratio: float) -> str:
    opposite = ", in the opposite direction" if round(ratio, 2) < 0 else ""
    return f"the median source responds {abs(ratio):.0%} as much as the effect{opposite}"


def _of_source(findings: Findings) -> str:
    distance, leakage = (
        findings.table.get(n, Quantity()).estimate for n in ("distance", "leakage")
    )
    parts = [f"{1000 * distance:.0f} mm apart"] if np.isfinite(distance) else []
    parts += [f"leakage {leakage:.2f}"] if np.isfinite(leakage) else []
    return ", ".join(parts) or "the cause lies outside these channels"


def _of_direction(findings: Findings) -> str:
    timing, table = findings.timing, findings.table
    if timing.leader is not None:
        return f"the {timing.leader} leads by {1000 * abs(timing.delay):.0f} ms"
    p = p_direction(table[ORDER], table.get(HALVES, Quantity()))
    if np.isfinite(p):
        return f"one-sided {p_text(p)} against a reversed link"
    return f"the stimulus correlates more with the cause, by {table[ORDER].estimate:+.2f}"


# --- A verdict as a checklist: what a chain needs, and how each need stands.

_MARKS = {HELD: "✓", FAILED: "✗", OPEN: "?", SKIPPED: "–"}


class Item(NamedTuple):
    """One thing that a chain needs."""

    topic: str
    need: str
    state: str
    number: str


@dataclass(repr=False)
class Checklist:
    """The checks behind a verdict.

    Attributes
    ----------
    items : list of tuple
        Each has a ``topic``, the ``need`` in words, its ``state`` (``"held"``, ``"failed"``,
        ``"open"``, or ``"skipped"`` if the options ruled the check out) and its ``number`` as text.
    sections : dict of list of str
        Sentences under headings: why, what was shown, what would overturn it, and what to do next.
    """

    items: list[Item]
    sections: dict[str, list[str]]

    def __post_init__(self) -> None:
        self.items = [Item(*each) for each in self.items]  # a file holds lists
        self.sections = {heading: texts for heading, texts in self.sections.items() if texts}

    def __repr__(self) -> str:
        width = max((len(each.need) for each in self.items), default=0)
        lines = []
        for each in self.items:
            lines += _wrapped(each.number, f"  {f'[{each.state}]':<10}{each.need:<{width}}  ")
        for heading, texts in self.sections.items():
            lines += ["", f"  {heading}"] if lines else [f"  {heading}"]
            lines += [line for text in texts for line in _wrapped(text, "  - ")]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        rows = "".join(map(_row, self.items))
        parts = [f'<table style="margin-left: 0">{rows}</table>'] if rows else []
        for heading, texts in self.sections.items():
            bullets = "".join(f"<li>{escape(text)}</li>" for text in texts)
            parts.append(f'<p style="margin: 0.8em 0 0.2em"><b>{escape(heading)}</b></p>')
            parts.append(f'<ul style="margin: 0">{bullets}</ul>')
        return no_maths("".join(parts))


def _wrapped(text: str, start: str) -> list[str]:
    lines = textwrap.wrap(text, WIDTH, initial_indent=start, subsequent_indent=" " * len(start))
    return lines or [start.rstrip()]


def _row(item: Item) -> str:
    state = f'<b style="color: {COLOURS[item.state]}">{_MARKS[item.state]}&nbsp;{item.state}</b>'
    need = f'<span style="white-space: nowrap">{escape(item.need)}</span>'
    cells = state, need, escape(item.number)
    return f"<tr>{''.join(f'<td {CELL}>{cell}</td>' for cell in cells)}</tr>"
