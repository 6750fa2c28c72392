"""Atomic writes and the cache folder."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def cache_dir() -> Path:
    """Return the folder that holds the template head."""
    if chosen := os.environ.get("MNE_MERLIN_CACHE"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mne-merlin"


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces ``target`` in one step, if the block succeeds."""
    scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=target.parent))
    try:
        yield scratch / target.name
        os.replace(scratch / target.name, target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def cached_file(target: Path, write: Callable[[Path], object]) -> Path:
    """Return ``target``, after having ``write`` make it if it is missing.

    Processes that race each write their own copy and rename it into place, so nobody reads half
    a file and no lock can go stale.
    """
    if not target.exists():
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(target) as scratch:
                write(scratch)
        except OSError as error:
            if not target.exists():
                raise OSError(
                    f"Cannot write the template head to {target.parent} ({error}). Set the "
                    "environment variable MNE_MERLIN_CACHE to a writable folder."
                ) from error
    return target
