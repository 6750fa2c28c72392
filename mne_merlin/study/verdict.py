"""From the tests across participants to a verdict, in plain language."""

from collections.abc import Mapping
from typing import Any

from ..criteria import INCONCLUSIVE, NOT_SUPPORTED, SHARE_BOUNDS, SUPPORTED, p_text
from ..evidence import sensitivity
from ..evidence.verdict import Verdict, share_text
from .across import Tested
from .panel import MAJORITY
from .survey import Survey

# What is wrong with sessions, whatever their numbers, and whether that speaks against a chain.
FAULTS = {
    "too_early": ("The effect's window ends before the cause's begins", True),
    "artefact": ("The cause looks like eye or muscle activity", True),
    "clustered": (
        "The stimulus does not look randomised, so that slow drift can pose as its effect",
        False,
    ),
    "unplaced": (
        "Leakage cannot be ruled out, since the cause came with neither cause_pattern nor "
        "external=True",
        False,
    ),
}
# The same, for what was found.
FLAWS = {
    "tissue": ("No link peaks anywhere but in the cause's own tissue.", True),
    "artefact": (
        "The effect looks like eye or muscle activity in half of the participants or more. Remove "
        "the artefact, with ICA for example.",
        True,
    ),
    "unsettled": (
        "The participants do not agree on a place: leaving one out often moves it elsewhere.",
        False,
    ),
}
# Each link's subject, and what it does.
_WORDING = {
    "stim_cause": ("The stimulus", "moves", "move", "the cause"),
    "cause_effect_given_stim": ("The effect", "follows", "follow", "the cause, given the stimulus"),
    "stim_effect": ("The stimulus", "reaches", "reach", "the effect in the direction of a chain"),
}


def faults_by_session(surveys: Mapping[Any, Survey]) -> dict[Any, list[str]]:
    """Return each session's faults as sentences."""
    return {name: [f"{FAULTS[key][0]}." for key in each.faults] for name, each in surveys.items()}


def judge(tested: Tested, surveys: Mapping[Any, Survey], alpha: float) -> Verdict:
    """Support the chain only if every link holds, which needs no correction between the links."""
    obstacles = _common_faults(surveys) + [FLAWS[name] for name in tested.flaws]
    p_value = 1.0 if obstacles else tested.p_value
    failed, held = _tests(tested, alpha)
    reasons = [text for text, _ in obstacles] + failed + held
    if p_value <= alpha:
        return Verdict(SUPPORTED, p_value, reasons + _remarks(tested, surveys, alpha))
    if any(against for _, against in obstacles) or (not obstacles and tested.p_outside <= alpha):
        return Verdict(NOT_SUPPORTED, p_value, reasons)
    return Verdict(INCONCLUSIVE, p_value, reasons)


def _common_faults(surveys: Mapping[Any, Survey]) -> list[tuple[str, bool]]:
    """A fault of a few sessions is only warned of: they cannot carry a test across all."""
    found = []
    for key, (text, against) in FAULTS.items():
        count = sum(key in each.faults for each in surveys.values())
        if count >= MAJORITY * len(surveys):
            found.append((f"{text} ({count} of {len(surveys)} sessions).", against))
    return found


def _tests(tested: Tested, alpha: float) -> tuple[list[str], list[str]]:
    failed, held = [], []
    for name, (subject, does, do, what) in _WORDING.items():
        link = tested.table[name]
        numbers = f"(mean slope {link.estimate:+.2f}, {p_text(link.p)})"
        if link.p <= alpha:
            held.append(f"{subject} {does} {what} {numbers}.")
        else:
            failed.append(f"{subject} was not shown to {do} {what} {numbers}.")
    share = tested.table["mediated_share"]
    measured = share_text(share, "participants")
    bounds = "from {:g} to {:g}".format(*SHARE_BOUNDS)
    if share.p <= alpha:
        held.append(f"The cause screens the stimulus off: {measured} ({p_text(share.p)}).")
    elif tested.p_outside <= alpha:
        failed.insert(
            0,
            f"The cause does not screen the stimulus off: {measured}, where a chain's "
            f"lies {bounds}. The stimulus may act directly, or the link may be confounded.",
        )
    elif not failed:
        failed.append(
            f"A direct path from the stimulus was not ruled out: {measured}, and it must "
            f"be shown to lie {bounds} ({p_text(share.p)})."
        )
    return failed, held


def _remarks(tested: Tested, surveys: Mapping[Any, Survey], alpha: float) -> list[str]:
    found = [f"What would overturn this: {sensitivity.of_a_group(tested.table['plain_share'])}"]
    if tested.p_direct <= alpha:
        found.append(
            f"The share differs from 1 ({p_text(tested.p_direct)}), so the cause may not be the "
            "stimulus's only way to the effect."
        )
    if any(not (s.params["min_distance"] or s.params["external"]) for s in surveys.values()):
        found.append("A neighbour of the cause was not ruled out: no distance was enforced.")
    return found
