"""The keyword options of a fit, and the search settings that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._messages import check_count, check_number, check_option
from ..core.settings import Settings
from . import neighbours
from .memory import MAX_STARTS

Objective = str | Callable[[Any], Any]
Seed = int | np.random.Generator | np.random.RandomState | None
_DEFAULTS = {
    "robust": {"tau": 0.2, "separation": 25.0, "n_starts": 9},
    "paper": {"tau": 0.0, "separation": 0.0, "n_starts": 30},
}
_KERNEL_TAU = 4.0  # a wide kernel rewards a source that swings far, as bp's slope does


@dataclass(frozen=True)
class Options:
    """The options that `mne_merlin.fit_epochs` documents."""

    objective: Objective = "bp"
    method: str = "robust"
    picks: Any = None
    search_picks: Any = None
    tmin: float | None = None
    tmax: float | None = None
    rank: int | None = None
    cause_pattern: Any = None
    source: int | None = None
    frequency: float | None = None
    cause: Any = None
    cause_band: tuple[float, float] | None = None
    cause_window: tuple[float | None, float | None] | None = None
    covariates: Any = None
    lam: float = 0.5
    tau: float | None = None
    penalty: float = 0.0
    separation: float | None = None
    n_starts: int | None = None
    max_iter: int = 500
    tol: float = 1e-7
    forward: Any = None
    min_distance: float = neighbours.MIN_DISTANCE

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Options":
        """Collect options that were passed on by name."""
        known = [item.name for item in fields(cls)]
        if unknown := sorted(set(keywords) - set(known)):
            raise TypeError(f"Unknown option(s) {unknown}. The options of a fit are {known}.")
        return cls(**keywords)

    def settings(self) -> Settings:
        """Check the options that need no data."""
        check_option("method", self.method, _DEFAULTS)
        neighbours.check(self.forward, self.min_distance)
        if not callable(self.objective):
            check_option("objective", self.objective, ("bp", "bp+", "nlbp"))
        if self.method == "paper" and self.separation:
            raise ValueError("separation belongs to method='robust'. Leave it out.")
        defaults = dict(_DEFAULTS[self.method])
        if (self.method, self.objective) == ("robust", "nlbp"):
            defaults["tau"] = _KERNEL_TAU
        chosen = {
            name: default if getattr(self, name) is None else getattr(self, name)
            for name, default in defaults.items()
        }
        return Settings(
            objective=self.objective,
            lam=check_number("lam", self.lam, 0, 1),
            tau=check_number("tau", chosen["tau"], 0),
            penalty=check_number("penalty", self.penalty, 0),
            n_starts=check_count("n_starts", chosen["n_starts"], 1, MAX_STARTS),
            max_iter=check_count("max_iter", self.max_iter),
            tol=check_number("tol", self.tol, 0),
            separation=check_number("separation", chosen["separation"], 0),
            rank=None if self.rank is None else check_count("rank", self.rank, 2),
        )


def describe(settings: Settings) -> dict[str, Any]:
    """Return the settings as plain values, for a result's record."""
    objective = settings.objective
    name = objective if isinstance(objective, str) else getattr(objective, "__name__", "custom")
    plain = ("lam", "tau", "penalty", "separation", "n_starts", "max_iter", "tol", "rank")
    described = {"objective": name} | {key: getattr(settings, key) for key in plain}
    near = settings.neighbourhood
    return described | {"min_distance": 0.0 if near is None else near.radius}


def generator(rng: Seed) -> np.random.Generator:
    """Return a generator that leaves NumPy's global one alone."""
    if isinstance(rng, np.random.RandomState):
        rng = int(rng.randint(2**31))
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(
            f"rng must be a whole number from 0, a numpy.random.Generator or None, got {rng!r}."
        ) from None
