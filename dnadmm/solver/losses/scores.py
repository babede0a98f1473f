"""The meat of a sandwich covariance: Σ s·sᵀ, where a score s is the gradient of a row's or cluster's loss."""

import numpy as np

from dnadmm.base.arrays import Floats, Indices
from dnadmm.solver.losses.curvature import RowCurvature
from dnadmm.solver.losses.design import Design, densify, slices

_BLOCK_CELLS = 2**19


def meat(design: Design, slopes: Floats, members: Indices | None) -> Floats:
    """Return the meat, from the rows' slopes in the η of each block of x, shape (blocks, rows).

    `members` numbers each row's cluster from 0, and without it each row stands alone. Clusters are taken a
    few at a time, since their scores are dense even where the rows are sparse.
    """
    if members is None and len(slopes) == 1:
        return RowCurvature(design, slopes[0] ** 2).dense()
    from scipy.sparse import csr_array

    rows = np.arange(design.shape[0])
    members = rows if members is None else members
    # For each block of x: the slopes as a matrix of shape (clusters, rows), and each cluster's total.
    by_cluster = [(csr_array((block, (members, rows))), np.bincount(members, block)) for block in slopes]
    matrix = np.ascontiguousarray(design.matrix) if isinstance(design.matrix, np.ndarray) else design.matrix
    size = len(slopes) * design.shape[1]
    total = np.zeros((size, size))
    for clusters in slices(members.max() + 1, max(size, _BLOCK_CELLS // size)):
        scores = np.hstack(
            [
                densify(cluster_slopes[clusters] @ matrix) + np.outer(totals[clusters], design.shift)
                for cluster_slopes, totals in by_cluster
            ]
        )
        total += scores.T @ scores
    return total
