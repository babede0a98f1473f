"""A design matrix in the fit's coordinates, dense or sparse, behind the few products that losses need."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from dnadmm.base.arrays import Floats, Indices, Matrix

_BLOCK_CELLS = 2**19  # small enough to stay in cache between products, and large enough for threads to pay
_STRIP = 256  # the rows in one partial product of `_sum_rows`


def densify(matrix: Matrix) -> Floats:
    dense: Floats = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return dense


def slices(total: int, step: int) -> list[slice]:
    """Cut range(total) into slices of `step` items. The last may reach past the end."""
    return [slice(start, start + step) for start in range(0, total, step)]


def _sum_rows(r: Floats, matrix: Matrix) -> Floats:
    """Return r·matrix, as a sum over strips of rows where they divide evenly.

    NumPy holds up other threads during a product with a small result, and the strips make the result larger.
    """
    rows, size = matrix.shape
    if rows % _STRIP or not isinstance(matrix, np.ndarray):
        return cast(Floats, r @ matrix)
    strips = r.reshape(-1, rows // _STRIP, _STRIP).swapaxes(0, 1) @ matrix.reshape(-1, _STRIP, size)
    return cast(Floats, strips.sum(axis=0).reshape(*r.shape[:-1], size))


@dataclass(frozen=True)
class Design:
    """The design matrix A, shape (rows, p), held as a `matrix` and a `shift` that is added to every row.

    The shift centres a sparse matrix and leaves it sparse.
    """

    matrix: Matrix
    shift: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape[0], len(self.shift)

    def blocks(self) -> Iterator[tuple[slice, "Design"]]:
        """Yield runs of rows that fit in cache, each after the slice at which it lies."""
        rows = self.shape[0]
        rows_in_cache = rows * _BLOCK_CELLS // max(self.matrix.size, 1)  # `size` counts only stored cells
        step = _STRIP * max(1, rows_in_cache // _STRIP)
        for where in slices(rows, step):
            yield where, self if step >= rows else Design(self.matrix[where], self.shift)

    def on(self, columns: Indices) -> "Design":
        """Return the design of these columns alone, in this order."""
        whole = np.array_equal(columns, np.arange(len(self.shift)))
        return self if whole else Design(self.matrix[:, columns], self.shift[columns])

    def predict(self, x: Floats) -> Floats:
        """Return x·Aᵀ, from shape (..., p) to (..., rows)."""
        predicted: Floats = x @ self.matrix.T + (x @ self.shift)[..., None]
        return predicted

    def gather(self, r: Floats) -> Floats:
        """Return r·A, the sum of the rows weighted by r, from shape (..., rows) to (..., p)."""
        gathered: Floats = _sum_rows(r, self.matrix) + r.sum(axis=-1)[..., None] * self.shift
        return gathered

    def squares(self, weights: Floats) -> Floats:
        """Return each column's weighted sum of squares, which is the diagonal of `gram`."""
        squares = _sum_rows(weights, self.matrix * self.matrix)
        if self.shift.any():
            squares += self.shift * (2 * (weights @ self.matrix) + weights.sum() * self.shift)
        return np.maximum(squares, 0.0)

    def gram(self, weights: Floats, first: int = 0) -> Floats:
        """Return Aᵀ·diag(weights)·A from its row `first` on, shape (p − first, p)."""
        scaled = self.matrix * np.sqrt(weights)[:, None]
        if first and not isinstance(scaled, np.ndarray):
            scaled = scaled.tocsc()
        gram = densify((scaled[:, first:] if first else scaled).T @ scaled)
        if self.shift.any():
            # Each of the two outer products carries half of the shift's own square.
            sums = weights @ self.matrix + weights.sum() / 2 * self.shift
            gram += np.outer(sums[first:], self.shift) + np.outer(self.shift[first:], sums)
        return gram

    def kernel(self, weights: Floats) -> Floats:
        """Return A·diag(weights)·Aᵀ, shape (rows, rows)."""
        scaled = self.matrix * np.sqrt(weights)
        cross = self.matrix @ (weights * self.shift) + (weights * self.shift) @ self.shift / 2
        kernel = densify(scaled @ scaled.T)
        kernel += cross
        kernel += cross[:, None]
        return kernel
