"""``python -m benchmarks.releases COMMIT``: time every public call, here and at that commit.

The same calls run in two processes, in turns. The table is for maintainers, not for the manual.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import tracemalloc
import warnings
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import matplotlib
import mne
import numpy as np

from .calls import CALLS, SIZES, Inputs

_ROOT = Path(__file__).parents[1]
_LONG = 10.0  # s; a call that takes this is not repeated


def _server(package: Path) -> subprocess.Popen[str]:
    """The working folder comes first on the path, so it decides which package is imported."""
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    env = os.environ | {"PYTHONPATH": str(_ROOT)}
    return subprocess.Popen(
        [sys.executable, "-m", "benchmarks.releases"], cwd=package, env=env, **pipes
    )


def _ask(server: subprocess.Popen[str], name: str, size: str, memory: bool = False) -> float:
    """Return a call's seconds, or its arrays' peak in MB. It is NaN if that commit lacks it."""
    assert server.stdin is not None and server.stdout is not None
    print(json.dumps([name, size, memory]), file=server.stdin, flush=True)
    if not (answer := server.stdout.readline()):
        raise RuntimeError(f"The process that ran {name} has ended.")
    return float(answer)


def _serve() -> None:
    matplotlib.use("agg")
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    home = "utils.recent" if find_spec("mne_merlin.utils.recent") else "sources.separation"
    forget = import_module(f"mne_merlin.{home}").forget  # 7eec8a2 has it in the second
    inputs = {name: Inputs(size) for name, size in SIZES.items()}
    for name, size, memory in map(json.loads, sys.stdin):
        forget()  # no repeat may find its separation done
        if memory:
            tracemalloc.start()
        start = time.perf_counter()
        try:
            CALLS[name](inputs[size])
        except AttributeError:
            start = np.nan
        seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(peak / 1e6 if memory else seconds, flush=True)


def _row(servers: list[subprocess.Popen[str]], name: str, size: str, repeats: int) -> str:
    """The first turn makes the inputs, and warms up."""
    times = [[_ask(each, name, size) for each in servers]]
    for _ in range(repeats):
        times.append([_ask(each, name, size) for each in servers])
        if max(times[-1]) > _LONG:
            break
    ours, theirs = np.median(times[1:], axis=0)
    peak = _ask(servers[0], name, size, memory=True)
    return f"| {name} | {size} | {ours:.2f} | {peak:.0f} | {ours / theirs:.2f} |"


def _compare() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="7eec8a2 or later")
    parser.add_argument("calls", nargs="*", default=[""], help="the starts of their names")
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    archive = subprocess.check_output(["git", "archive", args.commit, "mne_merlin"], cwd=_ROOT)
    print(f"| call | input | seconds | peak (MB) | of the time at {args.commit} |")
    print("| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        with _server(_ROOT) as ours, _server(Path(folder)) as theirs:
            for size in args.sizes:
                for name in (each for each in CALLS if each.startswith(tuple(args.calls))):
                    print(_row([ours, theirs], name, size, args.repeats), flush=True)


if __name__ == "__main__":
    _compare() if sys.argv[1:] else _serve()
