"""What a study reports of each participant."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .across import Tested
from .survey import Survey

_Z = 1.96  # standard errors, for a 95% interval


def rows(
    people: Mapping[Any, list[Any]], surveys: Mapping[Any, Survey], tested: Tested
) -> dict[Any, dict[str, float]]:
    """Return each participant's held-out paths with their intervals, and where they were taken."""
    paths = tested.paths
    direct_error = np.hypot(paths["total_error"], paths["mediated_error"])
    estimates = {
        "stim_cause": (paths["first_link"], paths["first_error"]),
        "cause_effect_given_stim": (paths["link"], paths["link_error"]),
        "stim_effect": (paths["total"], paths["total_error"]),
        "stim_effect_given_cause": (paths["total"] - paths["mediated"], direct_error),
    }
    columns: dict[str, Any] = {
        "n_sessions": [len(names) for names in people.values()],
        "n_trials": [sum(len(surveys[name].cause) for name in names) for names in people.values()],
    }
    for name, (value, error) in estimates.items():
        columns[name] = value
        columns |= {f"{name}_low": value - _Z * error, f"{name}_high": value + _Z * error}
    columns["reliability"] = paths["reliability"]
    columns |= dict(zip(("mni_x", "mni_y", "mni_z"), 1000 * tested.held_out.mni.T))
    return dict(zip(people, pd.DataFrame(columns).to_dict("records")))


def responses(
    people: Mapping[Any, list[Any]], surveys: Mapping[Any, Survey], tested: Tested
) -> list[list[float]]:
    """Return for each participant the responses of the cause, the effect and the other sources."""
    found = []
    for row, names in enumerate(people.values()):
        at = tested.held_out.signs[row], tested.held_out.places[row]
        own = [surveys[name] for name in names]
        cause = np.mean([each.cause_response for each in own])
        others = np.concatenate([np.delete(s.responses, s.maps["source"][at]) for s in own])
        found.append(
            np.r_[cause, tested.paths["response"][row], others[~np.isnan(others)]].tolist()
        )
    return found
