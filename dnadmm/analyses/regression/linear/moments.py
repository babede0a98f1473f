"""Compute the columns' means and spreads in a form that adds up over sites."""

from dataclasses import dataclass

import numpy as np

from dnadmm.base.arrays import Floats, Indices, Matrix
from dnadmm.data.design.groups import group_means

# A column whose deviation is this small beside its mean varies by rounding alone.
_CONSTANT = 16 * np.finfo(float).eps


@dataclass(frozen=True)
class Moments:
    """This holds each column's mean, and the sum of its squared distances from that mean."""

    rows: float
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, *matrices: Matrix, weights: Floats | None = None) -> "Moments":
        """Compute the moments of matrices that stand side by side. With weights, `rows` is their sum."""
        if weights is None:
            weights = np.ones(matrices[0].shape[0])
        means, squares = [], []
        for matrix in matrices:
            compute = _dense_moments if isinstance(matrix, np.ndarray) else _sparse_moments
            own_means, own_squares = compute(matrix, weights)
            means.append(own_means)
            squares.append(own_squares)
        return cls(float(weights.sum()), np.concatenate(means), np.concatenate(squares))

    def __add__(self, other: "Moments") -> "Moments":
        """Pool two sets of rows by the update of Chan, Golub and LeVeque.

        Unlike Σx² − n·mean², it loses no digits to cancellation.
        """
        rows = self.rows + other.rows
        gap = other.mean - self.mean
        squares = self.squares + other.squares + gap**2 * (self.rows * other.rows / rows)
        return Moments(rows, self.mean + gap * (other.rows / rows), squares)

    @classmethod
    def within(cls, matrix: Matrix, groups: Indices, weights: Floats) -> "Moments":
        """Compute the moments that the columns have once each group's mean is subtracted from its rows."""
        means, totals = group_means(matrix, groups, weights)
        whole = cls.of(matrix, weights=weights)
        between = cls.of(means, weights=totals)
        return cls(whole.rows, np.zeros(len(whole.mean)), np.maximum(whole.squares - between.squares, 0.0))

    def beside(self, other: "Moments") -> "Moments":
        """Append the moments of more columns of the same rows."""
        return Moments(self.rows, np.append(self.mean, other.mean), np.append(self.squares, other.squares))

    def __getitem__(self, columns: slice) -> "Moments":
        return Moments(self.rows, self.mean[columns], self.squares[columns])

    def deviation(self) -> Floats:
        """Return each column's population standard deviation, which is exactly zero for a constant column."""
        deviation = np.sqrt(self.squares / self.rows)
        return np.where(deviation > _CONSTANT * np.abs(self.mean), deviation, 0.0)

    def spread(self, centred: bool) -> Floats:
        """Return each column's root mean square, about its mean if `centred` and otherwise about zero."""
        return self.deviation() if centred else np.sqrt(self.deviation() ** 2 + self.mean**2)


def _dense_moments(matrix: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the weighted mean and sum of squares of each column, without a copy of the whole matrix."""
    mean, squares = np.zeros((2, matrix.shape[1]))
    typical = matrix[weights.argmax()]
    total = weights.sum()
    for at, column in enumerate(matrix.T):
        shifted = column - typical[at]  # keeps a constant column exact and a large offset harmless
        gap = weights @ shifted / total
        shifted -= gap
        mean[at] = typical[at] + gap
        squares[at] = weights @ np.square(shifted, out=shifted)
    return mean, squares


def _sparse_moments(matrix: Matrix, weights: Floats) -> tuple[Floats, Floats]:
    """Return the weighted mean and sum of squares of each column, from the stored entries alone."""
    entries = matrix.tocoo()
    columns, values = entries.col, entries.data
    entry_weights = weights[entries.row]
    size = matrix.shape[1]
    total = weights.sum()
    mean = np.bincount(columns, entry_weights * values, size) / total
    stored_squares = np.bincount(columns, entry_weights * (values - mean[columns]) ** 2, size)
    weight_of_zeros = np.maximum(total - np.bincount(columns, entry_weights, size), 0.0)
    return mean, stored_squares + weight_of_zeros * mean**2
