"""L-BFGS's estimate of an inverse Hessian, which the separation and the search both climb by."""

from collections import deque
from collections.abc import Callable

import numpy as np

Preconditioner = Callable[[np.ndarray], np.ndarray]


class Curvature:
    """The last few steps of a descent, and how the gradient changed over each."""

    def __init__(self, memory: int) -> None:
        self._steps: deque[np.ndarray] = deque(maxlen=memory)
        self._changes: deque[np.ndarray] = deque(maxlen=memory)

    def __len__(self) -> int:
        return len(self._steps)

    def learn(self, step: np.ndarray, change: np.ndarray) -> None:
        """Remember a step, unless the function curves the wrong way along it."""
        if np.vdot(step, change) > 0:
            self._steps.append(step.ravel())
            self._changes.append(change.ravel())

    def forget(self) -> None:
        """Start anew."""
        self._steps.clear()
        self._changes.clear()

    def divide(self, gradient: np.ndarray, guess: Preconditioner | None = None) -> np.ndarray:
        """Divide by the Hessian, starting from a ``guess`` at that or from the last step's scale.

        This is the two-loop recursion, with each loop as one triangular system.
        """
        if not self:
            return gradient if guess is None else guess(gradient)
        steps, changes = np.array(self._steps), np.array(self._changes)
        products = np.triu(steps @ changes.T)
        first = np.linalg.solve(products, steps @ gradient.ravel())
        rest = gradient - (first @ changes).reshape(gradient.shape)
        if guess is None:
            rest *= products[-1, -1] / (changes[-1] @ changes[-1])
        else:
            rest = guess(rest)
        second = np.linalg.solve(products.T, products.diagonal() * first - changes @ rest.ravel())
        return rest + (second @ steps).reshape(gradient.shape)
