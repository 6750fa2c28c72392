"""The options by which sources are separated and searched, once they are checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..inputs.keywords import checked, declared
from ..inputs.options import KERNEL_TAU, METHOD_DEFAULTS, FitOptions, SearchOptions
from ..signals.trials import Trials
from .tissue import Neighbourhood

# --- What a search is asked to do, and what it returns.


@dataclass(frozen=True)
class Settings:
    """The options of a search, and what follows from them for one session's channels."""

    options: Mapping[str, Any]  # `checking.options.SearchOptions`, checked and with no gaps
    search: np.ndarray | None = None  # indices of the channels that the filter may use
    cause_pattern: np.ndarray | None = None
    neighbourhood: Neighbourhood | None = None  # None passes nothing over
    exact_cause: bool = False  # whether the cause is tested with all the background that v passes

    def with_options(self, **changed: Any) -> "Settings":
        """Return the same settings, but for these options."""
        return replace(self, options={**self.options, **changed})

    def pattern_of_cause(self, trials: Trials) -> np.ndarray | None:
        """Return the cause's pattern as it was given, or else the Haufe pattern of its filter."""
        if self.cause_pattern is not None or trials.v is None:
            return self.cause_pattern
        return trials.cause_covs.mean(axis=0)


# --- From a fit's options to the settings of its search, and to its record.

_NOT_RECORDED = ("search_picks",)  # no plain value; the filter's zeros show it


def search_settings(given: Mapping[str, Any]) -> Settings:
    """Check the options that need no data, and fill in the method's defaults."""
    options = checked(FitOptions, given)
    if options["method"] == "paper" and options["separation"]:
        raise ValueError("separation belongs to method='robust'. Leave it out.")
    defaults = dict(METHOD_DEFAULTS[options["method"]])
    if (options["method"], options["objective"]) == ("robust", "nlbp"):
        defaults["tau"] = KERNEL_TAU
    options |= {name: default for name, default in defaults.items() if options[name] is None}
    kept = [name for name in declared(SearchOptions) if name not in _NOT_RECORDED]
    exact = options["method"] == "paper" or not options["adapt"]
    return Settings({name: options[name] for name in kept}, exact_cause=exact)


def describe_search(settings: Settings) -> dict[str, Any]:
    """Return the settings as plain values, for a result's record."""
    objective, near = settings.options["objective"], settings.neighbourhood
    name = objective if isinstance(objective, str) else getattr(objective, "__name__", "custom")
    enforced = 0.0 if near is None else near.radius
    return {**settings.options, "objective": name, "min_distance": enforced}
