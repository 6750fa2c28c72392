"""``python -m benchmarks.releases COMMIT``: has the package become slower since that commit?

The same calls run in two processes, in turns. The ratios are for maintainers, not for the manual.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import mne

import mne_merlin as mm

from .mixed import route, session

_ROOT = Path(__file__).parents[1]


def _readme_route() -> Callable[[], Any]:
    return partial(route, *mm.simulation.neurofeedback_session(rng=0))


def _call(function: Callable[..., Any], *size: int) -> Callable[[], Any]:
    return partial(function, *session(*size), rng=0)


CALLS = {
    "the README's route, 64 channels": _readme_route,
    "default assess, 306 channels": partial(_call, mm.assess, 306, 100, 500),
    "fit at the paper's size, 33 channels": partial(_call, mm.fit_epochs, 33, 60, 15000),
    "fit at the paper's size, 121 channels": partial(_call, mm.fit_epochs, 121, 60, 15000),
}


@contextmanager
def side_by_side(commit: str) -> Iterator[tuple[Callable[[str], None], Callable[[str], None]]]:
    """Yield two functions that run a call by its name, and wait for it."""
    archive = subprocess.check_output(["git", "archive", commit, "mne_merlin"], cwd=_ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        with _server(_ROOT) as ours, _server(Path(folder)) as theirs:
            yield partial(_ask, ours), partial(_ask, theirs)


def _server(package: Path) -> subprocess.Popen[str]:
    """The working folder comes first on the path, so it decides which package is imported."""
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    env = os.environ | {"PYTHONPATH": str(_ROOT)}
    return subprocess.Popen(
        [sys.executable, "-m", "benchmarks.releases"], cwd=package, env=env, **pipes
    )


def _ask(server: subprocess.Popen[str], name: str) -> None:
    assert server.stdin is not None and server.stdout is not None
    print(name, file=server.stdin, flush=True)
    if not server.stdout.readline():
        raise RuntimeError(f"The process that ran {name} has ended.")


def _serve() -> None:
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    prepared = cache(lambda name: CALLS[name]())
    # The second is where format version 4 had it.
    modules = "mne_merlin.sources.separation", "mne_merlin.core.separating.joint"
    forget = import_module(modules[mm.assess.__module__ != "mne_merlin.assessment"]).forget
    for line in sys.stdin:
        forget()  # no repeat may find its separation done
        prepared(line.strip())()
        print(flush=True)


def _compare(commit: str) -> None:
    from .speed import ratio  # which the other commit's package could not import

    with side_by_side(commit) as (ours, theirs):
        for name in CALLS:
            share = ratio(partial(ours, name), partial(theirs, name), 3 if "306" in name else 7)
            print(f"{name}: {share:.2f} of the time at {commit}", flush=True)


if __name__ == "__main__":
    _compare(sys.argv[1]) if sys.argv[1:] else _serve()
