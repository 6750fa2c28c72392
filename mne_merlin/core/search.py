"""The entry to the searches. This is where torch is first imported."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from .settings import Settings, Solution
from .space import search_space
from .stats import unit
from .threads import single_threaded
from .trials import Trials


@contextmanager
def _differentiable() -> Iterator[None]:
    """Allow gradients, whatever mode the caller has put torch in."""
    import torch

    with single_threaded(), torch.inference_mode(False), torch.enable_grad():
        yield


def find_effects(
    trials: Trials, settings: Settings, n_effects: int, rng: np.random.Generator
) -> list[Solution]:
    """Search band summaries for effects. Each solution's point is a filter over all channels."""
    from . import paper_search, robust_search

    with _differentiable():
        cov = trials.covs.mean(axis=0)
        space = search_space(cov, trials.channel_types, settings)
        if space.rank <= n_effects:
            raise ValueError(
                f"The searched channels of epochs have rank {space.rank} in this band, too low for "
                f"a cause and {n_effects} effect(s). Use more channels, or raise rank."
            )
        if trials.band.paper:
            found = [paper_search.search(trials, space, settings, rng)]
        else:
            found = robust_search.search(trials, space, settings, n_effects)
        return [_standardise(solution, cov @ solution.point) for solution in found]


def find_scalar_effect(
    data: np.ndarray,
    stim: np.ndarray,
    cause: np.ndarray,
    covariates: np.ndarray,
    avoid: np.ndarray | None,
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    """Run the basic algorithm."""
    from . import scalar_search
    from .candidate import Design

    with _differentiable():
        design = Design(stim, cause, covariates)
        found = scalar_search.search(data, design, avoid, settings, rng)
        effect = data @ found.point
        return _standardise(found, (effect - effect.mean()) @ data)


def _standardise(solution: Solution, pattern: np.ndarray) -> Solution:
    """Give the filter unit norm, and the sign that makes its pattern's largest entry positive."""
    sign = np.copysign(1, pattern[np.abs(pattern).argmax()])
    return replace(solution, point=sign * unit(solution.point))
