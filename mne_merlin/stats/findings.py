"""What a verdict is passed on, whether it comes from one session or from a group."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .. import limits
from .quantity import Quantity
from .share import Screening
from .timing import Timing


class Obstacle(NamedTuple):
    """Something that keeps a chain from being supported, whatever its links."""

    text: str
    against: bool  # it speaks against the chain, and does not just leave a doubt
    topic: str = "source"  # a key of `needs.NEEDS`
    advice: str = ""  # where that of its topic does not fit
    of_any_source: bool = False  # it would hold whichever source was the effect


class Scope(NamedTuple):
    """What the tests ran over."""

    size: int
    units: str  # "trials" or "participants"
    statistic: str  # how a link's number is introduced
    small: float  # a link shown to be weaker than this counts as absent

    @property
    def is_group(self) -> bool:
        return self.units == "participants"

    @classmethod
    def of_trials(cls, count: int) -> "Scope":
        """Return that of one session."""
        return cls(count, "trials", "r =", limits.SMALL_LINK)

    @classmethod
    def of_participants(cls, count: int) -> "Scope":
        """Return that of a group. Its blends dilute a source, so no slope is too small to count."""
        return cls(count, "participants", "mean slope", 0.0)


@dataclass(frozen=True)
class Findings:
    """The numbers of one effect, and all else that bears on it."""

    table: dict[str, Quantity]
    screening: Screening | None  # None if the trials are too few for any test
    scope: Scope
    timing: Timing
    obstacles: tuple[Obstacle, ...] = ()
    remarks: tuple[str, ...] = ()
    others_excluded: bool = True  # every other source that could be the effect is shown to be none
    searched: bool = True  # False if the source was named in advance
    void: bool = False  # nothing that fails counts: the cause or the design is in doubt
    testable: bool = True  # False if the design allowed no test
    skipped: tuple[str, ...] = ()  # the topics of checks that were not made
    other_contrasts: bool = False  # a contrast that leaves the cause alone moves the effect
    radius: float = math.nan  # of a group's place, in metres
    near: float = math.nan  # m: the least that the distance from the cause may be, if it is known
