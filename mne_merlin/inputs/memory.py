"""Refuse work that cannot fit in memory, before any of it is done."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

# --- The memory limits of a container or of a cluster's job, on Linux.

_MEMBERSHIP, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By a line's controllers: the folder, the limit's file, and the entries for memory that cannot be
# reclaimed. Shared memory, in which joblib keeps arrays, is listed as cache but stays.
_VERSIONS = {
    "": (".", "memory.max", ("anon", "shmem")),
    "memory": ("memory", "memory.limit_in_bytes", ("total_rss", "total_shmem")),
}


def cgroup_rooms(own_use: int) -> Iterator[int]:
    """Yield the bytes left in the process's control group, and in each that holds it."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        for controller in _VERSIONS.keys() & controllers.split(","):
            yield from _rooms_above(PurePosixPath(path.lstrip("/")), controller, own_use)


def _rooms_above(group: PurePosixPath, controller: str, own_use: int) -> Iterator[int]:
    mount, limit_file, (own, shared) = _VERSIONS[controller]
    for folder in (_MOUNT / mount / each for each in (group, *group.parents)):
        if (limit := _text(folder / limit_file).strip()).isdigit():  # or else "max"
            used = dict(row.split() for row in _text(folder / "memory.stat").splitlines())
            yield int(limit) - int(used.get(own, own_use)) - int(used.get(shared, 0))


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8")
    except OSError:  # another system, or a group that this container does not show
        return ""


# --- Refuse work that cannot fit in memory, before any of it is done.

_COVARIANCE_COPIES = 2.5  # at most: as measured, half each whitened and inverted, and separated
_DESIGN_COPIES = 11  # a regression centres, scales and decomposes its columns
_SCAN_COPIES = 6  # each dipole's power, its log, and their residuals
_LEAD_FIELD_COPIES = 4  # as given, picked, projected and scaled
_SIMULATION_COPIES = 3  # the background, its scaled copy and the epochs

# Limits far above what studies bring. Past them, a column of trial numbers or a slip is likelier.
MAX_CATEGORIES = 200  # of the stimulus
MAX_COVARIATES = 1000  # columns; a text covariate takes one for each label but the first
MAX_RUNS = 1000
MAX_TERMS = 40  # of the trials' order, so that time and memory grow only in proportion to them
MAX_FOLDS = 100
MAX_STARTS = 10_000
MAX_RESAMPLES = 100_000
MAX_PERMUTATIONS = 10_000_000


def available_bytes() -> int:
    """Return the memory left under the machine's, the job's and the process's limits."""
    process = psutil.Process()
    room = [psutil.virtual_memory().available]
    room += cgroup_rooms(process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS"):
        used = process.memory_info()
        for kind, size in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                room.append(limit - size)
    return max(0, min(room))


class Load(NamedTuple):
    """What an analysis holds in memory, besides one session's summaries."""

    copies: float = 1  # of what one search needs
    n_columns: int = 0  # the stimulus's contrasts, the covariates and the runs
    n_dipoles: int = 0
    n_resamples: int = 0


def check_memory(n_trials: int, n_channels: int, n_coefs: int, load: Load) -> None:
    """Raise unless the analysis fits in memory. ``n_coefs`` are kept per signal."""
    per_trial = load.copies * (_COVARIANCE_COPIES * n_channels**2 + n_channels * n_coefs)
    per_trial += _DESIGN_COPIES * (load.n_columns + MAX_TERMS)
    per_trial += _SCAN_COPIES * load.n_dipoles + load.n_resamples
    per_channel = _LEAD_FIELD_COPIES * 3 * load.n_dipoles + _DESIGN_COPIES * load.n_resamples
    remedies = {
        "trials": True,
        "channels (picks)": True,
        "workers": load.copies > 2,
        "categories, covariates or runs": load.n_columns > 1,
        "dipoles": load.n_dipoles > 0,
        "resamples": load.n_resamples > 0,
    }
    fewer = [name for name, helps in remedies.items() if helps]
    n_values = n_trials * per_trial + n_channels * per_channel
    _require(n_values, f"analysis of {n_trials} trials", fewer)


def check_simulation(n_trials: int, n_channels: int, n_times: int) -> None:
    """Raise unless simulated trials fit in memory."""
    n_values = _SIMULATION_COPIES * n_trials * n_channels * n_times
    _require(n_values, f"simulation of {n_trials} trials", ["trials", "channels", "samples"])


def _require(n_values: float, what: str, fewer: list[str]) -> None:
    if (needed := 8 * n_values) > (room := available_bytes()):
        raise MemoryError(
            f"This {what} needs about {needed / 1e9:,.2f} GB of memory, but {room / 1e9:,.2f} GB "
            f"is available. Use fewer {', or '.join(fewer)}."
        )
