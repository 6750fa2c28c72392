"""Does one source pass its waveform to another, and does that carry the stimulus?

Volume conduction adds the same real gain at every frequency, so that part is left out. Real rhythms
have lags of their own, but a gain on either source leaves their coherence as it is. A copy of a
waveform grows against the receiver's own activity.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import limits
from ..linear import slopes

_MAX_PARTS, _BINS_PER_PART = 24, 2  # of a band; within a part, a delay hardly turns the phase


def in_parts(values: np.ndarray, most: int = _MAX_PARTS) -> np.ndarray:
    """Sum the bins on the last axis within parts of the band."""
    n_bins = values.shape[-1]
    count = int(np.clip(n_bins // _BINS_PER_PART, 1, most))
    return np.add.reduceat(values, np.arange(count) * n_bins // count, axis=-1)


class Transfer(NamedTuple):
    """Responses to the stimulus are parts of the more responsive source's, in log amplitude."""

    lagged_coherence: float  # the share of the effect's unshared power that follows at a lag
    coherence_growth: float  # its response: 1 for a copy, and 0 for gains
    growth_error: float  # the standard error of that
    own_response: float  # that of the receiver's own activity: 0 for a copy
    transmitted_share: float  # of the cause's power; the rest is noise, or is not passed on

    @property
    def carries_stimulus(self) -> bool:
        """Whether the stimulus acts through the shared waveform, and not beside it.

        Gains on both sources raise a coherence too, but they raise their own activity more.
        """
        bar = np.max(
            [limits.LEAST_GROWTH, self.own_response, limits.STANDARD_ERRORS * self.growth_error]
        )
        return bool(self.lagged_coherence >= limits.FAINT_LAG and self.coherence_growth >= bar)

    @property
    def may_carry_stimulus(self) -> bool:
        """The same, but for a clear lag its growth need not be shown to be more than chance."""
        clear = self.lagged_coherence >= limits.CLEAR_LAG
        return self._replace(growth_error=0 if clear else self.growth_error).carries_stimulus

    @property
    def misses_stimulus(self) -> bool:
        """Whether a waveform is shared, but does not grow with the cause as a copy would."""
        lags_behind = self.transmitted_share > limits.MOST_TRANSMITTED and not self.carries_stimulus
        return bool(self.lagged_coherence >= limits.CLEAR_LAG and lags_behind)


@dataclass(frozen=True)
class PairSpectra:
    """Two signals' spectra, as (..., n_trials, n_parts)."""

    cause: np.ndarray
    effect: np.ndarray
    cross: np.ndarray  # of the effect with the cause
    n_bins: int

    @classmethod
    def of(cls, cause: np.ndarray, effect: np.ndarray) -> "PairSpectra":
        """Pool complex coefficients of shape (..., n_trials, n_bins)."""
        powers = (in_parts(each.real**2 + each.imag**2) for each in (cause, effect))
        return cls(next(powers), next(powers), in_parts(effect * cause.conj()), cause.shape[-1])

    @cached_property
    def weights(self) -> np.ndarray:
        """Those of the trials, so that no loud one dominates."""
        totals = [each.sum(axis=-1, keepdims=True) for each in (self.cause, self.effect)]
        loudness = sum(each / np.median(each, axis=-2, keepdims=True) for each in totals)
        return 1 / np.maximum(loudness, 2)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum over the trials, whose axis is kept."""
        return np.sum(self.weights * values, axis=-2, keepdims=True)

    @cached_property
    def gain(self) -> np.ndarray:
        """The transfer function from the cause to the effect."""
        return self.mean(self.cross) / np.maximum(self.mean(self.cause), 1e-300)

    @cached_property
    def leaked(self) -> float:
        """The part of one pair's transfer function that volume conduction could explain."""
        return float(self.mean(self.cross.real).sum() / self.mean(self.cause).sum())

    @property
    def lagged_cross(self) -> np.ndarray:
        """The cross-spectrum without that part."""
        return self.cross - self.leaked * self.cause

    @cached_property
    def own(self) -> np.ndarray:
        """The effect's power that the transfer function leaves."""
        gain = self.gain
        left = self.effect - 2 * (self.cross * gain.conj()).real + np.abs(gain) ** 2 * self.cause
        return np.maximum(left, 1e-12 * self.mean(self.effect) + 1e-300)

    def lagged_coherence(self) -> np.ndarray:
        """Return the lagged coherence (Pascual-Marqui, 2007)."""
        lagged = self.mean(self.gain.imag**2 * self.cause).sum(axis=(-2, -1))
        return lagged / (lagged + self.mean(self.own).sum(axis=(-2, -1)))

    def transfer(self, dose: np.ndarray) -> Transfer:
        """Measure one pair. ``dose`` is the stimulus, with all nuisance removed."""
        turned = PairSpectra(self.effect, self.cause, self.cross.conj(), self.n_bins)
        lagged = self.gain - self.leaked
        expected, of_effect = (
            np.maximum(np.sum(np.abs(lagged) ** 2 * each, axis=1), 1e-300)
            for each in (self.cause, self.effect)
        )
        found = np.sum(self.lagged_cross * lagged.conj(), axis=1).real
        powers = [expected, of_effect, self.own.sum(axis=1), turned.own.sum(axis=1)]
        responses = _slope(0.5 * np.log(powers), dose)
        coherency = found / np.sqrt(expected * powers[2])
        # The stimulus is an instrument: it raises only what it drives, so its gain is undiluted.
        growth = slopes(coherency, dose, np.ones(len(dose)))
        with np.errstate(divide="ignore", invalid="ignore"):
            largest = max(responses[:2], key=abs)
            unit = coherency.mean() * largest
            of_powers, of_cross = (_relative(each, dose) for each in (expected, found))
            return Transfer(
                lagged_coherence=float(self.lagged_coherence()),
                coherence_growth=float(growth.estimates / unit),
                growth_error=float(growth.errors / abs(unit)),
                own_response=float(np.min(responses[2:] / largest)),
                transmitted_share=float(of_powers / of_cross),
            )


def _relative(values: np.ndarray, dose: np.ndarray) -> np.ndarray:
    return _slope(values, dose) / values.mean()


def _slope(values: np.ndarray, dose: np.ndarray) -> np.ndarray:
    return values @ dose / np.maximum(dose @ dose, 1e-300)
