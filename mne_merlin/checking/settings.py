"""From a fit's options to the settings of its search, and to its record."""

from collections.abc import Mapping
from typing import Any

from ..core.searching.settings import Settings
from .keywords import checked, declared
from .options import KERNEL_TAU, METHOD_DEFAULTS, FitOptions, SearchOptions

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


def describe(settings: Settings) -> dict[str, Any]:
    """Return the settings as plain values, for a result's record."""
    objective, near = settings.options["objective"], settings.neighbourhood
    name = objective if isinstance(objective, str) else getattr(objective, "__name__", "custom")
    enforced = 0.0 if near is None else near.radius
    return {**settings.options, "objective": name, "min_distance": enforced}
