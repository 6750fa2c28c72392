"""Which sessions are one person's."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._messages import check_type
from ..checking import labels
from . import copies

MIN_PARTICIPANTS = 3  # one is left out, and the others must be able to disagree


def declared(participants: Any, names: list[Any], by_position: bool) -> dict[Any, Any]:
    """Return the participant of each session, as far as the argument says.

    With ``by_position`` the sessions came as a list, so their numbers are no index of a table.
    """
    if participants is None:
        _check_count(len(names), "sessions holds {}")
        return {}
    kinds = (
        Mapping
        | list
        | tuple
        | np.ndarray
        | pd.Series
        | pd.Index
        | pd.api.extensions.ExtensionArray
    )
    check_type("participants", participants, kinds, "a mapping or a list, with one per session")
    if isinstance(participants, pd.Series) and not by_position:
        participants = _by_index(participants, names)
    if not isinstance(participants, Mapping):
        if len(participants) != len(names):
            raise ValueError(
                f"participants has {len(participants)} entries, but there are {len(names)} "
                "sessions. Give one for each."
            )
        participants = dict(zip(names, participants))
    whose = _checked("participants", {name: participants.get(name) for name in names})
    _check_count(len(set(whose.values())), "participants names {}")
    return whose


def _by_index(column: pd.Series, names: list[Any]) -> Mapping[Any, Any] | pd.Series:
    """Return the column as a mapping if its index names the sessions, and else as it is."""
    if not (set(names) <= set(column.index) and column.index.is_unique):
        return column
    numbered = names == list(range(len(column)))
    if numbered and list(column.loc[names]) != list(column):
        raise ValueError(
            "participants is a column whose index is in another order than its rows, and the "
            "sessions are numbered from 0, so it could go by either. Pass list(participants) to go "
            "by position, or participants.to_dict() to go by the index."
        )
    return column.to_dict()


def _checked(argument: str, whose: Mapping[Any, Any]) -> dict[Any, Any]:
    """Give the people's names the checks that labels get."""
    tidied = {name: labels.tidy_label(person) for name, person in whose.items()}
    if missing := [name for name, person in tidied.items() if pd.isna(person) is True]:
        raise ValueError(f"{argument} does not say whose the sessions {missing} are. Add them.")
    labels.check_spelling(argument, pd.Series(list(tidied.values()), dtype=object))
    return tidied


def members(
    signatures: Mapping[Any, copies.Signature],
    whose: Mapping[Any, Any],
    failures: Mapping[Any, str],
) -> dict[Any, list[Any]]:
    """Return the names of each participant's sessions."""
    for name, original in copies.originals(signatures).items():
        raise ValueError(copies.told(name, original))
    if whose and (missing := [name for name in signatures if name not in whose]):
        raise ValueError(
            f"Some sessions name their 'participant', but {missing} do not. Name it in all."
        )
    if whose:
        whose = _checked("participant", {name: whose[name] for name in signatures})
    else:  # each session is another person, so its name must not look like another's
        labels.check_spelling(
            "sessions, with no participants,", pd.Series([*signatures], dtype=object)
        )
    found: dict[Any, list[Any]] = {}
    for name in signatures:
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


def check_heads(forward: Any, names: Sequence[Any]) -> bool:
    """Raise unless there is one head for all sessions or one for each. Return True for one."""
    check_type("forward", forward, Mapping, "an mne.Forward, or a mapping of one per session")
    if isinstance(forward, mne.Forward | mne.minimum_norm.InverseOperator):
        return True
    if missing := [name for name in names if name not in forward]:
        raise ValueError(f"forward has no head for the sessions {missing}. Add them.")
    return False
