"""Run one analysis on many sessions, so that neither a failure nor a crash loses the rest."""

import hashlib
import os
import pickle
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from datetime import date, time, timedelta
from pathlib import Path, PurePath
from typing import Any, Generic, NamedTuple, TypeVar

import mne
import numpy as np
import scipy.sparse
from mne.utils import logger

from .._version import __version__
from ..inputs import channels, recording
from ..inputs.participants import load_session
from ..records.files import read_file, write_file
from ..session.request import Request
from ..utils.files import PathLike, working_in
from ..utils.messages import check_type, collected_warnings, quiet, warn, warn_again
from ..utils.parallel import run_surviving
from ..utils.terms import by_cause, main_failure

# --- A checksum of a session's checked inputs.
# It reads values, and never pickles: equal objects can pickle differently in another process, and a
# function pickles by its name, whatever its code has become. It knows a few plain kinds of value,
# and refuses all others, since what it cannot see whole could change unnoticed.

# Entries of an info that change with each writing of a file, or are the user's own scratch space.
_STAMPS = ("file_id", "meas_id", "temp")
_OF_A_CHANNEL = ("ch_name", "coil_type", "loc")
_OF_A_SOURCE_SPACE = ("type", "np", "vertno", "subject_his_id")
_PLAIN = str | bytes | bool | int | float | complex | date | time | timedelta | PurePath | None


class OpaqueError(TypeError):
    """A value could change without its fingerprint changing."""


def fingerprint(inputs: Any) -> str:
    """Return a text that changes with any sample, option or release."""
    digest = hashlib.sha256(__version__.encode())
    for part in _parts(inputs):
        digest.update(f"{len(part)}:".encode())
        digest.update(part)
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, _PLAIN):
        yield _text(value).encode()
    elif type(value) in (np.ndarray, np.memmap) and value.dtype.kind in "biufcSUMm":
        yield f"{value.dtype.str} {value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, Request):
        yield from _of_request(value)
    else:
        contents = _contents(value)
        yield f"{len(contents)} items".encode()
        for item in contents:
            yield from _parts(item)


def _text(value: Any) -> str:
    """A number's class does not count: 8.0 Hz are 8 Hz, and pickling unnames MNE's constants."""
    if isinstance(value, int | float):
        return repr(int(value) if value % 1 == 0 else float(value))
    return value.isoformat() if isinstance(value, date | time) else repr(value)


def _of_request(request: Request) -> Iterator[bytes]:
    """Take the samples of the analysed channels, and all that was made of the other arguments."""
    epochs, settings = request.epochs, request.settings
    located = channels.locate(epochs.info, request.info.ch_names)
    near = settings.neighbourhood  # its grid follows from the sensors or the head
    own = {
        "epochs": [epochs.times, np.asarray(epochs.selection), located.rows.size],
        "settings": [settings.options, settings.search, settings.cause_pattern],
        "neighbourhood": None if near is None else near.radius,
        "heads": None,
        "rows": [request.rows.covariates, request.rows.levels],
        "grid": None,
        "site": request.site and request.site.points,
        "exact": settings.exact_cause,
        "region": None if request.region is None else vars(request.region),
    }
    yield from _parts(vars(request) | own)
    rows = np.concatenate([located.rows, channels.recorded_artefacts(epochs.info)[0]])
    for block in recording.blocks(epochs):
        yield from (trial[rows].tobytes() for trial in block)


def _contents(value: Any) -> list[Any]:
    """Return the values that make up a value."""
    if isinstance(value, mne.Forward):
        return _of_forward(value)
    if isinstance(value, Mapping):
        skipped = _STAMPS if isinstance(value, mne.Info) else ()
        keys = sorted((key for key in value if key not in skipped), key=repr)
        return ["mapping", *([key, value[key]] for key in keys)]
    if scipy.sparse.issparse(value):
        entries = scipy.sparse.csr_array(value, copy=True)
        entries.sum_duplicates()  # which also sorts them
        return [entries.shape, entries.indptr.tolist(), entries.indices.tolist(), entries.data]
    if isinstance(value, np.ndarray):  # of objects, or a matrix
        return [value.shape, value.tolist()]
    if isinstance(value, list | tuple):
        return list(value)
    if is_dataclass(value) and not callable(value):
        return [getattr(value, item.name) for item in fields(value)]
    kind = "function" if callable(value) else type(value).__name__
    raise OpaqueError(f"it takes a {kind}, whose changes cannot be seen")


def _of_forward(forward: mne.Forward) -> list[Any]:
    """Leave out where and how it was made."""
    info = forward["info"]
    return [
        [[space.get(key) for key in _OF_A_SOURCE_SPACE] for space in forward["src"]],
        [[channel[key] for key in _OF_A_CHANNEL] for channel in info["chs"]],
        [forward[key] for key in ("source_rr", "source_nn", "mri_head_t")],
        [forward["sol"]["data"], forward["sol"]["row_names"], info["dev_head_t"]],
    ]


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
    done = run_surviving(_attempt, shared, tasks, n_jobs, "MERLiN sessions", _can_travel)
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
