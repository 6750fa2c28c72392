"""Maximise a torch function on the unit sphere with pymanopt."""

import importlib
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..utils.curvature import Curvature
from ..utils.linear import unit
from .candidate import tensor
from .solution import Solution

# --- pymanopt, without what importing it does to TensorFlow and JAX.
# It loads both if they are installed, and switches JAX to double precision for the whole process.

_BACKENDS = ("jax", "tensorflow")
_LOG_LEVEL = "TF_CPP_MIN_LOG_LEVEL"  # which it sets too


def _imported() -> Any:
    if "pymanopt" in sys.modules:
        return sys.modules["pymanopt"]
    hidden = [name for name in _BACKENDS if sys.modules.get(name) or find_spec(name)]
    loaded = {name: sys.modules[name] for name in hidden if name in sys.modules}
    level_was_set = _LOG_LEVEL in os.environ
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]  # None fails an import
    try:
        return importlib.import_module("pymanopt")
    finally:
        for name in hidden:
            del sys.modules[name]
        sys.modules.update(loaded)
        if not level_was_set:
            os.environ.pop(_LOG_LEVEL, None)
        if hidden:  # this copy lacks those backends, so other code must get one of its own
            for name in [name for name in sys.modules if name.partition(".")[0] == "pymanopt"]:
                del sys.modules[name]


pymanopt = _imported()


# --- Maximise a torch function on the unit sphere with pymanopt.

Function = Callable[[Tensor], Tensor]
SMOOTHING = 0.02  # while climbing, the kink of |x| is rounded off over this many residual SDs
_BRIEF_STEPS = 14  # from each start; with fewer, the best summit is often missed
_N_FINISHED = 3  # the leader after a brief climb is often not the best at the end
_RACE_STEPS = 40  # after which the leader is; a climb that takes longer is fitting noise
_SAME_SUMMIT = 0.97  # cosine; optima come in near-equal pairs that lie further apart than this
_FIRST_STEP, _LONGEST_STEP = 0.1, 0.5  # radians; over more, a parabola says little
_MAX_ATTEMPTS = 30  # of a line search: by then its step is lost in rounding
_MEMORY = 30  # steps that L-BFGS remembers
_NEAR_VERTEX = 2.0  # a step within this factor of the best one is not worth a second attempt
_PATIENCE = 3  # steps in a row that gain less than the tolerance


class _Cost:
    """The negated function and its gradient, from one forward pass per point."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self._recent: dict[bytes, tuple[Tensor, Tensor]] = {}

    def _forward(self, point: np.ndarray) -> tuple[Tensor, Tensor]:
        key = point.tobytes()
        if key not in self._recent:
            if len(self._recent) == 2:  # the line search settles on one of its last two points
                del self._recent[next(iter(self._recent))]
            leaf = tensor(point.copy()).requires_grad_()
            self._recent[key] = leaf, self._function(leaf)
        return self._recent[key]

    def value(self, point: np.ndarray) -> float:
        value = -self._forward(point)[1].item()
        return value if np.isfinite(value) else np.inf

    def gradient(self, point: np.ndarray) -> np.ndarray:
        leaf, value = self._forward(point)
        return -torch.autograd.grad(value, leaf, retain_graph=True)[0].numpy()


class _QuasiNewton:
    """A preconditioner that learns the curvature from the gradients that pymanopt hands it."""

    def __init__(self, guess: np.ndarray | None) -> None:
        self._curvature, self._guess = Curvature(_MEMORY), None if guess is None else guess.dot
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def __call__(self, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        if self._last is not None:
            self._curvature.learn(point - self._last[0], gradient - self._last[1])
        self._last = point, gradient
        direction = self._curvature.divide(gradient, self._guess)
        return direction - point * (point @ direction)


class _ParabolicSearch:
    """A line search that tries the quasi-Newton step, and then the vertex of a parabola.

    It also holds the relative stopping rule, since pymanopt's own tolerances are absolute.
    """

    def __init__(self, tol: float, until: Callable[[np.ndarray], bool] | None) -> None:
        self._tol, self._until = tol, until
        self._is_first = True
        self._n_small = 0

    def search(
        self, cost: Any, manifold: Any, x: np.ndarray, d: np.ndarray, f0: float, slope: float
    ) -> tuple[float, np.ndarray]:
        length = float(np.linalg.norm(d))
        if self._n_small >= _PATIENCE or not slope < 0 or (self._until and self._until(x)):
            return 0.0, x
        d, slope = d / length, slope / length
        step, best = _FIRST_STEP if self._is_first else min(length, _LONGEST_STEP), (f0, 0.0, x)
        for attempt in range(_MAX_ATTEMPTS):
            point = manifold.retraction(x, step * d)
            value = cost(point)
            if value < best[0]:
                best = value, step, point
            curvature = (value - f0 - slope * step) / step**2
            vertex = -slope / (2 * curvature) if curvature > 0 else np.inf
            near_vertex = 1 / _NEAR_VERTEX < vertex / step < _NEAR_VERTEX
            if best[1] and (attempt or near_vertex):
                break
            step = min(np.clip(vertex, 0.1 * step, 4 * step), _LONGEST_STEP)
        value, step, point = best
        self._is_first = False
        self._n_small = self._n_small + 1 if f0 - value <= self._tol * abs(value) else 0
        return step, point


def maximise(
    function: Function,
    start: np.ndarray,
    max_iter: int,
    tol: float,
    preconditioner: np.ndarray | None = None,
    until: Callable[[np.ndarray], bool] | None = None,
) -> Solution:
    """Climb from ``start`` until steps gain less than ``tol`` times the value, or ``until``."""
    cost, point = _Cost(function), unit(start)
    if not (np.isfinite(cost.value(point)) and np.isfinite(cost.gradient(point)).all()):
        return Solution(point, -np.inf, False, 0, np.nan)
    if len(point) == 1:
        return Solution(point, -cost.value(point), True, 0, 0.0)
    sphere = pymanopt.manifolds.Sphere(len(point))
    on_sphere = pymanopt.function.numpy(sphere)
    problem = pymanopt.Problem(
        sphere,
        on_sphere(lambda x: cost.value(x)),
        euclidean_gradient=on_sphere(lambda x: cost.gradient(x)),
        preconditioner=_QuasiNewton(preconditioner),
    )
    optimiser = pymanopt.optimizers.ConjugateGradient(
        orth_value=0,  # restart at every step, which leaves the preconditioner's direction
        line_searcher=_ParabolicSearch(tol, until),
        max_iterations=max_iter + 1,  # pymanopt counts the start
        max_time=np.inf,
        min_gradient_norm=1e-100,
        min_step_size=1e-14,
        verbosity=0,
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        found = optimiser.run(problem, initial_point=point)
    slope = float(found.gradient_norm) / (abs(found.cost) or 1.0)
    converged = found.iterations <= max_iter and np.isfinite(slope)
    return Solution(found.point, -found.cost, bool(converged), found.iterations - 1, slope)


def multistart(
    function: Function, starts: Sequence[np.ndarray], max_iter: int, tol: float
) -> Solution:
    """Finish the climb to the best of the `summits`."""
    best = max(summits(function, starts, max_iter, tol), key=lambda climb: climb.value)
    return finish(function, best, max_iter, tol)


def finish(function: Function, best: Solution, max_iter: int, tol: float) -> Solution:
    """Go on with a climb that was cut short."""
    if best.converged or best.n_iter == max_iter:
        return best
    finished = maximise(function, best.point, max_iter - best.n_iter, tol)
    return replace(finished, n_iter=best.n_iter + finished.n_iter)


def summits(
    function: Function, starts: Sequence[np.ndarray], max_iter: int, tol: float
) -> list[Solution]:
    """Climb briefly from every start, and further from the best few that lie apart."""
    brief = [maximise(function, start, min(_BRIEF_STEPS, max_iter), tol) for start in starts]
    leaders: list[np.ndarray] = []
    for climb in sorted(brief, key=lambda climb: -climb.value):
        if all(abs(climb.point @ other) < _SAME_SUMMIT for other in leaders):
            leaders.append(climb.point)
    further = min(_RACE_STEPS, max_iter)
    return [maximise(function, point, further, tol) for point in leaders[:_N_FINISHED]]


def inverse_curvature(function: Function, point: np.ndarray) -> np.ndarray:
    """Return a positive definite stand-in for the inverse Hessian, to precondition a climb."""
    cost, step = _Cost(function), 1e-6
    rows = [cost.gradient(point + shift) for shift in step * np.eye(len(point))]
    hessian = np.nan_to_num(np.array(rows) - cost.gradient(point)) / step
    tangent = np.eye(len(point)) - np.outer(point, point)
    values, axes = np.linalg.eigh(tangent @ (hessian + hessian.T) @ tangent)
    damping = 0.1 * np.median(np.abs(values)) or 1.0  # so that no flat direction is leapt along
    return (axes / (np.abs(values) + damping)) @ axes.T


def restate(solution: Solution, point: np.ndarray, value: Tensor) -> Solution:
    """Return the solution as a filter, with the objective's exact value."""
    if not np.isfinite([solution.value, value.item()]).all():
        raise ValueError(
            "objective or its gradient is not finite at any start. Guard its logarithms, square "
            "roots and divisions."
        )
    return replace(solution, point=point, value=value.item())
