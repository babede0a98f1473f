"""Other columns that span the same models, and are far from collinear."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats, Matrix
from dnadmm.data.design.matrix import DesignMatrix
from dnadmm.solver.losses.design import densify

_BLOCK_CELLS = 2**19


@dataclass(frozen=True)
class Basis:
    """Each replaced column is a combination of the file's. With an origin, the target is what that leaves."""

    replaced: NDArray[np.bool_]
    combinations: Floats  # shape (replaced, q), in the file's units
    origin: Floats | None = None  # a model, shape (targets, q), that a fit then corrects

    def applied(self, matrix: DesignMatrix) -> DesignMatrix:
        """Dense columns are overwritten."""
        columns = matrix.columns
        if self.origin is not None:
            exact, rest = _products(columns, self.origin)
            matrix = replace(matrix, responses=matrix.responses - exact - rest)
        combined = np.add(*_products(columns, self.combinations)).T
        if isinstance(columns, np.ndarray):
            columns[:, self.replaced] = combined
            return matrix
        from scipy.sparse import csr_array, eye_array

        places = eye_array(len(self.replaced), format="csr")[self.replaced]
        return replace(matrix, columns=(columns * ~self.replaced + csr_array(combined) @ places).tocsr())

    def linear(self, coefficients: Floats) -> Floats:
        """Rows of coefficients on these columns, as coefficients on the file's. It leaves out the origin."""
        mapped: Floats = coefficients * ~self.replaced + coefficients[:, self.replaced] @ self.combinations
        return mapped

    def model(self, coefficients: Floats) -> Floats:
        """The same with the origin, and bit for bit the same on every processor."""
        origin = np.zeros_like(coefficients) if self.origin is None else self.origin
        terms = (
            np.vstack([start, own * ~self.replaced, own[self.replaced, None] * self.combinations])
            for start, own in zip(origin, coefficients, strict=True)
        )
        return np.array([list(map(math.fsum, each.T.tolist())) for each in terms]) + 0.0


def _products(columns: Matrix, weights: Floats) -> tuple[Floats, Floats]:
    """weights·columnsᵀ as a sum of two parts, to about 20 more bits than a float's, since its terms cancel.

    Both factors are split into a head so short that the heads' product is exact, and a tail (Ozaki's scheme).
    """
    rows, size = columns.shape
    bits, step = (53 - size.bit_length()) // 2, max(1, _BLOCK_CELLS // size)
    exact, rest = np.zeros((2, len(weights), rows))
    for where in (slice(start, start + step) for start in range(0, rows, step)):
        block = densify(columns[where])
        largest = np.abs(block).max(axis=0)
        units = np.ldexp(1.0, np.frexp(largest)[1])
        block, scaled = block / units, weights * units * (largest > 0)
        head, weights_head = _head(block, bits), _head(scaled, bits)
        exact[:, where] = weights_head @ head.T
        rest[:, where] = weights_head @ (block - head).T + (scaled - weights_head) @ block.T
    return exact, rest


def _head(matrix: Floats, bits: int) -> Floats:
    """Each row, rounded to this many bits of its largest entry."""
    unit = np.frexp(np.abs(matrix).max(axis=1, keepdims=True))[1] - bits
    head: Floats = np.ldexp(np.rint(np.ldexp(matrix, -unit)), unit)
    return head
