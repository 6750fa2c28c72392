"""Make an output from its outcomes, and check that the code still gives them."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .outputs import Batch, Output, shown, write
from .store import Outcome, Store, fingerprint, plain
from .workers import Workers

_N_CHECKED, _CHECKED_SECONDS = 4, 4.0  # at most, of each batch; but always one task
_TOLERANCE = 0.02  # within which two runs' numbers count as the same


def publish(output: Output, out: Path, workers: Workers, keep: bool) -> None:
    """Run the tasks that this code has not run, and write the output.

    With ``keep``, the outcomes of other code count too.
    """
    outcomes = [_complete(batch, out / "outcomes", workers, keep) for batch in output.batches]
    frames = [_frame(each.rows for each in batch) for batch in outcomes]
    commits = dict.fromkeys(each.commit for batch in outcomes for each in batch)
    write(output.render(*frames), out / output.file, list(commits))


def _complete(batch: Batch, folder: Path, workers: Workers, keep: bool) -> list[Outcome]:
    store = Store(folder, batch.function)

    def is_done(task: tuple) -> bool:
        kept = store.get(task)
        return kept is not None and (keep or kept.code == fingerprint())

    if missing := [task for task in batch.tasks if not is_done(task)]:
        for done in workers.run(batch.function, missing, batch.alone):
            store.add(*done)
        store.tidy()
    return [outcome for task in batch.tasks if (outcome := store.get(task))]


class Checker:
    """Reruns a few data sets of each output, and none twice.

    Another processor rounds differently, and a separation magnifies that. So only what an output
    shows counts against it, and other differences are just tallied.
    """

    def __init__(self, out: Path, workers: Workers) -> None:
        self._folder, self._workers = out / "outcomes", workers
        self._rerun: dict[tuple[Any, tuple], list[dict] | None] = {}  # None if it agrees

    def tally(self) -> str:
        """Say how many of the data sets that were rerun differ at all."""
        n_different = sum(rows is not None for rows in self._rerun.values())
        return f"{n_different} of {len(self._rerun)} data sets differ in any number."

    def fault(self, output: Output) -> str | None:
        """Say why an output is not reproduced, or return None if it is."""
        before, after, changed = [], [], []
        for batch in output.batches:
            store = Store(self._folder, batch.function)
            kept = {task: outcome for task in batch.tasks if (outcome := store.get(task))}
            if len(kept) < len(set(batch.tasks)):
                return f"only {len(kept)} of its {len(batch.tasks)} outcomes are kept"
            old = {task: outcome.rows for task, outcome in kept.items()}
            new = {} if batch.alone else self._different(batch, kept)
            changed += [f"{batch.function.__name__}{task}" for task in new]
            before.append(_frame(old[task] for task in batch.tasks))
            after.append(_frame(new.get(task, old[task]) for task in batch.tasks))
        if changed and shown(output.render(*before)) != shown(output.render(*after)):
            return f"{changed[0]} now has another outcome"
        return None

    def _different(self, batch: Batch, kept: dict[tuple, Outcome]) -> dict[tuple, list[dict]]:
        """Rerun a few tasks, and return the rows of those that differ."""
        seconds = np.mean([each.seconds for each in kept.values()])
        count = int(np.clip(_CHECKED_SECONDS / max(seconds, 0.1), 1, _N_CHECKED))
        tasks = [batch.tasks[index * len(batch.tasks) // count] for index in range(count)]
        new = [task for task in tasks if (batch.function, task) not in self._rerun]
        for task, _, made in self._workers.run(batch.function, new):
            rows = plain(made)
            self._rerun[batch.function, task] = None if _agree(rows, kept[task].rows) else rows
        rerun = {task: self._rerun[batch.function, task] for task in tasks}
        return {task: rows for task, rows in rerun.items() if rows is not None}


def _frame(outcomes: Iterable[list[dict]]) -> pd.DataFrame:
    return pd.DataFrame([row for rows in outcomes for row in rows])


def _agree(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_agree(first[k], second[k]) for k in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_agree, first, second))
    if isinstance(first, float) and isinstance(second, float):
        both_nan = math.isnan(first) and math.isnan(second)
        return both_nan or math.isclose(first, second, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)
    return first == second
