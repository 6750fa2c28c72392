"""What a search is asked to do, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .neighbourhood import Neighbourhood


@dataclass(frozen=True)
class Settings:
    """The options of a search. `mne_merlin.fit_epochs` documents them."""

    objective: str | Callable[[Any], Any]
    lam: float
    tau: float
    penalty: float
    n_starts: int
    max_iter: int
    tol: float
    separation: float = 0.0
    rank: int | None = None
    search: np.ndarray | None = None  # indices of the channels that the filter may use
    cause_pattern: np.ndarray | None = None
    neighbourhood: Neighbourhood | None = None  # None passes nothing over


@dataclass(frozen=True)
class Solution:
    """Where a search ended."""

    point: np.ndarray
    value: float
    converged: bool
    n_iter: int
    gradient_norm: float  # relative to the value
