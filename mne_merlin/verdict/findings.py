"""What a verdict is passed on, and what can be wrong with a session, a source or a place."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .. import limits
from ..stats.bursts import Bursts
from ..stats.paths import Quantity
from ..stats.share import Screening
from ..stats.timing import Timing
from ..utils.terms import REFERENCE, UNPLACED

# --- What a verdict is passed on, whether it comes from one session or from a group.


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
    bursts: Bursts = Bursts()
    bursts_are_noise: bool = False  # the user says that the effect ignores them
    obstacles: tuple[Obstacle, ...] = ()
    remarks: tuple[str, ...] = ()
    excluded: bool = True  # no chain fits the source, between trials or within them
    others_excluded: bool = True  # every other source that could be the effect is shown to be none
    searched: bool = True  # False if the source was named in advance
    void: bool = False  # nothing that fails counts: the cause or the design is in doubt
    testable: bool = True  # False if the design allowed no test
    skipped: tuple[str, ...] = ()  # the topics of checks that were not made
    other_contrasts: bool = False  # a contrast that leaves the cause alone moves the effect
    radius: float = math.nan  # of a group's place, in metres
    used: frozenset[str] = frozenset()  # as from `sentences.remedies_used`

    @property
    def acts_within(self) -> bool:
        """Whether the two sources' powers are coupled within trials."""
        return self.bursts.shared or self.timing.kind == "envelope"

    @property
    def tests_bursts(self) -> bool:
        """Whether effort is ruled out by a test, and not merely assumed to be absent."""
        return self.acts_within or (self.bursts.can_tell and not self.bursts_are_noise)


# --- The sentences about what is wrong with a session, a source or a place, whatever the tests say.

_CLUSTERED = (
    "The stimulus does not look randomised: it comes in long stretches, so slow drift can pose as "
    "its effect."
)
_PREDICTABLE = (
    "The stimulus does not look randomised: its order can be predicted, as by strict alternation. "
    "Expectation, and carry-over from earlier trials, can then be mistaken for its effect."
)
_REORDERED = "But the epochs are not in their recorded order, so the experiment may be sound."
_RESTORE = "Restore the recorded order: epochs[np.argsort(epochs.selection)]."
# What can be wrong with a session, whatever its numbers.
FAULTS = {
    "too_early": Obstacle(
        "The effect's window ends before the cause's begins, and an effect cannot come first. A "
        "link here points to something that lasts and drives both, or to a reversed one.",
        True,
        "direction",
        of_any_source=True,
    ),
    "artefact": Obstacle(
        "The cause looks like eye or muscle activity, or another artefact.",
        True,
        of_any_source=True,
    ),
    "confounded": Obstacle(
        "This design cannot be tested: the stimulus does not vary within runs or blocks, so its "
        "effect cannot be told from theirs.",
        False,
        "design",
        "Vary the stimulus within each run or block. If whole runs were randomised, each is one "
        "trial.",
    ),
    "windows": Obstacle(
        "This design cannot be tested: the stimulus changes only after whole multiples of a few "
        "epochs, as when trials were cut into windows, or each run holds one condition. Pieces of "
        "one trial are no independent trials.",
        False,
        "design",
        "Pass one epoch for each trial that was randomised.",
    ),
    "selected": Obstacle(
        "The selection of epochs may have made their order uneven: among those that were kept, "
        "the stimulus comes in stretches or follows from its neighbours, so drift or the selection "
        "itself can pose as its effect.",
        False,
        "design",
        "Keep all trials, or select them without regard to their condition and their neighbours'. "
        "The conditions need not be equally frequent.",
    ),
    "clustered": Obstacle(
        f"{_CLUSTERED} If the epochs were merely joined condition by condition, restore their "
        "recorded order.",
        False,
        "design",
    ),
    "predictable": Obstacle(_PREDICTABLE, False, "design"),
    "clustered, reordered": Obstacle(f"{_CLUSTERED} {_REORDERED}", False, "design", _RESTORE),
    "predictable, reordered": Obstacle(f"{_PREDICTABLE} {_REORDERED}", False, "design", _RESTORE),
    "elsewhere": Obstacle(
        "The cause was not found at its place: what responds in its filter leaks in from further "
        "away, and no source at the place responds.",
        False,
        "stim_cause",
    ),
    "missed": Obstacle(
        "The filter misses the source at its place, which responds to the stimulus. It may have "
        "cancelled it, so nothing here is evidence against a chain.",
        False,
        "stim_cause",
    ),
    "faint": Obstacle(
        "The filter may have cancelled its source, or the position may be wrong, so the cause's "
        "weak response to the stimulus is no evidence against a chain.",
        False,
        "stim_cause",
    ),
    "vacant": Obstacle(
        "Nothing lies at the target: none of the separated sources is located there, so none was "
        "tested. The source may be too weak in these data, or the position may be wrong.",
        False,
        "source",
        "Check the target's place and the band. Without target, the effect is searched for.",
    ),
    "unplaced": Obstacle(
        "Leakage cannot be ruled out: the cause came without its pattern, so the effect may be the "
        "cause's own source. Pass cause_pattern, or external=True if the cause was not computed "
        "from these channels.",
        False,
    ),
}
# What can be wrong with the place that a group chose.
FLAWS = {
    "tissue": Obstacle(
        "The best candidate is too near the cause to be a second source, in half of the "
        "participants or more.",
        True,
    ),
    "artefact": Obstacle(
        "The effect looks like eye or muscle activity in half of the participants or more. Remove "
        "the artefact, with ICA for example.",
        True,
    ),
    "vacant": Obstacle(
        "Nothing that follows the cause lies at the target: what does so there leaks in from "
        "further away.",
        False,
        "place",
        "Check the target's place. Without target, the effect is searched for.",
    ),
}
NO_DISTANCE = (
    "A neighbour of the cause was not ruled out: no distance was enforced, so the effect may be "
    "part of the same patch of cortex. That check needs min_distance, and a forward model or the "
    "channels' positions."
)
ECHO = Obstacle(
    "The delay may be the instrument's: the effect lags the cause just as the cause's own field "
    "would if some channels were out of step, as those of two amplifiers can be. These data cannot "
    "tell that from a second source.",
    False,
    "source",
    "Check that all channels are sampled in step, for example with one test signal on all of them. "
    "If they are not, correct that, or analyse those of one amplifier with picks.",
)
NO_ORDER = (
    "The order of the trials was not checked: drift=False declares that it means nothing, so drift "
    "was not allowed for."
)


def design_warning(key: str) -> str:
    """Say that a design stands in the way, whatever the data show."""
    fault = FAULTS[key]
    return f"{fault.text} No chain can be supported under this design. {fault.advice}".strip()


def leakage_obstacle(index: float) -> Obstacle:
    """Say that the effect is the cause again."""
    return Obstacle(
        f"Leakage: the effect is the cause itself, leaking through the filter (index {index:.2f}, "
        f"limit {limits.RELATED_WAVEFORM**2}). It is no evidence of a second source.",
        True,
    )


def neighbour_obstacle(distance: float, min_distance: float, at_site: bool) -> Obstacle:
    """Say that the effect is the cause's own tissue."""
    where = "its field cannot be told from a part of the cause's own"
    if distance < min_distance:
        where = f"its dipole lies {1000 * distance:.0f} mm from the cause's"
    elif at_site:
        where = "it lies at the place where the cause was asked for"
    return Obstacle(
        f"The effect is a neighbour of the cause, and may be the same patch of cortex: {where} "
        f"(min_distance is {1000 * min_distance:g} mm).",
        distance < min_distance or not at_site,
    )


def mixture_obstacle(likeness: float) -> Obstacle:
    """Say that the fit is like none of the separated sources."""
    return Obstacle(
        f"The fit is not a single source: its waveform correlates only {likeness:.2f} with the "
        f"most similar separated source, and {limits.SAME_WAVEFORM} is needed. The links were "
        "tested on that source.",
        False,
    )


def transient_obstacle(n_trials: int) -> Obstacle:
    """Say that the link rests on the trials that hold a spike."""
    return Obstacle(
        f"The link rests on transients: {n_trials} trials hold a brief one in both sources at "
        "once, as from epileptic spikes or an artefact, and the link is weaker in the others.",
        False,
        "specific",
        "Reject the epochs with spikes or other transients, and analyse the rest.",
    )


def uncertain_place(radius: float) -> Obstacle:
    """Say that a group's place is too uncertain to count as found."""
    return Obstacle(
        f"No place was found: the best candidate is uncertain by {1000 * radius:.0f} mm, and "
        f"{1000 * limits.MAX_RADIUS:g} mm is the limit.",
        False,
        "place",
    )


def artefact_warning(source: str, kind: str) -> str:
    """Say that the cause or the effect is no brain source."""
    if kind == UNPLACED:
        return (
            f"The {source} is no brain source: it lies on channels that have no place on the head, "
            "as an EMG that was typed as EEG does. Look at plot_pattern, and give those channels "
            "their true type with set_channel_types, or a position."
        )
    if kind == REFERENCE:
        return (
            f"The {source} is no brain source: it is the same on all EEG channels, as noise at the "
            "reference electrode is. An average reference removes it."
        )
    return (
        f"The {source} looks like {kind} activity: no source in the brain explains it as well. "
        "Look at plot_pattern, and remove the artefact, with ICA for example."
    )
