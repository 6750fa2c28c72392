"""The outcome of each data set, kept as a line of JSON as soon as it is known."""

import hashlib
import json
import subprocess
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

ROOT = Path(__file__).parents[2]
_CODE = ("mne_merlin", "benchmarks")


class Outcome(NamedTuple):
    """What one task gave."""

    task: list
    commit: str
    code: str  # the `fingerprint` of the code that made it
    seconds: float
    rows: list[dict]


@cache
def fingerprint() -> str:
    """Return a checksum of the package and the benchmarks."""
    digest = hashlib.sha256()
    for path in sorted(path for folder in _CODE for path in (ROOT / folder).rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]


@cache
def commit() -> str:
    """Return the checkout's commit, and say so if its code has been changed since."""

    def git(*words: str) -> str:
        done = subprocess.run(["git", *words], cwd=ROOT, capture_output=True, text=True, check=True)
        return done.stdout.strip()

    try:
        changes = git("status", "--porcelain", "--", *(f"{folder}/*.py" for folder in _CODE))
        return git("rev-parse", "--short=7", "HEAD") + (" with changes" if changes else "")
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def plain(value: Any) -> Any:
    """Return a value as it reads back from JSON."""
    return json.loads(json.dumps(value, default=np.generic.item), parse_float=_rounded)


def _rounded(text: str) -> float:
    return float(f"{float(text):.5g}")


class Store:
    """The outcomes of one function."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        module = Path(function.__code__.co_filename).stem
        self._path, self._outcomes = folder / f"{module}.{function.__name__}.jsonl", {}
        for line in self._path.read_text("utf-8").splitlines() if self._path.exists() else ():
            with suppress(ValueError):  # an interruption may have cut the last line short
                outcome = Outcome(*json.loads(line))
                self._outcomes[json.dumps(outcome.task)] = outcome

    def get(self, task: tuple) -> Outcome | None:
        """Return a task's latest outcome."""
        return self._outcomes.get(json.dumps(plain(task)))

    def add(self, task: tuple, seconds: float, rows: list[dict]) -> None:
        """Keep an outcome, on disk too."""
        outcome = Outcome(plain(task), commit(), fingerprint(), round(seconds, 1), plain(rows))
        self._outcomes[json.dumps(outcome.task)] = outcome
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("a", encoding="utf-8") as file:
            file.write(f"\n{_line(outcome)}")

    def tidy(self) -> None:
        """Leave one line for each task, in a fixed order."""
        scratch = self._path.with_suffix(".partial")
        lines = (_line(self._outcomes[key]) for key in sorted(self._outcomes))
        scratch.write_text("\n".join(lines) + "\n", "utf-8")
        scratch.replace(self._path)


def _line(outcome: Outcome) -> str:
    return json.dumps(outcome, separators=(",", ":"), ensure_ascii=False)
