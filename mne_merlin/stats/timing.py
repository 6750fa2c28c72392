"""Which source leads within trials."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.special

from .. import limits
from .._tables import Summarised
from ..core.measuring.transfer import Transfer
from ..criteria import MOMENT_TO_MOMENT, TRIAL_TO_TRIAL
from .quantity import Quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WAVEFORM_DELAY, ENVELOPE_DELAY = "waveform_delay", "envelope_delay"
ENVELOPE_SHARE = "within_trial_share"
ROWS = (*Transfer._fields, WAVEFORM_DELAY, ENVELOPE_SHARE, ENVELOPE_DELAY)
COUPLINGS = ("lagged_coherence", ENVELOPE_SHARE)  # the rows that are 0 for unrelated sources


def transfer_of(table: Mapping[str, Quantity]) -> Transfer:
    """Return what a table says of a shared waveform."""
    return Transfer(*(table.get(name, Quantity()).estimate for name in Transfer._fields))


@dataclass(eq=False, repr=False)
class Timing(Summarised):
    """Which source leads, and by how long.

    A lag counts only where it carries the stimulus's effect, since unlinked rhythms have lags too.
    A leader alone is no chain: an unseen source that feeds both with unequal delays gives one.

    Attributes
    ----------
    leader : "cause" | "effect" | None
        None if neither is shown to lead.
    delay : float
        In seconds, and positive if the cause leads. NaN with no leader. It includes the time that
        the receiver takes to respond, so it is no conduction time.
    interval : tuple of float
        The delay's 95% interval.
    kind : "waveform" | "envelope" | None
        What the leader leads in.
    curves : dict of list
        What `plot` draws.
    """

    leader: str | None = None
    delay: float = np.nan
    interval: tuple[float, float] = (np.nan, np.nan)
    kind: str | None = None
    curves: dict[str, list[float]] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Mapping[str, Quantity], curves: Any = ()) -> "Timing":
        """Go by the waveforms, or else by the envelopes."""
        share = table.get(ENVELOPE_SHARE, Quantity()).estimate
        transfer = transfer_of(table)
        carriers = (
            ("waveform", WAVEFORM_DELAY, transfer.carries_stimulus),
            (
                "envelope",
                ENVELOPE_DELAY,
                share >= limits.LEAST_ENVELOPE_SHARE and not transfer.misses_stimulus,
            ),
        )
        for kind, name, carries in carriers:
            delay = table.get(name, Quantity())
            if carries and (delay.low > 0 or delay.high < 0):
                leader = "cause" if delay.low > 0 else "effect"
                return cls(leader, delay.estimate, (delay.low, delay.high), kind, dict(curves))
        return cls(curves=dict(curves))

    def __post_init__(self) -> None:
        low, high = self.interval  # a file holds a list
        self.interval = low, high

    @property
    def follows(self) -> str:
        """How the effect of a supported chain follows: "moment to moment" or "trial to trial"."""
        return MOMENT_TO_MOMENT if self.leader == "cause" else TRIAL_TO_TRIAL

    @property
    def is_clear(self) -> bool:
        """Whether the delay differs from 0 at p < 0.001, and not just marginally."""
        margin = abs(self.delay) - min(map(abs, self.interval))  # of a 95% interval
        ratio = scipy.special.ndtri(limits.RARE_LEVEL / 2) / scipy.special.ndtri(0.025)
        return bool(abs(self.delay) > ratio * margin)

    def __str__(self) -> str:
        if self.leader is None:
            return "neither source is shown to lead"
        low, high = sorted(1000 * abs(end) for end in self.interval)
        return (
            f"the {self.leader}'s {self.kind} leads by {1000 * abs(self.delay):.0f} ms (95% "
            f"interval {low:.0f} to {high:.0f})"
        )

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        return "MERLiN timing", [("within trials", str(self))]

    def plot(self, *, show: bool = True) -> "Figure":
        """Draw the waveforms' phase against frequency, and the envelopes' cross-correlation.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            For a study, each participant's delays.
        """
        from ..viz.timing import plot_timing

        return plot_timing(self.curves, str(self), self.kind, self.delay, self.interval, show)
