"""All benchmarks: ``python -m benchmarks``, or ``python -m benchmarks --check``."""

from importlib import import_module

from .runner import main

NAMES = (
    "links synapse recorded routes regions designs calibration broad signals columns targets "
    "behaviour everyday comparisons rules exploring groups planted places artefacts evoked "
    "family paper_study speed"
)

if __name__ == "__main__":
    main(import_module(f"benchmarks.{name}").BENCHMARK for name in NAMES.split())
