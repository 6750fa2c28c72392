"""The words of a verdict that the tests, the texts and the figures share."""

import math
import reprlib
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from .. import limits

SUPPORTED, NOT_SUPPORTED, INCONCLUSIVE = "supported", "not supported", "inconclusive"
HELD, FAILED, OPEN, SKIPPED = "held", "failed", "open", "skipped"  # the states of one check
COLOURS = {HELD: "#009E73", FAILED: "#D55E00", OPEN: "#777777", SKIPPED: "#777777"}

# How the effect of a supported chain was shown to follow the cause.
MOMENT_TO_MOMENT, TRIAL_TO_TRIAL = "moment to moment", "trial to trial"

# The kinds of source, beside "eye" and "muscle".
BRAIN = "brain"
CAUSE = "cause"  # the cause, or its own tissue
DELAYED = "delayed cause"  # what channels that are out of step would make of the cause's field
HEART, REFERENCE = "heart", "reference"  # the second is noise at the EEG's reference electrode
UNPLACED = "unplaced"  # it lies on channels that have no position

# The rows of the evidence's table that must all pass.
TESTS = ("stim_cause", "cause_effect_given_stim", "stim_effect", "mediated_share")

_LONGEST_ERROR = 450  # characters
_BRIEF = reprlib.Repr()
_BRIEF.maxlist = _BRIEF.maxtuple = 10
_BRIEF.maxstring = _BRIEF.maxother = 60


def reach_waits(name: str, p_link: float, alpha: float) -> bool:
    """Return whether this is the stimulus's effect on a source that is not linked to the cause.

    Such a source gets no part of alpha for that test, so its p-value says nothing of the effect.
    """
    return name == "stim_effect" and not p_link <= alpha


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, in the singular or the plural."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def some(items: Iterable[object], most: int = 5) -> str:
    """List the first few items, and count the rest."""
    texts = list(map(str, items))
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def brief(value: object) -> str:
    """Return a repr that stays short, however much the value holds."""
    return _BRIEF.repr(value)


def by_cause(failures: Mapping[Any, str]) -> dict[str, str]:
    """Return the first few names that have each error, with the commonest error first."""
    names = defaultdict(list)
    for name, error in failures.items():
        names[error].append(repr(name))
    return {error: some(names[error], 3) for error, _ in Counter(failures.values()).most_common()}


def main_failure(failures: Mapping[Any, str]) -> str:
    """Name the commonest error once, and count the sessions that have another."""
    error, names = next(iter(by_cause(failures).items()))
    n_others = sum(each != error for each in failures.values())
    others = f" Another {n_others} failed with other messages." if n_others else ""
    return f"{names}: {textwrap.shorten(error, _LONGEST_ERROR)}{others}"


def p_text(p: float) -> str:
    """Return a p-value as it is reported."""
    if p < 0.001 or p > 0.99:
        return "p < 0.001" if p < 0.001 else "p > 0.99"
    return f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"


def chain_p_text(p: float) -> str:
    """Return that of a whole chain. It is exactly 1 where a check failed, which is no p-value."""
    return p_text(p) if p < 1 else ""


def p_kind(name: str, is_group: bool) -> str:
    """Say how the test of a row differs from an ordinary two-sided one, if it does."""
    kinds = {
        "stim_cause": "" if is_group else "permutation",
        "cause_effect_given_stim": "" if is_group else "corrected",
        "stim_effect": "one-sided" if is_group else "corrected, one-sided",
        "stim_effect_given_cause": "noise-corrected",
        "mediated_share": "equivalence",
        "plain_share": "equivalence",
    }
    return kinds.get(name, "one-sided")


def labelled_p(name: str, p: float, is_group: bool) -> str:
    """Return the p-value of a row's test, with its kind."""
    return f"{p_kind(name, is_group)} {p_text(p)}".strip()


def reliability_text(value: float) -> str:
    """Quote a reliability. At its floor, it is only known to be no higher."""
    return f"{value:.2f}" + (" or less" if value <= limits.RELIABILITY_FLOOR + 1e-9 else "")


def number_text(value: float, decimals: int = 2, sign: str = "+") -> str:
    """Round a number, but never so far that its sign is lost."""
    if value and math.isfinite(value) and not round(value, decimals):
        decimals = min(20, -math.floor(math.log10(abs(value))))
    return f"{value:{sign}z.{decimals}f}"


def bound_text(value: float, decimals: int = 2) -> str:
    """Round an upper bound up, so that it never excludes what the data allow."""
    if math.isfinite(value):
        value = math.ceil(value * 10**decimals) / 10**decimals
    return f"{value:.{decimals}f}"
