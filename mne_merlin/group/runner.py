"""Run one analysis on many sessions, so that neither a failure nor a crash loses the rest."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from mne.utils import logger

from ..inputs.participants import load_session
from ..records.files import read_file, write_file
from ..session.fingerprint import OpaqueError, fingerprint
from ..utils.files import PathLike, working_in
from ..utils.messages import check_type, collected_warnings, quiet, warn, warn_again
from ..utils.parallel import run_surviving
from ..utils.terms import by_cause, main_failure

# --- The folder in which finished sessions are kept, each under the fingerprint of its inputs.

_NAME_LENGTH, _KEY_LENGTH = 60, 32  # characters of a file name; 128 bits never collide


def make_folder(folder: PathLike | None) -> Path | None:
    """Check the argument, and create the folder."""
    if folder is None:
        return None
    check_type("folder", folder, str | os.PathLike, "a path or None")
    path = Path(folder).expanduser().resolve()
    if path.exists() and not path.is_dir():
        raise NotADirectoryError(f"folder is {path}, which is a file. Give a folder.")
    path.mkdir(parents=True, exist_ok=True)
    return path


@dataclass(frozen=True)
class Slot:
    """Where the outcome of some very inputs is kept. The session's name is only a label."""

    folder: Path
    kind: str
    key: str

    @classmethod
    def of(cls, folder: Path | None, kind: str, inputs: Any) -> "Slot | None":
        """Return None with no folder, or with a warning if the inputs cannot be seen whole."""
        if folder is None:
            return None
        try:
            return cls(folder, kind, fingerprint(inputs)[:_KEY_LENGTH])
        except OpaqueError as error:
            warn(f"It is not kept in the folder, since {error}.")
            return None

    def recall(self) -> dict[str, Any] | None:
        """Return the state that was kept, or None if it is absent or damaged."""
        for path in sorted(self.folder.glob(f"*-{self.key}-{self.kind}.h5")):
            with suppress(OSError, ValueError):
                return read_file(path, self.kind)
        return None

    def keep(self, name: Any, state: dict[str, Any]) -> None:
        """Save a finished session. If that fails, warn: the analysis still stands."""
        label = re.sub(r"\W+", "_", str(name), flags=re.ASCII)[:_NAME_LENGTH]
        path = self.folder / f"{label}-{self.key}-{self.kind}.h5"
        try:
            write_file(path, self.kind, state, overwrite=True)
        except OSError as error:
            warn(f"It could not be kept in the folder ({error}).")


# --- Run one analysis on many sessions, so that neither a failure nor a crash loses the rest.

_Value = TypeVar("_Value")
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


def run_sessions(
    analysis: Analysis[_Value],
    tasks: list[Task],
    common: dict[str, Any],
    folder: PathLike | None,
    n_jobs: int | None,
) -> Finished[_Value]:
    """Analyse every session that the folder does not hold yet, and issue all their warnings."""
    shared = analysis, common, make_folder(folder), Path.cwd()
    done = run_surviving(_attempt, shared, tasks, n_jobs, "MERLiN sessions")
    outcomes = {task.name: each or Outcome(error=_DIED) for task, each in zip(tasks, done)}
    values = {name: each.value for name, each in outcomes.items() if each.value is not None}
    failures = {name: each.error for name, each in outcomes.items() if each.value is None}
    if not values:
        raise ValueError(f"Every session failed: {main_failure(failures)}")
    if n_reused := sum(each.reused for each in outcomes.values()):
        logger.info(f"MERLiN: {n_reused} of {len(tasks)} sessions were read from {folder}")
    for error, names in by_cause(failures).items():
        warn(f"Session {names} failed and is left out. {error}")
    for name, value in values.items():
        for message in analysis.warnings(value):
            warn_again(message, f"Session {name!r}: ")
    named = {name: o.participant for name, o in outcomes.items() if o.participant is not None}
    return Finished(values, failures, named)


def _attempt(
    analysis: Analysis[_Value], common: dict[str, Any], folder: Path | None, cwd: Path, task: Task
) -> Outcome[_Value]:
    """Load, check and analyse a session. Every warning on the way ends up in its outcome."""
    outcome: Outcome[_Value] = Outcome()
    with working_in(cwd), quiet(), collected_warnings(of_libraries=True) as warnings:
        try:
            arguments = common | task.defaults | load_session(task.session)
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
