"""Thread limits that are always undone.

The search multiplies many small matrices, which one BLAS thread does fastest. One thread also
rounds the same way in every process, so results do not depend on the number of workers.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_blas_limit = ExitStack()
_holders = 0


@cache
def _pools(with_torch: bool) -> ThreadpoolController:
    """Find the loaded thread pools. Importing torch adds one, hence the cache key."""
    return ThreadpoolController()


def thread_budget() -> int:
    """Return how many threads BLAS may use now, which joblib lowers in its workers."""
    pools = _pools("torch" in sys.modules).select(user_api="blas").info()
    return min((pool["num_threads"] for pool in pools), default=1)


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit BLAS and OpenMP to one thread for a block, safely from any number of threads."""
    global _holders
    torch = sys.modules.get("torch")
    if torch is not None:
        torch.get_num_threads()  # torch sizes its pool on first use, and must not see the limit
    pools = _pools(torch is not None)
    with _lock:
        if _holders == 0:  # the BLAS limit is per process, the OpenMP limit per thread
            _blas_limit.enter_context(pools.select(user_api="blas").limit(limits=1))
        _holders += 1
    try:
        with pools.select(user_api="openmp").limit(limits=1):
            yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _blas_limit.close()
