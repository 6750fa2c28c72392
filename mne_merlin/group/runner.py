"""Run one analysis on many sessions, so that neither a failure nor a crash loses the rest."""

import os
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from mne.utils import logger

from ..inputs.keywords import check_names, declarations
from ..inputs.options import Options
from ..inputs.participants import in_a_group, levels_of_sessions, load_session
from ..records.packing import read_record, write_record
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
    kind: type
    key: str

    @classmethod
    def of(cls, folder: Path | None, kind: type, inputs: Any) -> "Slot | None":
        """Return None with no folder, or with a warning if the inputs cannot be seen whole."""
        if folder is None:
            return None
        try:
            return cls(folder, kind, fingerprint(inputs)[:_KEY_LENGTH])
        except OpaqueError as error:
            warn(f"It is not kept in the folder, since {error}.")
            return None

    @property
    def _ending(self) -> str:
        return f"-{self.key}-{self.kind.__name__.lower()}.h5"

    def recall(self) -> Any:
        """Return the outcome that was kept, or None if it is absent or damaged."""
        for path in sorted(self.folder.glob(f"*{self._ending}")):
            with suppress(OSError, ValueError):
                return read_record(self.kind, path)
        return None

    def keep(self, name: Any, outcome: Any) -> None:
        """Save a finished session. If that fails, warn: the analysis still stands."""
        label = re.sub(r"\W+", "_", str(name), flags=re.ASCII)[:_NAME_LENGTH]
        try:
            write_record(outcome, self.folder / f"{label}{self._ending}", overwrite=True)
        except OSError as error:
            warn(f"It could not be kept in the folder ({error}).")


# --- Run one analysis on many sessions, so that neither a failure nor a crash loses the rest.

_Value = TypeVar("_Value", bound=Any)
_DIED = (
    "Its worker died, also when it ran alone. It may have run out of memory, crashed in a "
    "library, or been unable to unpickle the session."
)


_OF_EACH = ("epochs", "stim", "v", "participant")


class Job(NamedTuple, Generic[_Value]):
    """A session whose arguments have been checked."""

    inputs: Any  # all that the outcome depends on
    run: Callable[[], _Value]  # which gives a dataclass with a list of `warnings`


@dataclass
class Outcome(Generic[_Value]):
    """What became of one session."""

    value: _Value | None = None
    error: str = ""
    participant: Any = None
    reused: bool = False


def run_sessions(
    check: Callable[..., Job[_Value]],
    kind: type[_Value],
    sessions: Mapping[Any, Any],
    common: dict[str, Any],
    folder: PathLike | None,
    n_jobs: int | None,
    fixed: Collection[str] = (),
    heads: Mapping[Any, Any] | None = None,
) -> tuple[dict[Any, _Value], dict[Any, str], dict[Any, Any]]:
    """Analyse every session that the folder does not hold yet, and issue all their warnings.

    ``check`` takes a session's ``options``, and its other arguments by name. A session may change
    any of the ``common`` ones that is not ``fixed``. Return the outcomes, the failures, and the
    participants that sessions name, each by session.
    """
    own = levels_of_sessions(common["by"], sessions)
    if heads is not None:
        own = {name: each | {"forward": heads[name]} for name, each in own.items()}
    tasks = [(name, session, own[name]) for name, session in sessions.items()]
    shared = check, kind, common, fixed, make_folder(folder), Path.cwd()
    done = run_surviving(_attempt, shared, tasks, n_jobs, "MERLiN sessions")
    outcomes = {name: each or Outcome(error=_DIED) for name, each in zip(sessions, done)}
    values = {name: each.value for name, each in outcomes.items() if each.value is not None}
    failures = {name: each.error for name, each in outcomes.items() if each.value is None}
    if not values:
        raise ValueError(f"Every session failed: {main_failure(failures)}")
    if n_reused := sum(each.reused for each in outcomes.values()):
        logger.info(f"MERLiN: {n_reused} of {len(tasks)} sessions were read from {folder}")
    for error, names in by_cause(failures).items():
        warn(f"Session {names} failed and is left out. {error}")
    for name, value in values.items():
        for message in value.warnings:
            warn_again(message, f"Session {name!r}: ")
    named = {name: o.participant for name, o in outcomes.items() if o.participant is not None}
    return values, failures, named


def _attempt(
    check: Callable[..., Job[Any]],
    kind: type,
    common: dict[str, Any],
    fixed: Collection[str],
    folder: Path | None,
    cwd: Path,
    task: tuple[Any, Any, dict[str, Any]],
) -> Outcome[Any]:
    """Load, check and analyse a session. Every warning on the way ends up in its outcome."""
    (name, session, own), outcome = task, Outcome[Any]()
    with working_in(cwd), quiet(), collected_warnings(of_libraries=True) as warnings:
        try:
            given = load_session(session)
            outcome.participant = given.pop("participant", None)
            job = check(**_arguments(common | own, given, fixed))
            slot = Slot.of(folder, kind, job.inputs)
            kept = None if slot is None else slot.recall()
            outcome.reused = kept is not None
            outcome.value = _run(job, slot, name) if kept is None else kept
        except (Exception, SystemExit) as error:  # whatever a loader does, the others must survive
            outcome.error = f"{type(error).__name__}: {error}"
    if outcome.value is not None:
        _add(warnings, outcome.value.warnings)
    elif warnings:
        outcome.error += f" Before that, it warned: {' '.join(dict.fromkeys(warnings))}"
    return outcome


def _arguments(
    common: dict[str, Any], given: dict[str, Any], fixed: Collection[str]
) -> dict[str, Any]:
    """Let a session's own arguments replace the common ones, and check its options."""
    for name in given.keys() & set(fixed):
        raise TypeError(f"{name} belongs to the whole study, so a session cannot have its own.")
    check_names(given, [*_OF_EACH, *common])
    arguments = common | given
    arguments["by"] = in_a_group(arguments["by"], arguments["epochs"])
    options = {item.name: arguments.pop(item.name) for item in declarations(arguments)}
    return arguments | {"options": Options(**options)}


def _run(job: Job[Any], slot: Slot | None, name: Any) -> Any:
    """The run's own warnings are kept with it. Those of loading and checking recur on a resume."""
    with collected_warnings(of_libraries=True) as warnings:
        value = job.run()
    _add(warnings, value.warnings)
    if slot is not None:
        slot.keep(name, value)
    return value


def _add(new: list[str], known: list[str]) -> None:
    known[:] = dict.fromkeys(known + new)
