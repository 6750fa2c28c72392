"""The causal network: each source's level in each trial."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from .._messages import check_count, check_number, check_option
from ..core.linear import zscore
from .transmission import SIGNAL_LINKS

_LINKS = ("linear", "u", "reversed", "none", "relay", "mimic")
_COEFFICIENTS = (
    "noise",
    "stimulus",
    "direct",
    "confounding",
    "bypass",
    "drift",
    "slope",
    "cause_noise",
)


@dataclass(frozen=True)
class Network:
    """The paper's C1 to C4, with zero means. `simulate_epochs` documents the fields."""

    link: str
    n_effects: int
    noise: float
    stimulus: float
    direct: float
    confounding: float
    bypass: float
    drift: float
    n_levels: int
    slope: float
    cause_noise: float

    def __post_init__(self) -> None:
        check_option("link", self.link, (*_LINKS, *SIGNAL_LINKS))
        check_count("n_effects", self.n_effects)
        check_count("n_levels", self.n_levels, 2)
        for name in _COEFFICIENTS:
            check_number(name, getattr(self, name))

    @property
    def effects(self) -> list[str]:
        return ["effect"] + [f"effect {index + 1}" for index in range(1, self.n_effects)]

    @property
    def names(self) -> list[str]:
        return ["cause", *self.effects, "direct", "confounded"]

    def draw(self, n_trials: int, rng: np.random.Generator) -> tuple[np.ndarray, pd.DataFrame]:
        """Return a balanced, shuffled stimulus and the sources' levels."""
        doses = np.linspace(-1, 1, self.n_levels)
        stim = rng.permutation(np.resize(doses / doses.std(), n_trials))
        hidden = self.confounding * rng.standard_normal(n_trials)
        slow = gaussian_filter1d(np.cumsum(rng.standard_normal(n_trials)), n_trials / 20)
        slow = self.drift * zscore(slow)
        own = {name: rng.standard_normal(n_trials) for name in self.names}
        levels = {"cause": own["cause"] + self.stimulus * stim + hidden + slow}
        spread = np.sqrt(1 + self.stimulus**2 + self.confounding**2 + self.drift**2)
        for name in self.effects:
            if self.link in ("linear", "relay"):
                level = self.slope * levels["cause"] + self.noise * own[name]
            elif self.link == "mimic":
                level = self.direct * stim + hidden + self.noise * own[name]
            elif self.link == "u":  # as variable as the linear link, and uncorrelated with it
                level = spread * zscore(levels["cause"] ** 2) + self.noise * own[name]
            else:  # a signal adds to the source's own activity, whose level this is
                level = own[name] + slow
            levels[name] = level + self.bypass * stim
            if self.link == "reversed":
                levels["cause"] = levels["cause"] + levels[name]
        if self.link == "relay":  # that drove the effect, and the cause only echoes it
            levels["cause"] = levels["cause"] + self.cause_noise * rng.standard_normal(n_trials)
        levels["direct"] = own["direct"] + self.direct * stim
        levels["confounded"] = own["confounded"] + hidden
        return stim, pd.DataFrame(levels)
