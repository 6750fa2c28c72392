"""The memory limits of a container or of a cluster's job, on Linux."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_MEMBERSHIP, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By a line's controllers: the folder, the limit's file, and the entry for memory that is no cache.
_VERSIONS = {
    "": (".", "memory.max", "anon"),
    "memory": ("memory", "memory.limit_in_bytes", "total_rss"),
}


def rooms(own_use: int) -> Iterator[int]:
    """Yield the bytes left in the process's control group, and in each that holds it."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        for controller in _VERSIONS.keys() & controllers.split(","):
            yield from _rooms_above(PurePosixPath(path.lstrip("/")), controller, own_use)


def _rooms_above(group: PurePosixPath, controller: str, own_use: int) -> Iterator[int]:
    mount, limit_file, entry = _VERSIONS[controller]
    for folder in (_MOUNT / mount / each for each in (group, *group.parents)):
        if (limit := _text(folder / limit_file).strip()).isdigit():  # or else "max"
            used = dict(row.split() for row in _text(folder / "memory.stat").splitlines())
            yield int(limit) - int(used.get(entry, own_use))


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8")
    except OSError:  # another system, or a group that this container does not show
        return ""
