"""The command line of the benchmarks."""

import argparse
import sys
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path

from .outputs import Benchmark, Output
from .publish import Checker, publish
from .store import ROOT
from .workers import Workers, hush

_PUBLISHED = ROOT / "docs" / "results"


def main(benchmarks: Iterable[Benchmark], argv: Sequence[str] | None = None) -> None:
    """Run or check these benchmarks. An interrupted run resumes when it is started again."""
    parser = _parser()
    args = parser.parse_args(argv)
    outputs = [each for benchmark in benchmarks for each in _outputs(benchmark, args)]
    if unknown := [name for name in args.tables if not _named(outputs, name)]:
        parser.error(f"no table starts with {unknown}; there are {[each.file for each in outputs]}")
    if args.tables:
        outputs = [each for name in args.tables for each in _named(outputs, name)]
    hush()
    with closing(Workers(args.jobs)) as workers:
        if args.check:
            sys.exit(_check(outputs, Checker(args.out, workers)))
        args.out.mkdir(parents=True, exist_ok=True)
        for output in outputs:
            publish(output, args.out, workers, args.keep)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=main.__doc__)
    parser.add_argument("tables", nargs="*", help="the starts of their file names (default: all)")
    parser.add_argument("--check", action="store_true", help="rerun a few data sets of each table")
    parser.add_argument("--keep", action="store_true", help="use the outcomes of other code too")
    parser.add_argument("--seeds", type=int, help="data sets per row (default: as published)")
    parser.add_argument("--first-seed", type=int, help="under 1000 takes the tuning subjects")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=_PUBLISHED, help="for tables and outcomes")
    return parser


def _outputs(benchmark: Benchmark, args: argparse.Namespace) -> list[Output]:
    first = benchmark.first_seed if args.first_seed is None else args.first_seed
    return benchmark.outputs(range(first, first + (args.seeds or benchmark.n_seeds)))


def _named(outputs: list[Output], name: str) -> list[Output]:
    return [each for each in outputs if each.file.startswith(name)]


def _check(outputs: list[Output], checker: Checker) -> int:
    """List the tables that are not reproduced, and return the exit status."""
    n_faults = 0
    for output in outputs:
        if fault := checker.fault(output):
            print(f"{output.file}: {fault}", flush=True)
            n_faults += 1
    print(f"{len(outputs) - n_faults} of {len(outputs)} tables and figures are reproduced.")
    print(checker.tally())
    return int(n_faults > 0)
