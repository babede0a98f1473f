"""Hessians: as a matrix, or as the weighted rows that they come from."""

from dataclasses import dataclass

import numpy as np

from dnadmm.base.arrays import Floats, Indices
from dnadmm.solver.losses import Solve
from dnadmm.solver.losses.design import Design


def _invert(matrix: Floats, shift: Floats | float) -> Solve:
    """Return a solver for matrix + diag(shift), which is positive definite. The matrix is overwritten.

    An explicit inverse is accurate enough, since the next step corrects what it leaves, and it makes each
    solve one product. Scaling to a unit diagonal first makes the columns' units harmless.
    """
    matrix[np.diag_indices_from(matrix)] += shift
    scale = 1 / np.sqrt(matrix.diagonal())
    matrix *= scale
    matrix *= scale[:, None]
    inverse = np.linalg.inv(matrix)
    return lambda h: scale * (inverse @ (scale * h))


@dataclass(frozen=True)
class MatrixCurvature:
    """A Hessian that is held as a matrix."""

    matrix: Floats

    def diagonal(self) -> Floats:
        return self.matrix.diagonal()

    def dense(self) -> Floats:
        return self.matrix

    def block(self, columns: Indices, first: int) -> Floats:
        return self.matrix[np.ix_(columns[first:], columns)]

    def factorise(self, shift: Floats) -> Solve:
        return _invert(self.matrix.copy(), shift)


@dataclass(frozen=True)
class RowCurvature:
    """The Hessian Aᵀ·diag(weights)·A, held as the design and each row's weighted curvature."""

    design: Design
    weights: Floats

    def diagonal(self) -> Floats:
        total = np.zeros(self.design.shape[1])
        for where, rows in self.design.blocks():
            total += rows.squares(self.weights[where])
        return total

    def dense(self) -> Floats:
        return self.block(np.arange(self.design.shape[1]), 0)

    def block(self, columns: Indices, first: int) -> Floats:
        total = np.zeros((len(columns) - first, len(columns)))
        for where, rows in self.design.blocks():
            total += rows.on(columns).gram(self.weights[where], first)
        return total

    def factorise(self, shift: Floats) -> Solve:
        rows, size = self.design.shape
        return self._factorise_wide(shift) if rows < size else _invert(self.dense(), shift)

    def _factorise_wide(self, shift: Floats) -> Solve:
        """Factorise by Woodbury's identity, which needs a matrix only as wide as there are rows."""
        design = self.design
        scale = np.sqrt(self.weights)
        kernel = design.kernel(1 / shift)
        kernel *= scale
        kernel *= scale[:, None]
        solve_inner = _invert(kernel, 1.0)

        def solve(right_side: Floats) -> Floats:
            by_row = scale * solve_inner(scale * design.predict(right_side / shift))
            return (right_side - design.gather(by_row)) / shift

        return solve
