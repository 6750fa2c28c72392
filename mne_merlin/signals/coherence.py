"""What two waveforms share: their coherence, its growth with the stimulus, and the delay."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import limits
from ..utils.linear import slopes

# --- Does one source pass its waveform to another, and does that carry the stimulus?
# Volume conduction adds the same real gain at every frequency, so that part is left out. Real
# rhythms have lags of their own, but a gain on either source leaves their coherence as it is. A
# copy of a waveform grows against the receiver's own activity.

_MAX_PARTS, _BINS_PER_PART = 24, 2  # of a band; within a part, a delay hardly turns the phase


def in_parts(values: np.ndarray, most: int = _MAX_PARTS) -> np.ndarray:
    """Sum the bins on the last axis within parts of the band."""
    n_bins = values.shape[-1]
    count = int(np.clip(n_bins // _BINS_PER_PART, 1, most))
    return np.add.reduceat(values, np.arange(count) * n_bins // count, axis=-1)


class Transfer(NamedTuple):
    """Responses to the stimulus are parts of the more responsive source's, in log amplitude."""

    lagged_coherence: float  # the share of the effect's unshared power that follows at a lag
    median_lagged_coherence: float  # the same in the median part of the band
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
    def is_clear(self) -> bool:
        """Whether the waveform is passed on across the band, as a synapse passes it.

        Unlinked rhythms seldom share so much, whether or not that grows with the stimulus.
        """
        return bool(self.median_lagged_coherence >= limits.CLEAR_LAG)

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
        powers = (in_parts(each.real**2 + each.imag**2).astype(float) for each in (cause, effect))
        cross = in_parts(effect * cause.conj()).astype(complex)
        return cls(next(powers), next(powers), cross, cause.shape[-1])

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

    def lagged_by_part(self) -> np.ndarray:
        """Return the same for each part of the band, on the last axis."""
        lagged = self.mean(self.gain.imag**2 * self.cause)[..., 0, :]
        return lagged / (lagged + self.mean(self.own)[..., 0, :])

    def lagged_z(self) -> np.ndarray:
        """Return the z-statistic of those against chance, by Fisher's rule for a chi-square."""
        n_trials, n_parts = self.cross.shape[-2:]
        chi_square = 2 * n_trials * self.n_bins * self.lagged_by_part().mean(axis=-1)
        return np.sqrt(2 * chi_square) - np.sqrt(2 * n_parts - 1)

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
                median_lagged_coherence=float(np.median(self.lagged_by_part())),
                coherence_growth=float(growth.estimates / unit),
                growth_error=float(growth.errors / abs(unit)),
                own_response=float(np.min(responses[2:] / largest)),
                transmitted_share=float(of_powers / of_cross),
            )


def _relative(values: np.ndarray, dose: np.ndarray) -> np.ndarray:
    return _slope(values, dose) / values.mean()


def _slope(values: np.ndarray, dose: np.ndarray) -> np.ndarray:
    return values @ dose / np.maximum(dose @ dose, 1e-300)


# --- The delay between two signals, from the slope of their cross-spectrum's phase.

_N_LAGS = 201  # that are scanned, before Newton's method takes over
_N_STEPS = 3
_LEAK = 0.1  # the standard deviation of the cause's gain in the separated effect, at equal powers
_MODEL_ERROR = 0.02  # of the lagged power: no delay is plainer than this
_POOR_FIT = 3.0  # chi-square per frequency
_WITHIN_95 = 3.84  # of the best chi-square


class Delay(NamedTuple):
    """In seconds. It is positive if the first signal of the cross-spectrum is the later one."""

    estimate: float
    error: float
    phase: float  # of the fitted line, at 0 Hz


def fit_delay(cross: np.ndarray, frequencies: np.ndarray, reach: float, free_phase: bool) -> Delay:
    """Find the peak of the cross-correlation within ``reach`` seconds.

    ``cross`` is (n_trials, n_frequencies), and already weighted. With ``free_phase`` the peak is
    that of the envelope, which gives the group delay: neither a source's polarity nor a constant
    phase shift matters. The standard error is the sandwich estimate over trials.
    """
    total = cross.sum(axis=0)
    centre = np.abs(total) @ frequencies / (np.abs(total).sum() or 1.0) if free_phase else 0.0
    omegas, lags = 2 * np.pi * (frequencies - centre), np.linspace(-reach, reach, _N_LAGS)
    scan = np.exp(1j * np.outer(lags, omegas)) @ total
    delay = lags[(np.abs(scan) if free_phase else scan.real).argmax()]
    for _ in range(_N_STEPS):
        turns = np.exp(1j * omegas * delay)
        phase = float(np.angle(turns @ total)) if free_phase else 0.0
        aligned = cross * (turns * np.exp(-1j * phase))
        scores, curvature = -aligned.imag @ omegas, aligned.real.sum(axis=0) @ omegas**2
        if not curvature > 0:
            return Delay(0.0, np.inf, 0.0)
        delay += np.clip(scores.sum() / curvature, -np.diff(lags[:2])[0], np.diff(lags[:2])[0])
    error = np.sqrt(len(scores)) * scores.std(ddof=1) / curvature
    return Delay(float(delay), float(error), phase + 2 * np.pi * centre * delay)


def fit_leak(gain: np.ndarray, weights: np.ndarray, frequencies: np.ndarray, reach: float) -> float:
    """Return the real constant beside which a transfer function is most like a plain delay."""
    lags = np.linspace(-reach, reach, 4 * _N_LAGS)
    delays = np.exp(-2j * np.pi * np.outer(lags, frequencies))
    means = np.average(delays.real, axis=1, weights=weights)
    centred, mean = delays - means[:, None], np.average(gain.real, weights=weights)
    products = (centred.conj() * gain).real @ weights
    sizes = np.maximum(np.abs(centred) ** 2 @ weights, 1e-300)
    best = np.argmax(products**2 / sizes)
    return float(mean - products[best] / sizes[best] * means[best])


def plain_delays(pair: PairSpectra, frequencies: np.ndarray, reach: float) -> np.ndarray:
    """Return the delays from 0 to ``reach`` that fit the phase, best first, or none if none does.

    A little of the cause is always left in the effect. That bends the phase, and most where it is
    near a half cycle. A plain delay has no phase at 0 Hz, which says much of how it was bent.
    """
    cause, effect, cross = (pair.mean(each)[0] for each in (pair.cause, pair.effect, pair.cross))
    n_samples = 2 * len(pair.cross) * pair.n_bins / len(frequencies)
    precisions = np.sqrt(n_samples / np.maximum(cause * effect - np.abs(cross) ** 2, 1e-300))
    precisions /= np.sqrt(1 + _MODEL_ERROR * np.mean((cross.imag * precisions) ** 2))
    lags = np.linspace(0, reach, 3 * _N_LAGS)[1:]
    turns = np.exp(2j * np.pi * np.outer(lags, frequencies)) * precisions
    off_line = (cross * turns).imag
    per_leak = _LEAK * np.sqrt(effect.sum() / cause.sum()) * cause * turns.imag
    explained = np.sum(off_line * per_leak, axis=1) ** 2 / (1 + np.sum(per_leak**2, axis=1))
    misfits = np.sum(off_line**2, axis=1) - explained
    limit = min(misfits.min() + _WITHIN_95, _POOR_FIT * len(frequencies))
    return lags[np.argsort(misfits)[: np.sum(misfits <= limit)]]
