"""Refuse work that cannot fit in memory, before any of it is done."""

from contextlib import suppress
from pathlib import Path

import psutil

_COVARIANCE_COPIES = 3.5  # as measured, whitened and inverted, plus working space


def available_bytes() -> int:
    """Return the memory left under the machine's, the container's and the process's limits."""
    process = psutil.Process()
    room = [psutil.virtual_memory().available]
    with suppress(OSError, ValueError):  # the file is absent, or says "max"
        room.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS"):
        used = process.memory_info()
        for kind, size in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                room.append(limit - size)
    return max(0, min(room))


def check_memory(
    n_trials: int, n_channels: int, n_coefs: int, kernels: bool, copies: float
) -> None:
    """Raise unless ``copies`` searches fit in memory, with ``n_coefs`` kept per signal."""
    per_trial = _COVARIANCE_COPIES * n_channels**2 + n_channels * n_coefs
    needed = 8 * copies * n_trials * (per_trial + kernels * 20 * n_trials)
    if needed > (room := available_bytes()):
        raise MemoryError(
            f"This analysis of {n_trials} trials needs about {needed / 1e9:,.2f} GB of memory, but "
            f"{room / 1e9:,.2f} GB is available. Use fewer trials, channels (picks) or workers."
        )
