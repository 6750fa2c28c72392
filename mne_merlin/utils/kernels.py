"""Gaussian kernels, and kernel ridge regression on the cause."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

_RIDGE = 0.3  # about the noise that a z-scored effect has, so the curve does not chase it
_MAX_CURVE_TRIALS = 2000  # more add nothing to a curve in one dimension, at a cubic cost
_WIDTH = 1.5  # of the regression's kernel, in standard deviations of the cause
_MAX_WHOLE = 500  # trials; up to here, one kernel over all of them is quick
_BLOCK = 200  # trials: a kernel that stays in cache
_MAX_BLOCKS = 16  # 3,200 trials, which fix a filter well


def kernel_blocks(cause: np.ndarray) -> list[np.ndarray]:
    """Return the sets of trials within which kernels are formed, so that their cost is bounded.

    The trials are dealt out in the order of the cause, so that each block covers its whole range.
    """
    if len(cause) <= _MAX_WHOLE:
        return [np.arange(len(cause))]
    order, count = np.argsort(cause, kind="stable"), -(-len(cause) // _BLOCK)
    firsts = np.linspace(0, count, min(count, _MAX_BLOCKS), endpoint=False).astype(int)
    return [order[first::count].copy() for first in firsts]


def gaussian_kernel(first: np.ndarray, second: np.ndarray, width: float = 1.0) -> np.ndarray:
    """Return the kernel between the rows of two arrays of z-scores."""
    distances = cdist(first.reshape(len(first), -1), second.reshape(len(second), -1), "sqeuclidean")
    return np.exp(-distances / (2 * width**2))


def centred_kernel(values: np.ndarray) -> np.ndarray:
    """Return the doubly centred kernel, whose mean product with another kernel is their HSIC."""
    kernel = gaussian_kernel(values, values)
    return kernel - kernel.mean(axis=0) - kernel.mean(axis=1, keepdims=True) + kernel.mean()


def _regression_kernel(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Add a quadratic part to the Gaussian kernel, so that a trend outlasts the training range."""
    return gaussian_kernel(first, second, _WIDTH) + (1 + np.outer(first, second) / 2) ** 2


def _regularised(cause: np.ndarray) -> np.ndarray:
    return _regression_kernel(cause, cause) + _RIDGE * np.eye(len(cause))


def cross_fitted_residuals(cause: np.ndarray) -> np.ndarray:
    """Return the matrix that takes an effect to its leave-one-out regression residuals."""
    inverse = np.linalg.inv(_regularised(cause))
    return inverse / np.diag(inverse)[:, None]


def fit_curve(cause: np.ndarray, effect: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return the kernel regression of the effect on the cause, as a function of any array."""
    some = slice(None, None, 1 + len(cause) // _MAX_CURVE_TRIALS)
    cause, effect = cause[some], effect[some]
    mean, sd = cause.mean(), cause.std() or 1.0
    known = (cause - mean) / sd
    weights = np.linalg.solve(_regularised(known), effect - effect.mean())

    def curve(values: np.ndarray) -> np.ndarray:
        kernel = _regression_kernel((values.ravel() - mean) / sd, known)
        return (kernel @ weights).reshape(values.shape)

    return curve
