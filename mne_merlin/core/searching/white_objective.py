"""The objective as the robust method sees it: as a function of whitened filters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...search.solution import Solution
from ..linear import unit
from ..measuring.space import complement
from ..separating.single import WhiteTrials
from .bandpower import CovarianceModel, log_star
from .candidate import Design, tensor
from .objectives import scorer
from .solver import maximise

_SMOOTHING = 0.05  # wider than for the paper's method, since the likelihood fixes the optimum


class WhiteObjective:
    """Scores whitened filters, and climbs from one."""

    def __init__(
        self,
        white: WhiteTrials,
        design: Design,
        lagged: np.ndarray | None,
        options: Mapping[str, Any],
    ) -> None:
        self.white, self.design = white, design
        self._model = CovarianceModel(white.covs, white.whitener, lagged, design)
        self._score, self._options = scorer(options), options

    def value(self, x: np.ndarray) -> Tensor:
        """Return the exact objective of one filter."""
        return self._score(self._model(tensor(x))[0])

    def values(self, filters: np.ndarray) -> np.ndarray:
        """Return the objective of each row, or minus infinity where it has none."""
        values = [self._score(candidate).item() for candidate in self._model.candidates(filters)]
        return np.nan_to_num(values, nan=-np.inf)

    def wanted_levels(self) -> np.ndarray | None:
        """Ask the objective which trials should be loud, if it depends on that at all."""
        probe = self._model(tensor(unit(np.ones(self.white.covs.size))))[0]
        effect = probe.effect.requires_grad_()
        value = self._score(replace(probe, effect=effect))
        if not value.requires_grad:
            return None
        return torch.autograd.grad(value, effect)[0].nan_to_num().numpy()

    def climb(
        self, start: np.ndarray, pattern: np.ndarray, avoid: np.ndarray
    ) -> tuple[Solution, np.ndarray]:
        """Maximise the objective plus the separation likelihood. Return the pattern too.

        With the background's weights held fixed, the likelihood's best pattern is inv(R) w, and on
        the sphere w' inv(R) w = 1 all that remains of the likelihood is the mean log-bandpower.
        """
        separation = self._options["separation"]
        to_pattern = np.eye(len(start))
        if separation:
            to_pattern = np.linalg.inv(self.white.background_precision(pattern))
        free = complement(avoid)
        variances, axes = np.linalg.eigh(free.T @ to_pattern @ free)
        basis = free @ axes / np.sqrt(variances)
        origin = unit(start @ to_pattern @ basis)
        to_filter = tensor(basis)
        offset = log_star(tensor(self.white.covs.quadratic(basis @ origin))).mean().item()

        def objective(point: Tensor) -> Tensor:
            candidate, level = self._model(to_filter @ point, _SMOOTHING)
            # The likelihood is counted from 1 at the start, which gives `tol` a scale to work on.
            likelihood = (1 + 2 * offset) - 2 * level.mean()
            return self._score(candidate) + separation * likelihood

        found = maximise(objective, origin, self._options["max_iter"], self._options["tol"])
        x = basis @ found.point
        return replace(found, point=x), unit(to_pattern @ x)
