"""The uncertainty of a pattern and of its source map, from refits on resampled trials."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.stats

from ..checking.channels import type_scales
from ..core.linear import unit
from ..head import source_space
from ..head.inverse import with_values
from ..results.maps import source_maps
from ..results.result import Result

NEAR = 0.02  # m: about what scalp sensors resolve


@dataclass(frozen=True, repr=False)
class SourceStability:
    """How the source map varies between bootstrap samples.

    Attributes
    ----------
    low, high : mne.SourceEstimate
        The 95% interval of the map at each source, as a share of its peak.
    peaks : mne.SourceEstimate
        The share of the samples that peak at each source.
    distances : numpy.ndarray, shape (n_bootstrap,)
        From each sample's peak to that of all trials, in metres.
    """

    low: Any
    high: Any
    peaks: Any
    distances: np.ndarray

    @property
    def share_near(self) -> float:
        """The share of the samples that peak within 2 cm of the reported peak."""
        return float(np.mean(self.distances <= NEAR))

    def __repr__(self) -> str:
        return (
            f"<SourceStability | the peak stays within {100 * NEAR:g} cm in {self.share_near:.0%} "
            f"of {len(self.distances)} resamples, median shift "
            f"{1000 * np.median(self.distances):.0f} mm>"
        )


def aligned(result: Result, patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the patterns with the result's sign and size, and their cosines with its pattern."""
    if not len(patterns):
        raise ValueError("This evidence holds no bootstrap. Run assess with n_bootstrap above 0.")
    scales = type_scales(result.info, result.pattern**2)
    directions = unit(patterns / scales)
    cosines = directions @ unit(result.pattern / scales)
    size = np.linalg.norm(result.pattern / scales)
    return directions * np.copysign(size, cosines)[:, None] * scales, np.abs(cosines)


def interval(estimate: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a 95% interval from the samples' spread, which needs far fewer than percentiles do."""
    spread = np.sqrt(np.mean((samples - estimate) ** 2, axis=0))
    reach = scipy.stats.t.isf(0.025, len(samples)) * spread
    return estimate - reach, estimate + reach


def source_stability(
    result: Result, patterns: np.ndarray, forward: Any, method: str, options: dict[str, Any]
) -> SourceStability:
    """Localise every sample with one inverse operator."""
    stack = np.vstack([result.pattern, aligned(result, patterns)[0]])
    maps = source_maps(result, stack, forward, method, **options)
    points = source_space.positions(forward, maps.vertices)
    first, *others = maps.data.argmax(axis=0)
    low, high = interval(maps.data[:, 0], maps.data[:, 1:].T)
    peaks = np.bincount(others, minlength=len(points)) / len(others)
    distances = np.linalg.norm(points[others] - points[first], axis=1)
    low, high, peaks = (with_values(maps, values.clip(0, 1)) for values in (low, high, peaks))
    return SourceStability(low, high, peaks, distances)
