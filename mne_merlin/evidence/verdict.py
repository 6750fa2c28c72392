"""From the held-out numbers to a verdict, in plain language."""

from typing import NamedTuple

import numpy as np

from .leakage import LIMIT
from .links import SHARE_BOUNDS, Findings, Quantity

SUPPORTED, NOT_SUPPORTED, INCONCLUSIVE = "supported", "not supported", "inconclusive"
ENOUGH_TRIALS = 40  # with fewer, a link that was not found may well be there
CLUSTERED_P = 0.001
TESTS = ("stim_cause", "cause_effect_given_stim", "stim_effect", "mediated_share")
_UNRELIABLE = 0.8
_WORDING = {
    "stim_cause": ("The stimulus moves the cause", "The stimulus was not shown to move the cause"),
    "cause_effect_given_stim": (
        "On held-out trials, the effect follows the cause, given the stimulus",
        "On held-out trials, the effect was not shown to follow the cause, given the stimulus",
    ),
    "stim_effect": (
        "The stimulus reaches the effect",
        "The stimulus was not shown to reach the effect, so the direction of any link is open",
    ),
}


class Verdict(NamedTuple):
    """The word, the p-value of the whole chain, and why."""

    word: str
    p_value: float
    reasons: list[str]


def p_text(p: float) -> str:
    """Return a p-value as it is reported."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"


def share_text(share: Quantity) -> str:
    """Return the mediated share with its interval."""
    if not np.isfinite([share.low, share.high]).all():
        return "the mediated share is not bounded by these trials"
    return f"mediated share {share.estimate:.2f}, interval {share.low:.2f} to {share.high:.2f}"


def judge(findings: Findings, alpha: float, clustered: bool, unplaced: bool) -> Verdict:
    """Support the chain only if every link holds, which needs no correction between the links.

    ``clustered`` says that the stimulus comes in stretches, and ``unplaced`` that the cause may
    have a source in the data whose pattern is not known.
    """
    table, n_trials = findings.table, len(findings.effect)
    vetoes = _vetoes(findings, clustered)
    if unplaced:
        vetoes.append(
            "Leakage cannot be ruled out: the cause came without its pattern, so the effect may be "
            "the cause's own source. Pass cause_pattern, or external=True if the cause was not "
            "computed from these channels."
        )
    leaks = table["leakage"].estimate > LIMIT
    if not findings.n_tested:
        reason = (
            f"Too few trials: {n_trials} cannot be split into trials that find the effect and "
            "others that test it, with the stimulus varying in each. Aim for 60 or more. If you "
            "gave runs, the folds must be whole runs of at least 8 trials."
        )
        return Verdict(NOT_SUPPORTED if leaks else INCONCLUSIVE, 1.0, [*vetoes, reason])

    held, missed = [], []
    for name, (yes, no) in _WORDING.items():
        numbers = f"(r = {table[name].estimate:+.2f}, {p_text(table[name].p)})."
        if table[name].p <= alpha:
            held.append(f"{yes} {numbers}")
        else:
            missed.append(f"{no} {numbers}")
    share, notes = table["mediated_share"], []
    if findings.direct_path:
        pass  # among the vetoes
    elif share.p <= alpha:
        held.append(f"The cause screens the stimulus off: {share_text(share)} ({p_text(share.p)}).")
    elif not missed:
        notes.append(
            f"Too few trials to bound a direct path from the stimulus: {share_text(share)}, and it "
            f"must be shown to lie from {SHARE_BOUNDS[0]:g} to {SHARE_BOUNDS[1]:g} "
            f"({p_text(share.p)})."
        )
    p_value = 1.0 if vetoes else max(table[name].p for name in TESTS)
    if p_value <= alpha:
        word = SUPPORTED
    elif leaks or (
        not clustered and (findings.direct_path or (missed and n_trials >= ENOUGH_TRIALS))
    ):
        word = NOT_SUPPORTED
    else:
        word = INCONCLUSIVE
        if missed and not clustered:
            notes.append(f"Too few trials: with {n_trials}, a real link is easily missed.")
    return Verdict(word, p_value, vetoes + missed + notes + held + _remarks(findings))


def _vetoes(findings: Findings, clustered: bool) -> list[str]:
    table, found = findings.table, []
    if (leak := table["leakage"].estimate) > LIMIT:
        found.append(
            f"Leakage: the effect is the cause itself, leaking through the filter (index "
            f"{leak:.2f}, limit {LIMIT}). It is no evidence of a second source."
        )
    if clustered:
        found.append(
            "The stimulus does not look randomised: it comes in long stretches, so slow drift can "
            "pose as its effect. If the epochs were merely sorted by condition, restore their "
            "recorded order."
        )
    if findings.direct_path:
        found.append(
            "The cause does not screen the stimulus off, even allowing for its noise: "
            f"{share_text(table['mediated_share'])}. The stimulus may act directly, or the link "
            "may be confounded or reversed."
        )
    return found


def _remarks(findings: Findings) -> list[str]:
    found = []
    if findings.n_strays:
        found.append(
            f"In {findings.n_strays} fold(s), the earlier trials led to another source than all "
            "trials do. Those folds could count against the effect, but not for it."
        )
    if (reliable := findings.table["reliability"].estimate) < _UNRELIABLE:
        found.append(
            f"The cause is measured noisily (reliability {reliable:.2f}), which was allowed for. "
            "Longer trials or a wider band would help."
        )
    return found
