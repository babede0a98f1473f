"""Column statistics that add up over sites."""

from dataclasses import dataclass

import numpy as np

from dnadmm.base.arrays import Floats, Indices, Matrix
from dnadmm.data.design.groups import group_means

# A column whose deviation is this small beside its mean varies by rounding alone.
_CONSTANT = 16 * np.finfo(float).eps


@dataclass(frozen=True)
class Moments:
    """Of each column: the mean, and the sum of squared distances from it."""

    rows: float
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, *matrices: Matrix, weights: Floats | None = None) -> "Moments":
        """Of the columns of matrices that stand side by side. With weights, `rows` is their sum."""
        weights = np.ones(matrices[0].shape[0]) if weights is None else weights
        parts = [(_dense if isinstance(part, np.ndarray) else _sparse)(part, weights) for part in matrices]
        means, squares = zip(*parts, strict=True)
        return cls(float(weights.sum()), np.concatenate(means), np.concatenate(squares))

    def __add__(self, other: "Moments") -> "Moments":
        """The pairwise update of Chan, Golub and LeVeque, which does not cancel as Σx² − n·mean² does."""
        rows, gap = self.rows + other.rows, other.mean - self.mean
        squares = self.squares + other.squares + gap**2 * (self.rows * other.rows / rows)
        return Moments(rows, self.mean + gap * (other.rows / rows), squares)

    @classmethod
    def within(cls, matrix: Matrix, groups: Indices, weights: Floats) -> "Moments":
        """Of the columns less the means of their groups."""
        means, totals = group_means(matrix, groups, weights)
        whole, between = cls.of(matrix, weights=weights), cls.of(means, weights=totals)
        return cls(whole.rows, np.zeros(len(whole.mean)), np.maximum(whole.squares - between.squares, 0.0))

    def beside(self, other: "Moments") -> "Moments":
        """With more columns of the same rows."""
        return Moments(self.rows, np.append(self.mean, other.mean), np.append(self.squares, other.squares))

    def __getitem__(self, columns: slice) -> "Moments":
        return Moments(self.rows, self.mean[columns], self.squares[columns])

    def deviation(self) -> Floats:
        """The population deviation, exactly zero for a constant column."""
        deviation = np.sqrt(self.squares / self.rows)
        return np.where(deviation > _CONSTANT * np.abs(self.mean), deviation, 0.0)

    def spread(self, centred: bool) -> Floats:
        """The root mean square of each column, about its mean or about zero."""
        return self.deviation() if centred else np.sqrt(self.deviation() ** 2 + self.mean**2)


def _dense(matrix: Floats, weights: Floats) -> tuple[Floats, Floats]:
    mean, squares = np.zeros((2, matrix.shape[1]))
    typical, total = matrix[weights.argmax()], weights.sum()
    for at, column in enumerate(matrix.T):
        shifted = column - typical[at]  # keeps a constant column exact and a large offset harmless
        shifted -= (gap := weights @ shifted / total)
        mean[at], squares[at] = typical[at] + gap, weights @ np.square(shifted, out=shifted)
    return mean, squares


def _sparse(matrix: Matrix, weights: Floats) -> tuple[Floats, Floats]:
    entries, size, total = matrix.tocoo(), matrix.shape[1], weights.sum()
    columns, values, shares = entries.col, entries.data, weights[entries.row]
    mean = np.bincount(columns, shares * values, size) / total
    zeros = np.maximum(total - np.bincount(columns, shares, size), 0.0)
    return mean, np.bincount(columns, shares * (values - mean[columns]) ** 2, size) + zeros * mean**2
