"""What a chain needs, in the checklist's words: each need, its number, and what to do about it."""

from typing import NamedTuple

import numpy as np

from ..criteria import p_text
from ..stats import breadth, direction
from ..stats.findings import Findings
from ..stats.quantity import Quantity
from . import sentences


class Need(NamedTuple):
    """One line of the checklist."""

    words: str
    if_open: str
    if_failed: str = ""  # where that differs


MORE_DATA = "Collect more trials or participants. plan_study says how many."
_ELSEWHERE = "Do not report this source. explore searches other bands and windows."
# By topic, in the order of the checklist.
NEEDS = {
    "stim_cause": Need(
        "The stimulus moves the cause",
        "Check the labels, the band, the window and the cause's place. Pass the Beamformer itself, "
        "with adapt=True, or search a wider area with a CauseRegion.",
    ),
    "cause_effect_given_stim": Need("The effect follows the cause", MORE_DATA, _ELSEWHERE),
    "stim_effect": Need("The stimulus reaches the effect", MORE_DATA, _ELSEWHERE),
    "mediated_share": Need(
        "It does so through the cause",
        "Measure the cause more cleanly, with a better filter or longer trials, or add trials.",
        "Do not report this source. If the cause is measured noisily, improve its filter.",
    ),
    "direction": Need(
        "The link runs from cause to effect",
        "Run the analysis the other way round, with the effect's filter as v, and compare.",
    ),
    "specific": Need(
        "The link is specific to this pair",
        "Look at plot_breadth() and timing.plot(), and compare conditions that differ only in how "
        "they drive the cause. More trials will not help.",
    ),
    "source": Need(
        "Both are brain sources of their own",
        "Look at the patterns. assess_effects tests further sources.",
    ),
    "place": Need("The participants agree on a place", "Look at the group map. " + MORE_DATA),
    "design": Need(
        "The stimulus looks randomised",
        "Restore the trials' recorded order. If this is that order, randomise the experiment.",
    ),
}
LONGER_SESSIONS = "Record longer or cleaner sessions, which raises the slope."
# These mean nothing until the three links hold, unless they have failed.
AFTER_THE_LINKS = ("mediated_share", "direction", "specific")
# While one of these is in doubt, no amount of data could support the chain.
BEYOND_DATA = ("design", "stim_cause", "source", "specific")
NOT_REACHED, NOT_TESTED = "waits for the links above", "not tested"
SKIPS = {"source": "the distance was not checked", "design": "the order was not checked"}
IF_SUPPORTED = (
    "Report it with what would overturn it, and with every band, window and cause that you tried. "
    "methods() writes the paragraph."
)


def numbers(findings: Findings) -> dict[str, str]:
    """Return the number of each need that could be measured."""
    table, screening = findings.table, findings.screening
    found = {"source": _of_source(findings), "design": "no fault found in its order"}
    if findings.scope.is_group:
        found["place"] = f"within {1000 * findings.radius:.0f} mm"
        found |= {"place": "it was named in advance"} if np.isnan(findings.radius) else {}
    if np.isfinite(table["stim_cause"].estimate):
        found["stim_cause"] = sentences.link_numbers(table["stim_cause"], findings.scope)
    if screening is None:
        return found
    for name in ("cause_effect_given_stim", "stim_effect"):
        found[name] = sentences.link_numbers(table[name], findings.scope)
    found["mediated_share"] = sentences.share_numbers(screening, findings.scope)
    found["direction"] = _of_direction(findings)
    found["specific"] = f"the median source responds {table[breadth.TYPICAL].estimate:z.0%} as much"
    return found


def _of_source(findings: Findings) -> str:
    distance, leakage = (
        findings.table.get(n, Quantity()).estimate for n in ("distance", "leakage")
    )
    parts = [f"{1000 * distance:.0f} mm apart"] * bool(np.isfinite(distance))
    parts += [f"leakage {leakage:.2f}"] * bool(np.isfinite(leakage))
    return ", ".join(parts) or "the cause lies outside these channels"


def _of_direction(findings: Findings) -> str:
    timing, table = findings.timing, findings.table
    if timing.leader is not None:
        return f"the {timing.leader} leads by {1000 * abs(timing.delay):.0f} ms"
    p = direction.together(table[direction.ORDER], table.get(direction.HALVES, Quantity()))
    if np.isfinite(p):
        return f"{p_text(p)} against a reversed link"
    return f"the stimulus is nearer to the cause by r = {table[direction.ORDER].estimate:+.2f}"
