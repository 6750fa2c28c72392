"""What a benchmark declares: its tables and figures, and the data sets behind each."""

from collections.abc import Callable, Sequence
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure


class Batch(NamedTuple):
    """Data sets. Each task holds the function's arguments, and gives a list of rows."""

    function: Callable[..., list[dict]]
    tasks: Sequence[tuple]
    alone: bool = False  # True if it measures time: nothing runs beside it, and it is not checked


class Output(NamedTuple):
    """A table or a figure, which ``render`` makes of one data frame for each batch."""

    file: str
    render: Callable[..., pd.DataFrame | Figure]
    batches: Sequence[Batch]


class Benchmark(NamedTuple):
    """A function from seeds to outputs, and the seeds that are published."""

    outputs: Callable[[range], list[Output]]
    n_seeds: int
    first_seed: int = 3000  # no rule was chosen on these


def shown(made: pd.DataFrame | Figure) -> bytes:
    """Return a figure as PNG, or a table as Markdown."""
    if isinstance(made, Figure):
        for ax in made.axes:
            ax.spines[["top", "right"]].set_visible(False)
        picture = BytesIO()
        made.savefig(picture, format="png", dpi=110)
        return picture.getvalue()
    table = made.reset_index().astype(object).fillna("").astype(str)
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows).encode()


def write(made: pd.DataFrame | Figure, path: Path, commits: list[str]) -> None:
    """Write a figure, or a table with the commits that made its outcomes."""
    content = shown(made)
    if isinstance(made, pd.DataFrame):
        content += f"\n*Made at commit {' and '.join(commits)}.*\n".encode()
        print(f"{path.name}\n{content.decode()}", flush=True)
    path.write_bytes(content)
