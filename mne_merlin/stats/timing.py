"""Which source leads within trials, and by how long."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from ..signals import envelopes
from ..signals.coherence import (
    Delay,
    PairSpectra,
    Transfer,
    fit_delay,
    fit_leak,
    in_parts,
    plain_delays,
)
from ..signals.spectra import Band
from ..utils.docs import fill_doc
from ..utils.linear import residuals
from ..utils.messages import Summarised
from ..utils.terms import MOMENT_TO_MOMENT, TRIAL_TO_TRIAL
from .links import Links
from .paths import Quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# --- Which source leads within trials.

WAVEFORM_DELAY, ENVELOPE_DELAY = "waveform_delay", "envelope_delay"
ENVELOPE_SHARE = "within_trial_share"
TIMING_ROWS = (*Transfer._fields, WAVEFORM_DELAY, ENVELOPE_SHARE, ENVELOPE_DELAY)
# The rows that are 0 for unrelated sources.
COUPLINGS = ("lagged_coherence", "median_lagged_coherence", ENVELOPE_SHARE)


def transfer_of(table: Mapping[str, Quantity]) -> Transfer:
    """Return what a table says of a shared waveform."""
    return Transfer(*(table.get(name, Quantity()).estimate for name in Transfer._fields))


@fill_doc
@dataclass(eq=False, repr=False)
class Timing(Summarised):
    """Which source leads, and by how long.

    Unconnected rhythms show phase lags too. A lag therefore counts only if the coupling is strong,
    or if it accounts for the stimulus's effect. A delay alone does not show a chain, because a
    common input that reaches the two sources at different times gives one too.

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
        Whether the delay was found between the waveforms, or between their amplitude envelopes.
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
        """Go by the waveforms, or else by the envelopes.

        The waveforms come first, because a receiver that adapts can have the earlier envelope.
        """
        share = table.get(ENVELOPE_SHARE, Quantity()).estimate
        transfer = transfer_of(table)
        is_long = abs(table.get(ENVELOPE_DELAY, Quantity()).estimate) >= limits.LEAST_LEAD
        by_envelope = is_long and share >= limits.LEAST_WITHIN and not transfer.misses_stimulus
        carriers = (
            ("waveform", WAVEFORM_DELAY, transfer.carries_stimulus or transfer.is_clear),
            ("envelope", ENVELOPE_DELAY, by_envelope),
        )
        for kind, name, carries in carriers:
            delay = table.get(name, Quantity())
            if carries and delay.is_shown:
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
        return Quantity.of_interval(self.delay, *self.interval).p_uncorrected < limits.RARE_LEVEL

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
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            For a study, each participant's delays.
        """
        from ..viz.evidence import plot_timing

        return plot_timing(self.curves, str(self), self.kind, self.delay, self.interval, show)


# --- Measure, for the timing, how sources follow the cause within trials.

_REACH = 0.15  # s: the longest delay of a waveform
_MOST_COHERENT = 0.95  # keeps a frequency's weight finite
_PHASE_ERROR = 0.03  # cycles that the separation's own errors add, however many the trials
_DRAWN_LAGS = np.linspace(-0.6, 0.6, 49)  # s

Measured = tuple[dict[str, Quantity], dict[str, list[float]]]  # rows, and curves for a figure


class Lags:
    """One session's cause, ready to be compared with any source.

    Unless the sources are placed in a head, a coherent pair was left with no correlation at lag
    zero, which bends its phase.
    """

    def __init__(self, links: Links) -> None:
        self._links, self._trials = links, links.sources.trials
        self._placed = links.sources.tissue is not None
        self._dose = residuals(links.dose, links.design.adjustment)

    @cached_property
    def _is_locked(self) -> bool:
        """Whether most of the cause is the same waveform in every trial, as under a flicker.

        What is left of two such sources is coherent just as far as their amplitudes correlate.
        """
        spectra = self._links.sources.cause.spectra
        evoked = self._trials.conditions.T @ spectra
        return bool(np.linalg.norm(evoked) ** 2 > limits.MAJORITY * np.linalg.norm(spectra) ** 2)

    def measure(self, row: int) -> Measured:
        """Return all that the bands and windows allow, of the source in this row."""
        parts: list[Measured] = []
        if self._trials.shares_waveform and not self._is_locked:
            parts.append(self._of_waveforms(row))
        if self._links.within is not None:
            parts.append(self._of_envelopes(row))
        rows = {name: row for each, _ in parts for name, row in each.items()}
        return rows, {name: curve for _, each in parts for name, curve in each.items()}

    def _of_waveforms(self, row: int) -> Measured:
        sources, band = self._links.sources, self._trials.band
        assert sources.cause.filter is not None
        pair = self._trials.pairs(sources.cause.filter, sources.filters[row])
        frequencies = in_parts(band.frequencies) / in_parts(np.ones(band.n_bins))
        sizes = np.sqrt(np.maximum(pair.mean(pair.cause) * pair.mean(pair.effect), 1e-300))
        coherency = (pair.mean(pair.cross) / sizes)[0]
        # Hannan and Thomson's weights, which give the most precise delay.
        coherence = np.abs(coherency) ** 2
        weights = np.sqrt(coherence) / (1 - np.minimum(coherence, _MOST_COHERENT))
        # Beyond half of this, the phase could turn once more between two frequencies.
        reach = min(_REACH, 0.5 / np.diff(frequencies).max(initial=1e-9))

        def fitted(cross: np.ndarray) -> Delay:
            return fit_delay(pair.weights * cross * weights / sizes, frequencies, reach, True)

        delay, rival = fitted(pair.cross), fitted(pair.lagged_cross)
        if not self._placed:
            leak = fit_leak(pair.gain[0], pair.mean(pair.cause)[0], frequencies, reach)
            delay = fitted(pair.cross - leak * pair.cause)
            coherency -= leak * (pair.mean(pair.cause) / sizes)[0]
        line = delay.phase - 2 * np.pi * frequencies * delay.estimate
        line -= np.pi * np.round(line.mean() / np.pi)  # a source's polarity is arbitrary
        turns = np.exp(1j * (2 * np.pi * frequencies * delay.estimate - delay.phase))
        curves = {"frequencies": frequencies, "coherence": coherence}
        curves |= {"phase": line + np.angle(coherency * turns), "fitted_phase": line}
        rows = {name: Quantity(x) for name, x in pair.transfer(self._dose)._asdict().items()}
        rows[WAVEFORM_DELAY] = self._covering(delay, rival)
        if _is_one_tone(pair, band):
            rows[WAVEFORM_DELAY] = Quantity()
        elif self._placed:
            rows[WAVEFORM_DELAY] = _unbent(rows[WAVEFORM_DELAY], pair, frequencies, reach)
        return rows, {name: values.tolist() for name, values in curves.items()}

    def _of_envelopes(self, row: int) -> Measured:
        links = self._links
        assert links.within is not None
        pair = envelopes.EnvelopePair.of(*links.envelopes(row))
        delay = pair.delay(1 if links.within.estimate[row] >= 0 else -1)
        share = links.within_share(row, reverse=delay.estimate < 0)
        rows = {ENVELOPE_SHARE: Quantity(share), ENVELOPE_DELAY: self._with_interval(delay)}
        correlations = pair.correlations(_DRAWN_LAGS)
        return rows, {"lags": _DRAWN_LAGS.tolist(), "correlation": correlations.tolist()}

    def _with_interval(self, delay: Delay) -> Quantity:
        found = Quantity.t_tested(delay.estimate, max(delay.error, 1e-12), len(self._dose) - 1)
        return found.untested()

    def _covering(self, delay: Delay, rival: Delay) -> Quantity:
        """Let the interval cover a fit that has nothing at lag zero, if that part is in doubt."""
        first, second = self._with_interval(delay), self._with_interval(rival)
        opposed = first.high < 0 < second.low or second.high < 0 < first.low
        if self._placed and not opposed:
            return first
        low, high = min(first.low, second.low), max(first.high, second.high)
        return Quantity.of_interval(first.estimate, low, high)


def _is_one_tone(pair: PairSpectra, band: Band) -> bool:
    """Return whether the two share too narrow a range of frequencies for its phase to have a slope.

    The phase at one frequency cannot tell a lag from a lead of half a cycle less.
    """
    shared = np.abs(pair.mean(pair.lagged_cross)[0])
    n_parts = shared.sum() ** 2 / max(shared @ shared, 1e-300)
    n_independent = band.n_bins / len(shared) * band.n_times / band.n_fft  # in each part
    return bool(n_parts * n_independent < limits.LEAST_FREQUENCIES)


def _unbent(delay: Quantity, pair: PairSpectra, frequencies: np.ndarray, reach: float) -> Quantity:
    """Prefer a plain delay that fits, and let the interval cover it. The slope says who leads."""
    if delay.low <= 0 <= delay.high or not np.isfinite(delay.estimate):
        return delay
    sign = np.sign(delay.estimate)
    fitting = plain_delays(pair, frequencies, sign * reach)
    covered = np.abs(np.r_[fitting, delay.low, delay.high])
    margin = _PHASE_ERROR / frequencies.mean()
    ends = max(covered.min() - margin, covered.min() / 2), covered.max() + margin
    low, high = sorted(float(sign * end) for end in ends)
    return Quantity.of_interval(float(fitting[0]) if len(fitting) else delay.estimate, low, high)
