"""The meat of a sandwich: products of the gradients of single rows' losses, or of clusters'."""

import numpy as np

from dnadmm.base.arrays import Floats, Indices
from dnadmm.solver.losses.curvature import RowCurvature
from dnadmm.solver.losses.design import Design, densify

_BLOCK_CELLS = 2**19


def meat(design: Design, slopes: Floats, members: Indices | None) -> Floats:
    """`slopes` are in η, shape (blocks, rows). `members` numbers each row's cluster from 0.

    A few clusters at a time, since their scores are dense even where the rows are sparse.
    """
    if members is None and len(slopes) == 1:
        return RowCurvature(design, slopes[0] ** 2).dense()
    from scipy.sparse import csr_array

    rows, size = np.arange(design.shape[0]), len(slopes) * design.shape[1]
    members = rows if members is None else members
    blocks = [(csr_array((each, (members, rows))), np.bincount(members, each)) for each in slopes]
    matrix = np.ascontiguousarray(design.matrix) if isinstance(design.matrix, np.ndarray) else design.matrix
    total, step = np.zeros((size, size)), max(size, _BLOCK_CELLS // size)
    for some in (slice(start, start + step) for start in range(0, members.max() + 1, step)):
        scores = np.hstack(
            [densify(by[some] @ matrix) + np.outer(sums[some], design.shift) for by, sums in blocks]
        )
        total += scores.T @ scores
    return total
