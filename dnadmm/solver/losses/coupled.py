"""The Hessian of a loss in which rows compete, as for a place in a risk set."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dnadmm.base.arrays import Floats, Indices
from dnadmm.solver.losses import Solve
from dnadmm.solver.losses.curvature import MatrixCurvature, RowCurvature
from dnadmm.solver.losses.design import Design, slices

_STRIP_CELLS = 2**25  # the most entries in a strip, which is a few whole columns of a tall matrix
_NARROW = 32  # the columns up to which the whole matrix costs little more than its diagonal


def gram_by_strips(strip: Callable[[Indices], Floats], height: int, columns: Indices, first: int) -> Floats:
    """Return M[:, columns[first:]]ᵀ·M[:, columns], for a matrix M that is too large to hold.

    `strip` computes the columns of M that it is given, and needs `height` numbers of memory for each.
    """
    gram = np.zeros((len(columns), len(columns)))
    parts = _strips(len(columns), height)
    for at, part in enumerate(parts):
        if part.stop > first:
            own = strip(columns[part])
            gram[part, part] = own.T @ own
            for other in parts[:at]:
                gram[part, other] = own.T @ strip(columns[other])
                gram[other, part] = gram[part, other].T
    return gram[first:]


def _strips(size: int, height: int) -> list[slice]:
    """Cut `size` columns of this height into strips that fit in memory."""
    return slices(size, max(1, _STRIP_CELLS // max(height, 1)))


@dataclass(frozen=True)
class CoupledCurvature:
    """The positive semidefinite Hessian Aᵀ·(diag(weights) − QᵀQ)·A, where Q has shape (rank, rows)."""

    rows: RowCurvature  # Aᵀ·diag(weights)·A
    couple: Callable[[Design], Floats]  # multiplies some columns of A by Q
    rank: int

    def diagonal(self) -> Floats:
        columns = np.arange(self.rows.design.shape[1])
        if len(columns) <= _NARROW:
            return self._whole.diagonal()
        strips = (self._strip(columns[part]) for part in _strips(len(columns), self.rank))
        coupled = np.concatenate([np.einsum("ij,ij->j", strip, strip) for strip in strips])
        diagonal: Floats = np.maximum(self.rows.diagonal() - coupled, 0.0)
        return diagonal

    def dense(self) -> Floats:
        return self._whole

    def block(self, columns: Indices, first: int) -> Floats:
        if self.rows.design.shape[1] <= _NARROW:
            return MatrixCurvature(self._whole).block(columns, first)
        return self._block(columns, first)

    def factorise(self, shift: Floats) -> Solve:
        rows, size = self.rows.design.shape
        return self._factorise_wide(shift) if rows < size else MatrixCurvature(self._whole).factorise(shift)

    def _factorise_wide(self, shift: Floats) -> Solve:
        """Factorise by Woodbury's identity, with a square root of diag(weights) − QᵀQ."""
        design = self.rows.design
        rows = design.shape[0]
        coupling = self.couple(Design(np.eye(rows), np.zeros(rows)))  # Q itself
        values, vectors = np.linalg.eigh(np.diag(self.rows.weights) - coupling.T @ coupling)
        root = vectors * np.sqrt(np.maximum(values, 0.0))
        solve_inner = MatrixCurvature(root.T @ design.kernel(1 / shift) @ root).factorise(np.ones(rows))

        def solve(right_side: Floats) -> Floats:
            by_row = root @ solve_inner(design.predict(right_side / shift) @ root)
            return (right_side - design.gather(by_row)) / shift

        return solve

    @cached_property
    def _whole(self) -> Floats:
        return self._block(np.arange(self.rows.design.shape[1]), 0)

    def _block(self, columns: Indices, first: int) -> Floats:
        block = self.rows.block(columns, first) - gram_by_strips(self._strip, self.rank, columns, first)
        # Rounding in that difference could leave a diagonal entry negative.
        np.fill_diagonal(block[:, first:], np.maximum(block.diagonal(first), 0.0))
        return block

    def _strip(self, columns: Indices) -> Floats:
        """Return these columns of Q·A."""
        return self.couple(self.rows.design.on(columns))
