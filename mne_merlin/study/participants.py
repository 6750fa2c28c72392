"""Which sessions are one person's, and each person's row of the table."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._messages import check_type
from .across import Tested
from .survey import Survey

MIN_PARTICIPANTS = 3  # one is left out, and the others must be able to disagree
_SAME_VALUES = 0.9999  # correlation between two sessions' causes that only a copy reaches
_Z = 1.96  # standard errors, for a 95% interval


def declared(participants: Any, named: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return the participant of each session, as far as the argument says."""
    if participants is None:
        _check_count(len(named), "sessions holds {}")
        return {}
    kinds = Mapping | list | tuple | np.ndarray | pd.Series
    check_type("participants", participants, kinds, "a mapping or a list, with one per session")
    if isinstance(participants, pd.Series) and set(named) <= set(participants.index):
        participants = participants.to_dict()
    if not isinstance(participants, Mapping):
        if len(participants) != len(named):
            raise ValueError(
                f"participants has {len(participants)} entries, but there are {len(named)} "
                "sessions. Give one for each."
            )
        participants = dict(zip(named, participants))
    if missing := [name for name in named if pd.isna(participants.get(name)) is True]:
        raise ValueError(f"participants does not say whose the sessions {missing} are. Add them.")
    whose = {name: participants[name] for name in named}
    _check_count(len(set(whose.values())), "participants names {}")
    return whose


def members(
    surveys: Mapping[Any, Survey], whose: Mapping[Any, Any], failures: Mapping[Any, str]
) -> dict[Any, list[Any]]:
    """Return the names of each participant's sessions."""
    _refuse_copies(surveys)
    if whose and (missing := [name for name in surveys if name not in whose]):
        raise ValueError(
            f"Some sessions name their 'participant', but {missing} do not. Name it in all."
        )
    found: dict[Any, list[Any]] = {}
    for name in surveys:
        found.setdefault(whose.get(name, name), []).append(name)
    failed = f" These sessions failed: {dict(failures)}" if failures else ""
    _check_count(len(found), "the sessions that could be analysed are those of {}", failed)
    return found


def _check_count(count: int, finding: str, more: str = "") -> None:
    if count < MIN_PARTICIPANTS:
        raise ValueError(
            f"A test across participants needs at least {MIN_PARTICIPANTS}, but "
            f"{finding.format(count)}. Use assess or fit_group for fewer.{more}"
        )


def _refuse_copies(surveys: Mapping[Any, Survey]) -> None:
    """A copy agrees with its original perfectly, which would pass for a replication."""
    for (name, first), (other, second) in combinations(surveys.items(), 2):
        same_length = len(first.cause) == len(second.cause)
        if same_length and np.corrcoef(first.cause, second.cause)[0, 1] > _SAME_VALUES:
            raise ValueError(
                f"The sessions {name!r} and {other!r} hold the same trials. Leave one out. If they "
                "are loaded by functions made in a loop, bind the name with functools.partial."
            )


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
