"""Run one analysis on many sessions, so that neither a failure nor a crash loses the rest."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import mne
from mne.utils import logger

from ..._files import PathLike, working_in
from ..._messages import check_type, collected_warnings, quiet, warn, warn_again
from ..._parallel import run_surviving
from .folder import Slot, make_folder

Sessions = Mapping[Any, Any] | Sequence[Any]
_Value = TypeVar("_Value")
_GIVEN = ("epochs", "stim", "v")
_DIED = (
    "Its worker died, also when it ran alone. It may have run out of memory, crashed in a "
    "library, or been unable to unpickle the session."
)


@dataclass(frozen=True)
class Job(Generic[_Value]):
    """A session whose arguments have been checked."""

    inputs: Any  # all that the outcome depends on
    run: Callable[[], _Value]


@dataclass(frozen=True)
class Analysis(Generic[_Value]):
    """What is done with each session, and how its outcome is saved."""

    kind: str
    check: Callable[..., Job[_Value]]  # takes the session's arguments by name
    warnings: Callable[[_Value], list[str]]  # the outcome's own list, in which all of them end up
    to_state: Callable[[_Value], dict[str, Any]]
    from_state: Callable[[dict[str, Any]], _Value]


class Task(NamedTuple):
    """One session as the user gave it."""

    name: Any
    session: Any
    defaults: dict[str, Any]  # arguments of its own, which the session may override


@dataclass
class Outcome(Generic[_Value]):
    """What became of one session."""

    value: _Value | None = None
    error: str = ""
    participant: Any = None
    reused: bool = False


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
    """Analyse every session that the folder does not hold yet, and issue all their warnings."""
    shared = analysis, common, make_folder(folder), Path.cwd()
    done = run_surviving(_attempt, shared, tasks, n_jobs, "MERLiN sessions", _can_travel)
    outcomes = {task.name: each or Outcome(error=_DIED) for task, each in zip(tasks, done)}
    values = {name: each.value for name, each in outcomes.items() if each.value is not None}
    failures = {name: each.error for name, each in outcomes.items() if each.value is None}
    if not values:
        raise ValueError(f"Every session failed: {failures}")
    if n_reused := sum(each.reused for each in outcomes.values()):
        logger.info(f"MERLiN: {n_reused} of {len(tasks)} sessions were read from {folder}")
    for name, error in failures.items():
        warn(f"Session {name!r} failed and is left out. {error}")
    for name, value in values.items():
        for message in analysis.warnings(value):
            warn_again(message, f"Session {name!r}: ")
    named = {name: o.participant for name, o in outcomes.items() if o.participant is not None}
    return Finished(values, failures, named)


def _can_travel(task: Task) -> bool:
    """Return False for epochs that are not loaded and hold their file open."""
    session = task.session
    parts = session.values() if isinstance(session, Mapping) else session
    for part in parts if isinstance(session, Mapping | tuple | list) else ():
        if isinstance(part, mne.BaseEpochs) and not part.preload:
            try:
                pickle.dumps(part, 5, buffer_callback=lambda buffer: None)  # which copies no array
            except (TypeError, AttributeError, pickle.PicklingError):
                return False
    return True


def _attempt(
    analysis: Analysis[_Value], common: dict[str, Any], folder: Path | None, cwd: Path, task: Task
) -> Outcome[_Value]:
    """Load, check and analyse a session. Every warning on the way ends up in its outcome."""
    outcome: Outcome[_Value] = Outcome()
    with working_in(cwd), quiet(), collected_warnings(of_libraries=True) as warnings:
        try:
            arguments = common | task.defaults | _load(task.session)
            outcome.participant = arguments.pop("participant", None)
            job = analysis.check(**arguments)
            slot = Slot.of(folder, analysis.kind, job.inputs)
            kept = None if slot is None else slot.recall()
            outcome.reused = kept is not None
            outcome.value = analysis.from_state(kept) if kept else _run(analysis, job, slot, task)
        except (Exception, SystemExit) as error:  # whatever a loader does, the others must survive
            outcome.error = f"{type(error).__name__}: {error}"
    if outcome.value is not None:
        _add(warnings, analysis.warnings(outcome.value))
    elif warnings:
        outcome.error += f" Before that, it warned: {' '.join(dict.fromkeys(warnings))}"
    return outcome


def _run(analysis: Analysis[_Value], job: Job[_Value], slot: Slot | None, task: Task) -> _Value:
    """The run's own warnings are kept with it. Those of loading and checking recur on a resume."""
    with collected_warnings(of_libraries=True) as warnings:
        value = job.run()
    _add(warnings, analysis.warnings(value))
    if slot is not None:
        slot.keep(task.name, analysis.to_state(value))
    return value


def _add(new: list[str], known: list[str]) -> None:
    known[:] = dict.fromkeys(known + new)


def _load(session: Any) -> dict[str, Any]:
    session = session() if callable(session) else session
    if isinstance(session, Mapping):
        if missing := [key for key in _GIVEN if key not in session]:
            raise TypeError(f"The session lacks {missing}.")
        return dict(session)
    if not isinstance(session, tuple | list) or len(session) != len(_GIVEN):
        raise TypeError("A session must be (epochs, stim, v), or a dict with these keys.")
    return dict(zip(_GIVEN, session))
