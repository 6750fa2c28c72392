"""The sessions of a group: whose they are, which are copies, and how their conditions match."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from .. import limits
from ..utils.linear import n_shared
from ..utils.messages import check_type
from ..utils.terms import brief, main_failure
from .columns import SessionFactor, as_pandas, check_spelling, declared_order, meaning, tidy_label

# --- The sessions, as users give them.

Sessions = Mapping[Any, Any] | Sequence[Any]
_GIVEN = ("epochs", "stim", "v")


def by_name(sessions: Sessions) -> dict[Any, Any]:
    """Return the sessions by name, or numbered from 0."""
    check_type("sessions", sessions, Mapping | list | tuple, "a mapping or a list of sessions")
    if not sessions:
        raise ValueError("sessions is empty. Pass at least one (epochs, stim, v).")
    return dict(sessions) if isinstance(sessions, Mapping) else dict(enumerate(sessions))


def load_session(session: Any) -> dict[str, Any]:
    """Return a session's arguments by name."""
    session = session() if callable(session) else session
    if isinstance(session, Mapping):
        if missing := [key for key in _GIVEN if key not in session]:
            raise TypeError(f"The session lacks {missing}.")
        return dict(session)
    if not isinstance(session, tuple | list) or len(session) != len(_GIVEN):
        raise TypeError("A session must be (epochs, stim, v), or a dict with these keys.")
    return dict(zip(_GIVEN, session))


# --- Match two conditions across sessions by their labels, in whatever order each was coded.

# A session's two labels, the one coded lower first. None if its stimulus is a number.
Conditions = Sequence[str] | None


def coding_signs(coded: Mapping[Any, Conditions]) -> dict[Any, int]:
    """Return -1 for each session whose coding must be turned, and 1 for the rest.

    Sessions with the same labels keep their order if all agree on it, and else are sorted.
    """
    keys = {name: _keys(pair) for name, pair in coded.items()}
    orders = set(keys.values())

    def is_turned(own: tuple[Any, ...]) -> bool:
        beside_numbers = () in orders and _are_numbers(own)
        return own != _sorted(own) and (own[::-1] in orders or beside_numbers)

    return {name: -1 if is_turned(own) else 1 for name, own in keys.items()}


def shared_contrast(named: Sequence[str]) -> str:
    """Name the contrast that the sessions share, once they are coded alike."""
    alike = len({words.casefold() for words in named}) == 1
    return named[0] if alike else "for a step up in each session's stimulus"


def one_coding(coded: Mapping[Any, Conditions]) -> dict[Any, int]:
    """Return the `signs`, or raise if it is unclear which condition is which in some session."""
    kinds: dict[tuple[Any, ...], Any] = {}
    for name, pair in coded.items():
        own = _keys(pair)
        kinds.setdefault(() if _are_numbers(own) else _sorted(own), name)
    if len(kinds) > 1:
        found = [f"{coded[name] or 'numbers'} in {name!r}" for name in kinds.values()]
        raise ValueError(
            f"The sessions' conditions cannot be matched: stim has {', but '.join(found[:4])}. Use "
            "the same two labels in all, or numbers in all."
        )
    return coding_signs(coded)


def _keys(pair: Conditions) -> tuple[Any, ...]:
    return tuple(map(meaning, pair or ()))


def _sorted(keys: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(sorted(keys, key=None if _are_numbers(keys) else str))


def _are_numbers(keys: tuple[Any, ...]) -> bool:
    return all(isinstance(key, float) for key in keys)


# --- Notice a recording that is given twice. It agrees with itself, which is no replication.

_ROUNDING = 1e-6  # relative: what a round trip through single precision leaves of a power


class Signature(NamedTuple):
    """What a recording is known by."""

    cause: np.ndarray | None  # per trial, if a filter took it from the recording
    variances: np.ndarray | None  # of each channel, in the band

    @classmethod
    def of(
        cls, cause: np.ndarray, variances: np.ndarray | None, params: Mapping[str, Any]
    ) -> "Signature":
        """A cause that came as ready-made values says nothing of the recording."""
        return cls(cause if "cause_fmin" in params else None, variances)


def originals(signatures: Mapping[Any, Signature]) -> dict[Any, Any]:
    """Return for each session that repeats an earlier one the name of the first."""
    found: dict[Any, Any] = {}
    names = list(signatures)
    for index, name in enumerate(names):
        for other in names[:index]:
            if _same(signatures[name], signatures[other]):
                found[name] = found.get(other, other)
                break
    return found


def _same(first: Signature, second: Signature) -> bool:
    """Compare the channels, which no filter changes, and the cause, which no reordering does."""
    if first.variances is not None and second.variances is not None:
        ours, theirs = np.sort(first.variances), np.sort(second.variances)
        if ours.shape == theirs.shape and np.allclose(ours, theirs, _ROUNDING, 0):
            return True
    if first.cause is None or second.cause is None:
        return False
    fewer, more = sorted([first.cause, second.cause], key=len)
    if len(fewer) == len(more) and np.corrcoef(fewer, more)[0, 1] > limits.SAME_SESSION:
        return True
    return n_shared(fewer, more, _ROUNDING) > limits.SHARED_TRIALS * len(fewer)


def copy_warning(name: Any, original: Any) -> str:
    """Say that two sessions are one."""
    return (
        f"The sessions {original!r} and {name!r} hold the same trials. Leave one out. If they are "
        "loaded by functions made in a loop, bind the name with functools.partial."
    )


# --- Which sessions are one person's.

MIN_PARTICIPANTS = 3  # one is left out, and the others must be able to disagree


def declared_participants(participants: Any, names: list[Any], by_position: bool) -> dict[Any, Any]:
    """Return the participant of each session, as far as the argument says.

    With ``by_position`` the sessions came as a list, so their numbers are no index of a table.
    """
    if participants is None:
        _check_count(len(names), "sessions holds {}")
        return {}
    participants = as_pandas(participants)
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
        participants = _by_index("participants", participants, names)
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


def _by_index(argument: str, column: pd.Series, names: list[Any]) -> Mapping[Any, Any] | pd.Series:
    """Return the column as a mapping if its index names the sessions, and else as it is."""
    if not (set(names) <= set(column.index) and column.index.is_unique):
        return column
    numbered = names == list(range(len(column)))
    if numbered and list(column.loc[names]) != list(column):
        raise ValueError(
            f"{argument} is a column whose index is in another order than its rows, and the "
            f"sessions are numbered from 0, so it could go by either. Pass list({argument}) to go "
            f"by position, or {argument}.to_dict() to go by the index."
        )
    return column.to_dict()


def _checked(argument: str, whose: Mapping[Any, Any]) -> dict[Any, Any]:
    """Give the people's names the checks that labels get."""
    tidied = {name: tidy_label(person) for name, person in whose.items()}
    if missing := [name for name, person in tidied.items() if pd.isna(person) is True]:
        raise ValueError(
            f"{argument} does not say whose the sessions {brief(missing)} are. Add them."
        )
    check_spelling(argument, pd.Series(list(tidied.values()), dtype=object))
    return tidied


def sessions_by_participant(
    signatures: Mapping[Any, Signature],
    whose: Mapping[Any, Any],
    failures: Mapping[Any, str],
) -> dict[Any, list[Any]]:
    """Return the names of each participant's sessions."""
    for name, original in originals(signatures).items():
        raise ValueError(copy_warning(name, original))
    if whose and (missing := [name for name in signatures if name not in whose]):
        raise ValueError(
            f"Some sessions name their 'participant', but {brief(missing)} do not. Name it in all."
        )
    if whose:
        whose = _checked("participant", {name: whose[name] for name in signatures})
    else:  # each session is another person, so its name must not look like another's
        check_spelling("sessions, with no participants,", pd.Series([*signatures], dtype=object))
    found: dict[Any, list[Any]] = {}
    for name in signatures:
        found.setdefault(whose.get(name, name), []).append(name)
    check_count_of_people(found, failures)
    return found


def check_count_of_people(found: Mapping[Any, Any], failures: Mapping[Any, str]) -> None:
    """Raise if too few participants could be analysed."""
    failed = f" These sessions failed: {main_failure(failures)}" if failures else ""
    _check_count(len(found), "the sessions that could be analysed are those of {}", failed)


def _check_count(count: int, finding: str, more: str = "") -> None:
    if count < MIN_PARTICIPANTS:
        raise ValueError(
            f"A test across participants needs at least {MIN_PARTICIPANTS}, but "
            f"{finding.format(count)}. Use assess or fit_group for fewer.{more}"
        )


def levels_of_sessions(by: Any, sessions: Mapping[Any, Any]) -> dict[Any, dict[str, Any]]:
    """Return the argument that gives each session its part of a whole group's ``by``."""
    names, by = list(sessions), as_pandas(by)
    order = declared_order(by)
    if isinstance(by, pd.Series) and (len(by) == len(names) or by.index.dtype.kind not in "iu"):
        by = _by_index("by", by, names)  # a longer one with numbers for an index is one of trials
    if isinstance(by, Mapping) and by.keys() & set(names):
        if missing := [name for name in names if name not in by]:
            raise ValueError(f"by has no label for the sessions {brief(missing)}. Add them.")
        by = [by[name] for name in names]
    if by is None or isinstance(by, str | Mapping) or len(by) != len(names):
        return {name: {} if by is None else {"by": SessionFactor(by, False)} for name in names}
    return {
        name: {"by": SessionFactor(own, np.ndim(own) == 0, order)} for name, own in zip(names, by)
    }


def in_a_group(by: Any, epochs: Any) -> SessionFactor | None:
    """Read a session's own ``by``. Text that names no column of its metadata is its one label."""
    if by is None or isinstance(by, SessionFactor):
        return by
    metadata = getattr(epochs, "metadata", None)
    is_column = isinstance(by, str) and metadata is not None and by in metadata
    return SessionFactor(by, not isinstance(by, Mapping) and np.ndim(by) == 0 and not is_column)


def check_heads(forward: Any, names: Sequence[Any]) -> bool:
    """Raise unless there is one head for all sessions or one for each. Return True for one."""
    check_type("forward", forward, Mapping, "an mne.Forward, or a mapping of one per session")
    if isinstance(forward, mne.Forward | mne.minimum_norm.InverseOperator):
        return True
    if missing := [name for name in names if name not in forward]:
        raise ValueError(f"forward has no head for the sessions {brief(missing)}. Add them.")
    return False
