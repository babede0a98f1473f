"""The Hessian of a loss in which rows compete, as for a place in a risk set."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dnadmm.base.arrays import Floats, Indices
from dnadmm.solver.losses import Solve
from dnadmm.solver.losses.curvature import MatrixCurvature, RowCurvature
from dnadmm.solver.losses.design import Design

_STRIP_CELLS = 2**25
_NARROW = 32  # columns, up to which the whole matrix costs little more than its diagonal


def gram_by_strips(strip: Callable[[Indices], Floats], height: int, columns: Indices, first: int) -> Floats:
    """M[:, columns[first:]]ᵀ·M[:, columns], for an M too large to hold. `strip` gives some of its columns."""
    gram, parts = np.zeros((len(columns), len(columns))), _strips(len(columns), height)
    for at, part in enumerate(parts):
        if part.stop > first:
            own = strip(columns[part])
            gram[part, part] = own.T @ own
            for other in parts[:at]:
                gram[part, other] = own.T @ strip(columns[other])
                gram[other, part] = gram[part, other].T
    return gram[first:]


def _strips(size: int, height: int) -> list[slice]:
    step = max(1, _STRIP_CELLS // max(height, 1))
    return [slice(start, start + step) for start in range(0, size, step)]


@dataclass(frozen=True)
class CoupledCurvature:
    """Aᵀ·(diag(weights) − QᵀQ)·A, which is positive semidefinite. `couple` takes columns of A to Q·A."""

    rows: RowCurvature
    couple: Callable[[Design], Floats]
    rank: int  # the rows of Q

    def diagonal(self) -> Floats:
        columns = np.arange(self.rows.design.shape[1])
        if len(columns) <= _NARROW:
            return self._whole.diagonal()
        strips = (self._strip(columns[part]) for part in _strips(len(columns), self.rank))
        shared = np.concatenate([np.einsum("ij,ij->j", strip, strip) for strip in strips])
        diagonal: Floats = np.maximum(self.rows.diagonal() - shared, 0.0)
        return diagonal

    def dense(self) -> Floats:
        return self._whole

    def block(self, columns: Indices, first: int) -> Floats:
        if self.rows.design.shape[1] <= _NARROW:
            return MatrixCurvature(self._whole).block(columns, first)
        return self._block(columns, first)

    def factorise(self, shift: Floats) -> Solve:
        design, (rows, size) = self.rows.design, self.rows.design.shape
        if rows >= size:
            return MatrixCurvature(self._whole).factorise(shift)
        # Woodbury's identity, with a square root of the matrix in the middle.
        coupling = self.couple(Design(np.eye(rows), np.zeros(rows)))
        values, vectors = np.linalg.eigh(np.diag(self.rows.weights) - coupling.T @ coupling)
        root = vectors * np.sqrt(np.maximum(values, 0.0))
        inner = MatrixCurvature(root.T @ design.kernel(1 / shift) @ root).factorise(np.ones(rows))
        return lambda h: (h - design.gather(root @ inner(design.predict(h / shift) @ root))) / shift

    @cached_property
    def _whole(self) -> Floats:
        return self._block(np.arange(self.rows.design.shape[1]), 0)

    def _block(self, columns: Indices, first: int) -> Floats:
        block = self.rows.block(columns, first) - gram_by_strips(self._strip, self.rank, columns, first)
        np.fill_diagonal(block[:, first:], np.maximum(block.diagonal(first), 0.0))  # against rounding
        return block

    def _strip(self, columns: Indices) -> Floats:
        return self.couple(self.rows.design.on(columns))
