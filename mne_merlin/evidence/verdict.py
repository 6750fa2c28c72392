"""From the numbers to a verdict, in plain language."""

from typing import NamedTuple

import numpy as np

from ..criteria import (
    INCONCLUSIVE,
    MAX_LEAKAGE,
    NOT_SUPPORTED,
    SAME_SOURCE,
    SHARE_BOUNDS,
    SUPPORTED,
    TESTS,
    p_text,
)
from . import sensitivity
from .link_tests import Findings
from .quantity import Quantity

_SMALL = 0.3  # a link whose correlation is shown to be below this counts as absent
_UNRELIABLE = 0.8  # a lower reliability is worth a remark
# Each link's subject, and what it does.
_WORDING = {
    "stim_cause": ("The stimulus", "moves the cause", "move the cause"),
    "cause_effect_given_stim": (
        "The effect",
        "follows the cause, given the stimulus and what all sources share",
        "follow the cause, given the stimulus and what all sources share",
    ),
    "stim_effect": (
        "The stimulus",
        "reaches the effect",
        "reach the effect in the direction of a chain",
    ),
}


class Circumstances(NamedTuple):
    """What bears on a verdict, besides the numbers."""

    alpha: float
    n_trials: int
    clustered: bool  # the stimulus comes in stretches
    unplaced: bool  # the cause may have a source in the data, whose pattern is not known
    external: bool  # the cause has no source in the data
    min_distance: float  # m; 0 if nothing could be passed over
    artefacts: tuple[str, ...] = ()  # why the cause or the effect is no brain source
    too_early: bool = False  # the effect's window ends before the cause's begins


class Verdict(NamedTuple):
    """The word, the p-value of the whole chain, and why."""

    word: str
    p_value: float
    reasons: list[str]


class _Reasons(NamedTuple):
    """The outcome of the four tests, in sentences."""

    against: list[str]
    undecided: list[str]
    held: list[str]


def share_text(share: Quantity, units: str = "trials") -> str:
    """Return the mediated share with its interval."""
    if not np.isfinite([share.low, share.high]).all():
        return f"the mediated share is not bounded by these {units}"
    return f"mediated share {share.estimate:.2f}, interval {share.low:.2f} to {share.high:.2f}"


def judge(findings: Findings, given: Circumstances) -> Verdict:
    """Support the chain only if every link holds, which needs no correction between the links."""
    table = findings.table
    impostor, doubts = _impostor(findings, given), _doubts(table, given)
    if not findings.tested:
        doubts.append(
            f"Too few trials: {given.n_trials} leave too little to test a link on, after the "
            "stimulus, runs and covariates. Aim for 60 or more."
        )
        return Verdict(NOT_SUPPORTED if impostor else INCONCLUSIVE, 1.0, impostor + doubts)

    tests = _tests(findings, given.alpha)
    ruled_out = impostor or doubts or findings.direct_path
    p_value = 1.0 if ruled_out else max(table[name].p for name in TESTS)
    closing = _remarks(findings, given)
    if p_value <= given.alpha:
        word = SUPPORTED
        closing.insert(0, f"What would overturn this: {_lower(sensitivity.sentence(table))}")
    elif impostor or (tests.against and _speaks_of_the_fit(findings, given)):
        word = NOT_SUPPORTED
    else:
        word = INCONCLUSIVE
        if tests.undecided and not doubts:
            tests.undecided.append(
                f"Too few trials: {given.n_trials} can neither show this chain nor rule it out."
            )
    reasons = impostor + doubts + tests.against + tests.undecided + tests.held + closing
    return Verdict(word, p_value, reasons)


def _lower(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]


def _speaks_of_the_fit(findings: Findings, given: Circumstances) -> bool:
    """Return whether evidence against the tested source counts against the fitted one."""
    first_link, likeness = findings.table["stim_cause"], findings.table["separation"].estimate
    holds_for_any = findings.ceiling < _SMALL or (
        first_link.p > given.alpha and _is_small(first_link)
    )
    return not given.clustered and (holds_for_any or likeness >= SAME_SOURCE)


def _is_small(link: Quantity) -> bool:
    return max(-link.low, link.high) < _SMALL


def _impostor(findings: Findings, given: Circumstances) -> list[str]:
    """Return the reasons for which the candidate is no effect, whatever its links."""
    found = []
    if given.too_early:
        found.append(
            "The effect's window ends before the cause's begins, and an effect cannot come first. "
            "A link here points to something that lasts and drives both, or to a reversed one."
        )
    if (leak := findings.table["leakage"].estimate) > MAX_LEAKAGE:
        found.append(
            f"Leakage: the effect is the cause itself, leaking through the filter (index "
            f"{leak:.2f}, limit {MAX_LEAKAGE}). It is no evidence of a second source."
        )
    if findings.neighbour:
        distance = 1000 * findings.table["distance"].estimate
        where = f"its dipole lies {distance:.0f} mm from the cause's"
        if distance >= 1000 * given.min_distance:
            where = "it is a faint remnant of the cause's own field"
        found.append(
            f"The effect is a neighbour of the cause, and may be its own tissue: {where} "
            f"(min_distance is {1000 * given.min_distance:g} mm)."
        )
    return found + list(given.artefacts)


def _doubts(table: dict[str, Quantity], given: Circumstances) -> list[str]:
    """Return the reasons for which the tests cannot be trusted."""
    found = []
    if given.clustered:
        found.append(
            "The stimulus does not look randomised: it comes in long stretches, so slow drift can "
            "pose as its effect. If the epochs were merely sorted by condition, restore their "
            "recorded order."
        )
    if given.unplaced:
        found.append(
            "Leakage cannot be ruled out: the cause came without its pattern, so the effect may be "
            "the cause's own source. Pass cause_pattern, or external=True if the cause was not "
            "computed from these channels."
        )
    if (likeness := table["separation"].estimate) < SAME_SOURCE:
        found.append(
            "The fit is not a single source: its waveform correlates only "
            f"{likeness:.2f} with the nearest that separates without the stimulus, and "
            f"{SAME_SOURCE} is needed. The links were tested on that source."
        )
    return found


def _tests(findings: Findings, alpha: float) -> _Reasons:
    table, reasons = findings.table, _Reasons([], [], [])
    share = table["mediated_share"]
    if findings.direct_path:
        reasons.against.append(
            "The cause does not screen the stimulus off, whether or not its bursts are noise: "
            f"{share_text(share)}. The stimulus may act directly, or the link may be confounded "
            "or reversed."
        )
    for name, (subject, does, do) in _WORDING.items():
        link = table[name]
        numbers = f"(r = {link.estimate:+.2f}, {p_text(link.p)})"
        if link.p <= alpha:
            reasons.held.append(f"{subject} {does} {numbers}.")
        elif _is_small(link):
            small = f"any such link is small, with |r| under {_SMALL}"
            reasons.against.append(f"{subject} was not shown to {do} {numbers}, and {small}.")
        else:
            reasons.undecided.append(f"{subject} was not shown to {do} {numbers}.")
    if findings.direct_path:
        return reasons
    if share.p <= alpha:
        reasons.held.append(
            f"The cause screens the stimulus off: {share_text(share)} ({p_text(share.p)})."
        )
    elif len(reasons.held) == len(_WORDING):
        reasons.undecided.append(
            f"A direct path from the stimulus was not ruled out: {share_text(share)}, and it must "
            f"be shown to lie from {SHARE_BOUNDS[0]:g} to {SHARE_BOUNDS[1]:g} ({p_text(share.p)})."
        )
    return reasons


def _remarks(findings: Findings, given: Circumstances) -> list[str]:
    found = []
    if not (given.min_distance or given.external or given.unplaced):
        found.append(
            "A neighbour of the cause was not ruled out: no distance was enforced, so the effect "
            "may be the cause's own tissue. That needs min_distance, and a forward model or the "
            "channels' positions."
        )
    reliable = findings.table["reliability"].estimate
    if findings.record["noise_allowed_for"] and reliable < _UNRELIABLE:
        found.append(
            f"The cause is measured noisily (reliability {reliable:.2f}), which was allowed for. "
            "Longer trials or a wider band would help."
        )
    return found
