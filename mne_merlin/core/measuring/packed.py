"""Stacks of symmetric matrices, of which only one triangle is kept."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg


class _Triangle(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    counts: np.ndarray  # how often each entry stands in the whole matrix
    flat: np.ndarray  # where each entry stands in the flattened matrix
    entries: np.ndarray  # (size, size): where each entry of the whole matrix is kept


@lru_cache(maxsize=4)
def _triangle(size: int) -> _Triangle:
    rows, columns = np.triu_indices(size)
    entries = np.empty((size, size), np.intp)
    entries[rows, columns] = entries[columns, rows] = np.arange(len(rows))
    counts = np.where(rows == columns, 1, 2).astype(np.float32)
    return _Triangle(rows, columns, counts, rows * size + columns, entries)


@dataclass(frozen=True)
class Packed:
    """One symmetric matrix M per trial. Vectors are given in rows."""

    values: np.ndarray  # (n_distinct_trials, size * (size + 1) / 2)
    size: int
    rows: np.ndarray | None = None  # of each trial in ``values``, if some trials repeat

    @classmethod
    def empty(cls, n_trials: int, size: int, dtype: type) -> "Packed":
        """Return room for the matrices."""
        return cls(np.empty((n_trials, size * (size + 1) // 2), dtype), size)

    @classmethod
    def of(cls, factors: np.ndarray) -> "Packed":
        """Return the matrices F' F."""
        packed = cls.empty(len(factors), factors.shape[2], float)
        for index, factor in enumerate(factors):
            packed.store(index, factor.T @ factor)
        return packed

    def __getitem__(self, index: np.ndarray) -> "Packed":
        """Return a resample, in which each distinct trial is kept once."""
        distinct, rows = np.unique(index, return_inverse=True)
        return Packed(self.values[distinct], self.size, rows)

    def __len__(self) -> int:
        return len(self.values if self.rows is None else self.rows)

    def store(self, index: int, matrix: np.ndarray) -> None:
        """Keep a matrix, of which only the upper triangle is read."""
        self.values[index] = matrix.take(_triangle(self.size).flat)

    def matrix(self, index: int) -> np.ndarray:
        """Return one whole matrix."""
        return self.values[index].take(_triangle(self.size).entries)

    def sums(self, weights: np.ndarray) -> np.ndarray:
        """Return the weighted sum of the matrices, or one for each row of weights."""
        if self.rows is not None:
            merged = [np.bincount(self.rows, each) for each in np.atleast_2d(weights)]
            weights = np.reshape(merged, (*weights.shape[:-1], -1))
        summed = weights.astype(self.values.dtype) @ self.values
        return summed.take(_triangle(self.size).entries, axis=-1)

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean matrix, in double precision."""
        return self.sums(np.ones(len(self))).astype(float) / len(self)

    def quadratic(self, vectors: np.ndarray) -> np.ndarray:
        """Return x' M x, as (n_trials,) for one vector or as (n_vectors, n_trials)."""
        triangle, vectors = _triangle(self.size), vectors.astype(self.values.dtype)
        outer = vectors.take(triangle.rows, axis=-1) * vectors.take(triangle.columns, axis=-1)
        outer *= triangle.counts
        forms = self.values @ outer.T
        return (forms if self.rows is None else forms[self.rows]).T


def upper_inverse(matrix: np.ndarray) -> np.ndarray:
    """Return the inverse of a positive definite matrix, in the upper triangle alone."""
    cholesky, invert = scipy.linalg.get_lapack_funcs(("potrf", "potri"), (matrix,))
    return invert(cholesky(matrix.T)[0], overwrite_c=True)[0]


def solve_definite(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solve one positive definite system for each row, in the precision of the matrices."""
    solve = scipy.linalg.get_lapack_funcs("posv", (matrices,))
    solutions = np.empty(vectors.shape)
    for row, (matrix, vector) in enumerate(zip(matrices, vectors)):
        _, solution, failed = solve(matrix.T, vector, lower=True)
        solutions[row] = np.linalg.lstsq(matrix, vector)[0] if failed else solution
    return solutions
