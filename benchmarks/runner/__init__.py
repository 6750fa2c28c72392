"""Run data sets, keep their outcomes, and write the tables from those."""

from .command import main
from .outputs import Batch, Benchmark, Output

__all__ = ["Batch", "Benchmark", "Output", "main"]
