"""A task that moves much of the brain, as attention, arousal and movement do."""

from dataclasses import dataclass

import numpy as np

from .._messages import check_number, check_option
from ..core.linear import unit
from .rhythms import Rhythms

EXTENTS = (None, "global", "graded", "lobe", "uneven", "several")
_LOBE_RADIUS = 0.07  # m
_UNEVEN_SHARE = 0.8  # of the sources
_N_SEVERAL, _N_STRONG = 5, 10  # rhythms that are moved, and the strongest that they are drawn from


@dataclass(frozen=True)
class BroadEffect:
    """What a task does to a recording's sources. `link_sources` documents the fields."""

    broad: str | None
    broad_gain: float
    broad_noise: float

    def __post_init__(self) -> None:
        check_option("broad", self.broad, EXTENTS)
        check_number("broad_gain", self.broad_gain)
        check_number("broad_noise", self.broad_noise, 0)

    def impose(
        self, rhythms: Rhythms, pair: np.ndarray, stim: np.ndarray, rng: np.random.Generator
    ) -> None:
        """Scale ``rhythms.data`` in place. ``pair`` holds the rows of the cause and the effect."""
        if self.broad is None:
            return
        filters, patterns = rhythms.components
        gains = self._gains(rhythms.grid.fit(patterns).positions, pair, rng)
        gain_of_rest = float(self.broad in ("global", "graded"))  # of what is no component
        drives = self.broad_gain * (stim + self.broad_noise * rng.standard_normal(len(stim)))
        for trial, drive in zip(rhythms.data, drives):
            signals = trial - trial.mean(axis=1, keepdims=True)  # an offset is no part of a source
            of_rest = np.exp(gain_of_rest * drive)
            beyond_rest = np.exp(gains * drive) - of_rest
            trial += (of_rest - 1) * signals + (patterns.T * beyond_rest) @ (filters @ signals)

    def _gains(self, places: np.ndarray, pair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return each component's gain, in units of ``broad_gain``."""
        cause, n_sources = pair[0], len(places)
        if self.broad == "global":
            return np.ones(n_sources)
        if self.broad == "graded":
            heights = places @ unit(rng.standard_normal(3))
            gains = 2 * (heights - heights.min()) / np.ptp(heights)
            return gains if gains[cause] >= 1 else 2 - gains
        if self.broad == "lobe":
            return 1.0 * (np.linalg.norm(places - places[cause], axis=1) < _LOBE_RADIUS)
        if self.broad == "uneven":
            gains = rng.uniform(0, 2, n_sources) * (rng.random(n_sources) < _UNEVEN_SHARE)
            gains[cause] = rng.uniform(1, 2)
            return gains
        strong = np.setdiff1d(np.arange(n_sources), pair)[:_N_STRONG]
        return 1.0 * np.isin(np.arange(n_sources), rng.permutation(strong)[:_N_SEVERAL])
