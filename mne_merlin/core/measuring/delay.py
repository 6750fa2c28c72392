"""The delay between two signals, from the slope of their cross-spectrum's phase."""

from typing import NamedTuple

import numpy as np

from .transfer import PairSpectra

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
