"""Separate all sources at once, knowing neither the stimulus nor the cause.

Sources whose waveforms are uncorrelated within each trial, and whose powers change between trials,
have the filters W that maximise the Gaussian likelihood

    2 log|det W| - sum over the filters w of mean log(w' K_i w).

No term joins the powers of two sources, so nothing here rewards a link between them.

This is Pham's criterion for joint diagonalisation. Libraries for it need every K_i to have full
rank, which a short trial or a narrow band does not give, so it is climbed here: by L-BFGS on
relative changes of W, with the Hessian that exactly separated sources would have as preconditioner.
"""

from collections import deque

import numpy as np

from .separation import robust_whitener
from .space import Space

_MAX_STEPS = 100  # by then, the only sources still turning are those whose power hardly changes
_TOLERANCE = 1e-4  # the least gain per step, in nats per sample
_FLOOR = 0.01  # of a trial's mean power: keeps a filter out of a short trial's null space
_MIN_CURVATURE = 0.02  # two sources with the same changes of power have none
_MEMORY = 7  # steps that L-BFGS remembers
_MAX_HALVINGS = 8  # a step 256 times too long had the wrong direction

_History = deque[tuple[np.ndarray, np.ndarray]]  # each step, and the gradient's change over it


class _Point:
    """A set of filters, with its loss. Single precision halves the time, and suffices."""

    def __init__(self, covs: np.ndarray, filters: np.ndarray) -> None:
        self.filters = filters
        columns = np.ascontiguousarray(filters.T, np.float32)
        self._products = (covs.reshape(-1, len(columns)) @ columns).reshape(covs.shape)
        self._powers = np.einsum("ncs,cs->ns", self._products, columns)
        volume = np.linalg.slogdet(filters)[1]
        self.loss = 0.5 * np.log(self._powers).mean(axis=0, dtype=float).sum() - volume

    def gradient(self) -> np.ndarray:
        """Return the loss's gradient with respect to E, for the filters (I + E) W."""
        balanced = np.einsum("ncs,ns->sc", self._products, 1 / self._powers) / len(self._powers)
        return balanced @ self.filters.T - np.eye(len(self.filters))

    def precondition(self, gradient: np.ndarray) -> np.ndarray:
        """Divide by the Hessian, which has one 2-by-2 block for each pair of sources."""
        ratios = ((1 / self._powers).T @ self._powers).astype(float) / len(self._powers)
        least = (ratios + ratios.T - np.sqrt((ratios - ratios.T) ** 2 + 4)) / 2
        ratios += np.maximum(_MIN_CURVATURE - least, 0)
        return (gradient * ratios.T - gradient.T) / (ratios * ratios.T - 1)


def blind_filters(covs: np.ndarray, space: Space) -> np.ndarray:
    """Return filters over the channels, in rows, that each pass unit variance."""
    whitener, _ = robust_whitener(covs, space.whitener)
    filters = unmix(whitener.T @ covs @ whitener) @ whitener.T
    return filters / np.sqrt(np.sum(filters @ covs.mean(axis=0) * filters, axis=1, keepdims=True))


def unmix(covs: np.ndarray) -> np.ndarray:
    """Return filters in rows, for whitened trial covariances."""
    rank = covs.shape[1]
    loudness = np.trace(covs, axis1=1, axis2=2) / rank
    scaled = np.divide(covs, loudness[:, None, None], out=np.empty(covs.shape, np.float32))
    scaled += _FLOOR * np.eye(rank, dtype=np.float32)
    point = _Point(scaled, _start(scaled))
    gradient = point.gradient()
    history: _History = deque(maxlen=_MEMORY)
    for _ in range(_MAX_STEPS):
        better, step = _descend(scaled, point, _direction(point, gradient, history))
        if better is point and history:
            history.clear()
            continue
        if point.loss - better.loss < _TOLERANCE:
            return better.filters
        change = better.gradient() - gradient
        if np.vdot(change, step) > 0:
            history.append((step, change))
        point, gradient = better, gradient + change
    return point.filters


def _start(covs: np.ndarray) -> np.ndarray:
    """Return the principal axes of the covariances' variation, which need no random numbers."""
    rows, mean = covs.reshape(-1, covs.shape[1]), covs.mean(axis=0)
    return np.linalg.eigh((rows.T @ rows / len(covs) - mean @ mean).astype(float))[1].T


def _direction(point: _Point, gradient: np.ndarray, history: _History) -> np.ndarray:
    """Return the L-BFGS direction, by the two-loop recursion."""
    weights = []
    for step, change in reversed(history):
        weights.append(np.vdot(step, gradient) / np.vdot(step, change))
        gradient = gradient - weights[-1] * change
    ascent = point.precondition(gradient)
    for (step, change), weight in zip(history, reversed(weights)):
        ascent += (weight - np.vdot(change, ascent) / np.vdot(step, change)) * step
    return -ascent


def _descend(covs: np.ndarray, point: _Point, step: np.ndarray) -> tuple[_Point, np.ndarray]:
    """Halve the step until the loss falls. Return the same point if it never does."""
    for _ in range(_MAX_HALVINGS):
        moved = _Point(covs, point.filters + step @ point.filters)
        if moved.loss < point.loss:
            return moved, step
        step = step / 2
    return point, step
