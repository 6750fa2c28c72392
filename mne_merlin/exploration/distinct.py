"""Rank the candidates of an exploration, and tell which are one and the same source."""

from collections.abc import Sequence

import numpy as np

from .. import limits
from ..checking.channels import type_scales
from ..core.linear import cosine
from ..core.measuring.space import data_space
from ..evidence.record import Evidence
from ..results.result import Result


def ranked(candidates: Sequence[Evidence]) -> list[int]:
    """Return the indices, best first.

    Supported chains go by the strength of their link, which is greatest where the band and the
    window fit best. Their p-values would not tell, since those reach the shuffles' floor.
    """

    def rank(index: int) -> tuple[float, float]:
        evidence = candidates[index]
        link = evidence.numbers.get("cause_effect_given_stim", {"estimate": 0.0})
        return 0.0 if evidence.supported else evidence.p_value, -abs(link["estimate"])

    return sorted(range(len(candidates)), key=rank)


def source_numbers(candidates: Sequence[Evidence]) -> list[int | None]:
    """Number the supported candidates' sources from 0, best first."""
    numbers: list[int | None] = [None] * len(candidates)
    seen: list[tuple[Result, int]] = []
    for index in ranked(candidates):
        if not candidates[index].supported:
            break
        result = candidates[index].result
        new = len({number for _, number in seen})
        numbers[index] = number = next((n for other, n in seen if _same(result, other)), new)
        seen.append((result, number))
    return numbers


def _same(weaker: Result, stronger: Result) -> bool:
    """Return whether the patterns look alike, or would give one waveform in the weaker's data."""
    assert weaker.covariance is not None
    cov, patterns = weaker.covariance, np.array([weaker.pattern, stronger.pattern])
    scales = type_scales(weaker.info, np.diag(cov))
    whitener = data_space(cov, scales, np.arange(len(cov)), None).whitener
    return bool(
        cosine(*(patterns / scales)) > limits.SAME_PATTERN
        or cosine(*(patterns @ whitener)) > limits.SAME_WAVEFORM
    )
