"""Correct for having chosen one source among all that were separated."""

from dataclasses import dataclass

import numpy as np
import scipy.stats

from ..core.stats import FTest


@dataclass(frozen=True)
class Selection:
    """What choosing a source by its link to the cause does to its tests."""

    p_link: float  # against no link, with Bonferroni's correction for all sources
    factor: float  # by which the p-values of its further tests are multiplied


def select(links: FTest, chosen: int, own_tissue: np.ndarray, alpha: float) -> Selection:
    """Share alpha among the sources whose link clears the bar, by the strength of their links."""
    n_sources = len(links.p)
    bar = scipy.stats.f.isf(alpha / n_sources, links.n_tested, links.dof)
    strengths = np.maximum(links.statistic, 1e-12)
    rivals = (strengths >= bar) & ~own_tissue
    rivals[chosen] = False
    cleared = strengths[chosen] >= bar
    return Selection(
        p_link=min(1.0, float(links.p[chosen] * n_sources)),
        # A source below the bar has already failed, and its further tests only describe it.
        factor=1 + float(strengths[rivals].sum() / strengths[chosen]) if cleared else 1.0,
    )
