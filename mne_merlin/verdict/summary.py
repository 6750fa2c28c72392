"""The opening of a summary: what was shown in one sentence, the paths, and what they exclude."""

import re
from collections.abc import Mapping

import numpy as np

from ..stats.paths import Quantity
from ..stats.timing import Timing
from ..utils.terms import (
    FAILED,
    HELD,
    SKIPPED,
    bound_text,
    labelled_p,
    number_text,
    p_kind,
    p_text,
    reach_waits,
)
from .sentences import ASSUMES, IN_PART, Checklist, gist

_Table = Mapping[str, Quantity]
LINK = "cause_effect_given_stim"
_PATHS = {
    "stim_cause": "stimulus -> cause",
    LINK: "cause -> effect",
    "stim_effect": "stimulus -> effect",
}
_SHARES = {
    HELD: "and at least half of the stimulus's effect on it passes through the cause",
    FAILED: "but the stimulus's effect on it does not simply pass through the cause",
}
# With a doubt of this kind, a link is only an association.
_DOUBTS = ("design", "source", "place", "bursts", "direction", "specific")


def in_short(table: _Table, checklist: Checklist, timing: Timing | None, searched: bool) -> str:
    """Say in plain words how far the chain was shown."""
    items = {each.topic: each for each in checklist.items}
    states = {topic: each.state for topic, each in items.items()}
    if LINK not in table:
        why = "nothing lies at the target" if "target" in items["source"].number else ""
        return f"The chain could not be tested{why and ': '}{why}."
    if states["stim_cause"] != HELD:
        if not (fault := items["stim_cause"].number).startswith("not "):
            return f"No chain could be shown: {fault}."
        return "The stimulus was not shown to move the cause, so no chain could be shown."
    if states[LINK] != HELD or states.get("place", HELD) != HELD:
        what = "no other source was" if searched else "the target was not"
        what = "no place was found that was" if searched and "place" in states else what
        return f"The stimulus moves the cause, but {what} shown to follow the cause."

    inhibits = bool(table[LINK].estimate < 0)
    doubts = [items[t] for t in _DOUBTS if states.get(t, HELD) not in (HELD, SKIPPED)]
    doubts = [each for each in doubts if not each.number.startswith("waits")]
    if doubts:
        covaries = "The two sources' powers correlate" + (" negatively" if inhibits else "")
        return f"{covaries}, but that is no evidence of a chain: {doubts[0].number}."
    when = "from trial to trial"
    if timing is not None and timing.leader == "cause":
        when = f"from moment to moment, {1000 * timing.delay:.0f} ms later"
    follows = (
        f"The effect {'falls as the cause rises,' if inhibits else 'follows the cause'} {when}"
    )
    if states["stim_effect"] != HELD:
        return f"{follows}, but the stimulus was not shown to reach it this way."
    left_open = "and it is open how much of the stimulus's effect passes this way"
    told = f"{follows}, {_SHARES.get(states['mediated_share'], left_open)}."
    if items["mediated_share"].number == gist(IN_PART):
        told = f"{IN_PART}, beside a direct effect. {follows}."
    if states.get("bursts") != SKIPPED:
        return told
    return f"{told} This assumes that no effort drives both: {items['bursts'].number}."


def path_rows(table: _Table, statistic: str, alpha: float) -> list[tuple[str, str]]:
    """Quote the three paths, each with its interval and p-value, and then the verdict's own."""
    rows, is_group = [], statistic != "r"
    for name, label in _PATHS.items():
        if not np.isfinite((row := table.get(name, Quantity())).estimate):
            continue
        parts = ["{} = {} ({} to {})".format(statistic, *map(number_text, row[:3]))]
        if np.isfinite(row.p_uncorrected):
            parts.append(p_text(row.p_uncorrected))
        is_tested = np.isfinite(row.p) and not reach_waits(name, table.get(LINK, row).p, alpha)
        if is_tested and p_kind(name, is_group):
            parts.append(labelled_p(name, row.p, is_group))
        rows.append((label, ", ".join(parts)))
    return rows


def excluded(link: Quantity, statistic: str, pooled: bool, indirect: str, where: str) -> str:
    """Quote the largest link and indirect effect that the data allow."""
    how = " (pooled between and within trials)" if pooled else ""
    return (
        f"{where}, a link stronger than |{statistic}| = {bound_text(link.largest)}{how}, and an "
        f"indirect effect over {indirect}."
    )


def obstacle_rows(checklist: Checklist, said: str) -> list[tuple[str, str]]:
    """Return what most stands in the way or, for a supported chain, what would overturn it.

    If the opening sentence has ``said`` all of the obstacle, this is what to do about it.
    """
    if reasons := checklist.sections.get("Why"):
        obstacle, steps = _first_sentence(reasons[0]), checklist.sections.get("What to do next")
        if steps and obstacle[1:-1] in said:
            return [("what to do", _first_sentence(steps[0]))]
        return [("in the way", obstacle)]
    doubts = checklist.sections.get("What would overturn it", [])
    doubts = [text for text in doubts if not text.startswith(ASSUMES)]  # `in_short` says that
    return [("would overturn it", _first_sentence(doubts[0]))] if doubts else []


def _first_sentence(text: str) -> str:
    return re.split(r"(?<=\.) (?=[A-Z(])", text)[0]
