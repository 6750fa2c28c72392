"""Atomic writes and the cache folder."""

import os
import shutil
import threading
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]
_visiting, _n_visitors = threading.Lock(), 0  # a worker's threads share its directory
_home: Path | None = None


def cache_dir() -> Path:
    """Return the folder that holds the template head, and the dipole grids of caps."""
    if chosen := os.environ.get("MNE_MERLIN_CACHE"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mne-merlin"


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces ``target`` in one step, if the block succeeds."""
    scratch = target.parent / f".partial-{uuid.uuid4().hex[:12]}"
    # On Windows, a file would inherit a private folder's access for good. Elsewhere, the contents
    # of a private file stay private until its permissions have been copied.
    scratch.mkdir(0o700 if os.name == "posix" and target.exists() else 0o777)
    try:
        yield scratch / target.name
        _keep_permissions(target, scratch / target.name)
        os.replace(scratch / target.name, target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def working_in(folder: Path) -> Iterator[None]:
    """Let relative paths in a worker mean what they do in the caller, if it can see that folder."""
    global _n_visitors, _home
    with _visiting:
        if not _n_visitors:
            _home = None
        _n_visitors += 1
        try:
            here = Path.cwd()
        except OSError:  # a worker's own folder may be gone by now
            here = None
        if here != folder and folder.is_dir():
            _home = _home or here
            os.chdir(folder)
    try:
        yield
    finally:
        with _visiting, suppress(OSError):
            _n_visitors -= 1
            if not _n_visitors and _home is not None:
                os.chdir(_home)


def _keep_permissions(old: Path, new: Path) -> None:
    if not old.exists():
        return
    status = old.stat()
    for owner in (status.st_uid, -1):  # only root may give a file away, but the group may still do
        with suppress(OSError, AttributeError):  # Windows has no chown
            os.chown(new, owner, status.st_gid)
    shutil.copymode(old, new)


def _checksum(path: Path) -> bytes:
    return f"{zlib.crc32(path.read_bytes()):08x}".encode()


def _is_intact(target: Path, record: Path) -> bool:
    try:
        return record.read_bytes() == _checksum(target)
    except OSError:
        return False


def cached_file(target: Path, write: Callable[[Path], object]) -> Path:
    """Return ``target``, after having ``write`` make it if it is missing or damaged.

    Processes that race each write their own copy and rename it into place, so nobody reads half
    a file and no lock can go stale. At worst a checksum then belongs to the other's copy, and the
    file is made once more.
    """
    record = target.with_name(f".{target.name}.crc32")
    if _is_intact(target, record):
        return target
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(record) as new_record, atomic_path(target) as scratch:
            write(scratch)
            new_record.write_bytes(_checksum(scratch))
    except OSError as error:
        unchecked = target.exists() and not record.exists()  # as in a read-only, shared cache
        if not (unchecked or _is_intact(target, record)):
            raise OSError(
                f"Cannot write the template head to {target.parent} ({error}). Set the "
                "environment variable MNE_MERLIN_CACHE to a writable folder."
            ) from error
    return target
