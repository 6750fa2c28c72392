"""Keep MNE from changing what the user owns, in one thread or in many."""

import copy
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import mne
from mne.utils import logger

# Epochs that are not loaded share a recording or an open file with all their copies.
DISK = threading.RLock()
_level_lock = threading.Lock()
_n_calls = 0
_users_level = logger.level


def own_info(info: mne.Info) -> mne.Info:
    """Return a copy that shares nothing. MNE's own shares the projectors' lists of names.

    Most of MNE's functions briefly unlock the info that they read, which races between threads. So
    they are only ever given such a copy.
    """
    info = info.copy()
    for proj in info["projs"]:
        proj["data"] = copy.deepcopy(proj["data"])
    return info


def own_epochs(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Return epochs with an info of their own. Loaded data are shared, and only ever read."""
    if epochs.preload:
        epochs = copy.copy(epochs)
    else:
        with DISK:
            epochs = epochs.copy()
    epochs.info = own_info(epochs.info)
    return epochs


@contextmanager
def keeps_log_level() -> Iterator[None]:
    """Restore MNE's log level when the last of any overlapping calls ends.

    The level is global. Each ``verbose=`` saves and restores it, so two threads can each restore
    what the other had set.
    """
    global _n_calls, _users_level
    with _level_lock:
        if _n_calls == 0:
            _users_level = logger.level
        _n_calls += 1
    try:
        yield
    finally:
        with _level_lock:
            _n_calls -= 1
            if _n_calls == 0:
                logger.setLevel(_users_level)
