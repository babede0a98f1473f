"""Replace nearly collinear columns by combinations that span the same models and are far from collinear."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats, Matrix
from dnadmm.data.design.matrix import DesignMatrix
from dnadmm.solver.losses.design import densify

_BLOCK_CELLS = 2**19  # of the design matrix, that are made dense at one time
_SIGNIFICAND_BITS = 53  # of a double


@dataclass(frozen=True)
class ColumnBasis:
    """A change of basis replaces some of the file's q columns by combinations of them.

    With an `origin`, the targets are replaced too, by the residuals of that model.
    """

    replaced: NDArray[np.bool_]  # shape (q,)
    combinations: Floats  # shape (replaced, q), in the file's units
    origin: Floats | None = None  # a model, shape (targets, q), that a fit then corrects

    def applied(self, matrix: DesignMatrix) -> DesignMatrix:
        """Return the design matrix in this basis. Dense columns are overwritten."""
        columns = matrix.columns
        if self.origin is not None:
            exact, rest = _precise_products(columns, self.origin)
            matrix = replace(matrix, responses=matrix.responses - exact - rest)
        combined = np.add(*_precise_products(columns, self.combinations)).T
        if isinstance(columns, np.ndarray):
            columns[:, self.replaced] = combined
            return matrix
        from scipy.sparse import csr_array, eye_array

        places = eye_array(len(self.replaced), format="csr")[self.replaced]
        return replace(matrix, columns=(columns * ~self.replaced + csr_array(combined) @ places).tocsr())

    def linear(self, coefficients: Floats) -> Floats:
        """Convert rows of coefficients on these columns to coefficients on the file's, without the origin."""
        mapped: Floats = coefficients * ~self.replaced + coefficients[:, self.replaced] @ self.combinations
        return mapped

    def model(self, coefficients: Floats) -> Floats:
        """Convert coefficients as `linear` does, and add the origin.

        The sums are exact, so the result is bit for bit the same on every processor.
        """
        origin = np.zeros_like(coefficients) if self.origin is None else self.origin
        model = []
        for start, own in zip(origin, coefficients, strict=True):
            terms = np.vstack([start, own * ~self.replaced, own[self.replaced, None] * self.combinations])
            model.append([math.fsum(column) for column in terms.T.tolist()])
        return np.array(model) + 0.0  # adding zero turns −0.0 into 0.0


def _precise_products(columns: Matrix, weights: Floats) -> tuple[Floats, Floats]:
    """Compute weights·columnsᵀ to about 20 more bits than a float has, since its terms cancel.

    Both factors are split into a head so short that the heads' product is exact, and a tail (Ozaki's scheme).
    The result is that exact product and the rest, each of shape (len(weights), rows), which add up to it.
    """
    rows, size = columns.shape
    bits = (_SIGNIFICAND_BITS - size.bit_length()) // 2  # so that a sum of `size` products of heads fits
    step = max(1, _BLOCK_CELLS // size)
    exact, rest = np.zeros((2, len(weights), rows))
    for start in range(0, rows, step):
        where = slice(start, start + step)
        block = densify(columns[where])
        # Bring the columns to one size by powers of two, which is exact.
        largest = np.abs(block).max(axis=0)
        units = np.ldexp(1.0, np.frexp(largest)[1])
        block = block / units
        scaled = weights * units * (largest > 0)
        head = _leading_bits(block, bits)
        weights_head = _leading_bits(scaled, bits)
        exact[:, where] = weights_head @ head.T
        rest[:, where] = weights_head @ (block - head).T + (scaled - weights_head) @ block.T
    return exact, rest


def _leading_bits(matrix: Floats, bits: int) -> Floats:
    """Round each row's entries to this many bits, counted from the first bit of its largest entry."""
    unit = np.frexp(np.abs(matrix).max(axis=1, keepdims=True))[1] - bits
    head: Floats = np.ldexp(np.rint(np.ldexp(matrix, -unit)), unit)
    return head
