"""Run one analysis on many sessions, so that neither a failure nor a crash loses the rest."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from mne.utils import logger

from .. import storage
from .._files import PathLike
from .._messages import check_type, quiet, warn
from .._parallel import run_tasks
from .fingerprint import OpaqueError, fingerprint

Sessions = Mapping[Any, Any] | Sequence[Any]
_Value = TypeVar("_Value")
_GIVEN = ("epochs", "stim", "v")
_NAME_LENGTH, _KEY_LENGTH = 60, 32  # characters of a file name; 128 bits never collide


@dataclass(frozen=True)
class Analysis(Generic[_Value]):
    """What is done with each session, and how its outcome is saved."""

    kind: str
    run: Callable[..., _Value]  # takes the session's arguments by name
    to_state: Callable[[_Value], dict[str, Any]]
    from_state: Callable[[dict[str, Any]], _Value]


class Task(NamedTuple):
    """One session as the user gave it."""

    name: Any
    session: Any
    defaults: dict[str, Any]  # arguments of its own, which the session may override
    unkeyed: dict[str, Any]  # the same, but a kept outcome serves whatever these were


@dataclass
class Outcome(Generic[_Value]):
    """What became of one session."""

    value: _Value | None = None
    error: str = ""
    participant: Any = None
    reused: bool = False
    warnings: list[str] = field(default_factory=list)


class Finished(NamedTuple, Generic[_Value]):
    """All sessions, by name."""

    values: dict[Any, _Value]
    failures: dict[Any, str]
    participants: dict[Any, Any]  # of the sessions that name theirs


def by_name(sessions: Sessions) -> dict[Any, Any]:
    """Return the sessions by name, or numbered from 0."""
    check_type("sessions", sessions, Mapping | list | tuple, "a mapping or a list of sessions")
    if not sessions:
        raise ValueError("sessions is empty. Pass at least one (epochs, stim, v).")
    return dict(sessions) if isinstance(sessions, Mapping) else dict(enumerate(sessions))


def run_sessions(
    analysis: Analysis[_Value],
    tasks: list[Task],
    common: dict[str, Any],
    folder: PathLike | None,
    n_jobs: int | None,
) -> Finished[_Value]:
    """Analyse every session that the folder does not hold yet, and warn of those that fail."""
    shared = analysis, common, _make_folder(folder)
    done = run_tasks(_attempt, shared, tasks, n_jobs, "MERLiN sessions")
    outcomes = {task.name: outcome for task, outcome in zip(tasks, done)}
    failures = {name: each.error for name, each in outcomes.items() if each.value is None}
    if len(failures) == len(tasks):
        raise ValueError(f"Every session failed: {failures}")
    if n_reused := sum(each.reused for each in done):
        logger.info(f"MERLiN: {n_reused} of {len(tasks)} sessions were read from {folder}")
    for name, error in failures.items():
        warn(f"Session {name!r} failed and is left out. {error}")
    warn_by_session({name: each.warnings for name, each in outcomes.items()})
    return Finished(
        {name: each.value for name, each in outcomes.items() if each.value is not None},
        failures,
        {name: each.participant for name, each in outcomes.items() if each.participant is not None},
    )


def warn_by_session(warnings: Mapping[Any, list[str]]) -> None:
    """Issue each session's warnings under its name."""
    for name, messages in warnings.items():
        for message in messages:
            warn(f"Session {name!r}: {message}")


def _make_folder(folder: PathLike | None) -> Path | None:
    if folder is None:
        return None
    check_type("folder", folder, str | os.PathLike, "a path or None")
    path = Path(folder).expanduser().resolve()  # a worker may start in another directory
    if path.exists() and not path.is_dir():
        raise NotADirectoryError(f"folder is {path}, which is a file. Give a folder.")
    path.mkdir(parents=True, exist_ok=True)
    return path


def _attempt(
    analysis: Analysis[_Value], common: dict[str, Any], folder: Path | None, task: Task
) -> Outcome[_Value]:
    outcome: Outcome[_Value] = Outcome()
    try:
        with quiet():
            arguments = common | task.defaults | _load(task.session)
            outcome.participant = arguments.pop("participant", None)
            path = None if folder is None else _path(folder, analysis, task, arguments, outcome)
            outcome.value = _recall(analysis, path)
            outcome.reused = outcome.value is not None
            if outcome.value is None:
                outcome.value = analysis.run(**task.unkeyed | arguments)
                outcome.warnings += _keep(analysis, outcome.value, path)
    except Exception as error:  # whatever a loader raises, the other sessions must survive
        outcome.error = f"{type(error).__name__}: {error}"
    return outcome


def _load(session: Any) -> dict[str, Any]:
    session = session() if callable(session) else session
    if isinstance(session, Mapping):
        if missing := [key for key in _GIVEN if key not in session]:
            raise TypeError(f"The session lacks {missing}.")
        return dict(session)
    if not isinstance(session, tuple | list) or len(session) != len(_GIVEN):
        raise TypeError("A session must be (epochs, stim, v), or a dict with these keys.")
    return dict(zip(_GIVEN, session))


def _path(
    folder: Path, analysis: Analysis, task: Task, arguments: dict[str, Any], outcome: Outcome
) -> Path | None:
    """Return the file that these very arguments lead to."""
    try:
        key = fingerprint(arguments)[:_KEY_LENGTH]
    except OpaqueError as error:
        outcome.warnings.append(f"It is not kept in the folder, since {error}.")
        return None
    label = re.sub(r"\W+", "_", str(task.name), flags=re.ASCII)[:_NAME_LENGTH]
    return folder / f"{label}-{key}-{analysis.kind}.h5"


def _recall(analysis: Analysis[_Value], path: Path | None) -> _Value | None:
    if path is not None:
        with suppress(OSError, ValueError):  # absent or damaged, so it is made anew
            return analysis.from_state(storage.read(path, analysis.kind))
    return None


def _keep(analysis: Analysis[_Value], value: _Value, path: Path | None) -> list[str]:
    """Save a finished session. If that fails, return a warning: the analysis still stands."""
    try:
        if path is not None:
            storage.write(path, analysis.kind, analysis.to_state(value), overwrite=True)
    except OSError as error:
        return [f"It could not be kept in the folder ({error})."]
    return []
