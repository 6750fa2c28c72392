"""Write files whole or not at all, and notice when one is damaged."""

import hashlib
import os
import re
import shutil
import threading
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# --- Atomic writes and the cache folder.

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


# --- A checksum of a whole file, kept in HDF5's user block.
# HDF5 can hang or crash on a damaged file, so it must never see one. It skips the user block, so a
# sealed file is still ordinary HDF5.

SEAL_SIZE = 512  # bytes: the smallest user block
_HDF5 = b"\x89HDF\r\n\x1a\n"
_LABEL = re.compile(rb"mne-merlin sha256 [0-9a-f]{64}\n\0*")


def _label(content: bytes) -> bytes:
    digest = hashlib.sha256(memoryview(content)[SEAL_SIZE:]).hexdigest()
    return f"mne-merlin sha256 {digest}\n".encode().ljust(SEAL_SIZE, b"\0")


def sealed(content: bytes) -> bytes:
    """Seal a file that was made with a user block of `SIZE`."""
    return _label(content) + content[SEAL_SIZE:]


def is_intact(content: bytes) -> bool:
    """Return whether a file is as it was sealed."""
    return content[:SEAL_SIZE] == _label(content)


def check_seal(content: bytes, path: Path) -> None:
    """Raise unless the file is intact, or is HDF5 with no user block, as version 1 is."""
    if content.startswith(_HDF5) or is_intact(content):
        return
    if _LABEL.fullmatch(content[:SEAL_SIZE]):
        raise ValueError(
            f"{path} is damaged, or was edited after it was saved: its checksum does not match. "
            "Restore a backup."
        )
    raise ValueError(f"{path} is damaged, or is not an HDF5 file from mne-merlin.")
