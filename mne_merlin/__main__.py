"""The command line: ``python -m mne_merlin demo`` and ``python -m mne_merlin data``."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from ._version import __version__

_DEFAULT_OUTPUT = Path("merlin-demo.html")


def main(argv: Sequence[str] | None = None) -> None:
    """Run a command."""
    parser = argparse.ArgumentParser("python -m mne_merlin", description="Causal source recovery.")
    parser.add_argument("--version", action="version", version=f"mne-merlin {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="analyse a simulated study and write an HTML report")
    demo.add_argument(
        "-o",
        "--output",
        type=Path,
        default=_DEFAULT_OUTPUT,
        help="the report (default: %(default)s)",
    )
    demo.add_argument("--overwrite", action="store_true", help="replace an existing --output")
    demo.add_argument("--seed", type=int, default=0, help="of the simulation (default: 0)")
    data = commands.add_parser("data", help="download the public data of the tests and tutorials")
    data.add_argument("--path", type=Path, help="the folder (default: MNE's data folder)")
    args = parser.parse_args(argv)
    if args.command == "data":
        _download(args.path)
    else:
        _demonstrate(args, demo)


def _download(path: Path | None) -> None:
    from .datasets import fetch_all

    try:
        files = fetch_all(path=path)
    except (OSError, ValueError) as error:
        sys.exit(f"{error}\nThe files that are complete were kept. Run this again to resume.")
    print(f"All {len(files)} files are present, and match their checksums.")


def _demonstrate(args: argparse.Namespace, demo: argparse.ArgumentParser) -> None:
    if args.output.suffix != ".html" or not args.output.parent.is_dir() or args.output.is_dir():
        demo.error(f"--output must be an .html file in an existing folder, got {args.output}")
    if args.output.exists() and args.output != _DEFAULT_OUTPUT and not args.overwrite:
        demo.error(f"{args.output} exists; pass --overwrite to replace it")
    if args.seed < 0:
        demo.error("--seed must not be negative")

    import matplotlib

    matplotlib.use("agg")
    from .demo import run

    run(args.output, args.seed)


if __name__ == "__main__":
    main()
