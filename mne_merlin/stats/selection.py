"""Correct for having chosen one source among all that were separated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.stats

from ..core.linear import FTest
from ..core.searching.named import Named


class Links(NamedTuple):
    """The test of each source's link to the cause, in one band and window."""

    test: FTest
    eligible: np.ndarray  # whether each source could be an effect at all

    def least_p(self) -> float:
        """Return the p-value of the best eligible link, corrected for the sources of this band."""
        return float(self.test.p[self.eligible].min(initial=1) * len(self.eligible))

    def strengths_over(self, level: float) -> np.ndarray:
        """Return the F of each source whose link passes at this level, and 0 for the rest."""
        bar = scipy.stats.f.isf(level, self.test.n_tested, self.test.dof)
        return np.where(self.test.statistic >= bar, self.test.statistic, 0)


@dataclass(frozen=True)
class Selection:
    """What choosing a source by its link to the cause does to its tests."""

    p_link: float  # against no link, with Bonferroni's correction for all sources
    factor: float  # by which the p-values of its further tests are multiplied
    n_rivals: int = 1  # by which that of its response to the stimulus is, besides

    @classmethod
    def of_named(cls, links: Links, named: Named) -> "Selection":
        """Return no correction for a search. Only the stimulus may have chosen, within a place."""
        return cls(float(links.test.p[named.row]), 1.0, named.n_rivals)


def select(own: Links, chosen: int, others: Sequence[Links], alpha: float) -> Selection:
    """Share alpha among the sources whose link clears the bar, by the strength of their links.

    ``others`` are the links in any other bands and windows that were searched.
    """
    n_sources = sum(len(links.eligible) for links in (own, *others))
    p_link = min(1.0, float(own.test.p[chosen] * n_sources))
    strengths = own.strengths_over(alpha / n_sources)
    if not strengths[chosen]:  # it has already failed, and its further tests only describe it
        return Selection(p_link, 1.0)
    rivals = strengths[own.eligible & (np.arange(len(strengths)) != chosen)].sum()
    rivals += sum(each.strengths_over(alpha / n_sources)[each.eligible].sum() for each in others)
    return Selection(p_link, 1 + float(rivals / strengths[chosen]))
