"""For models that compare a row only with others of its group, such as its site or its risk sets.

Taking one row from all of its group changes no loss there. It leaves exactly zero of a column that does not
vary within groups, and the spread that the fit can see of the others.

The typical row is a real one, so nothing that leaves the site may depend on it. Losses do not, and every
other sum of the columns must be taken about the groups' means.
"""

from dataclasses import replace

import numpy as np

from dnadmm.base.arrays import Flags, Floats, Indices, Matrix
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding
from dnadmm.data.design.matrix import DesignMatrix, responses_of
from dnadmm.study import Study


def groups_of(study: Study, encoding: Encoding, dataset: Dataset) -> Indices | None:
    """A number for each row, and −1 for one that adds nothing to the fit."""
    if not study.likelihood.absorbs_intercept:
        return None
    return study.likelihood.groups(study.family, responses_of(encoding, dataset)[0], dataset.extras)


def adds_to_fit(study: Study, encoding: Encoding, dataset: Dataset) -> Flags:
    groups = groups_of(study, encoding, dataset)
    return np.ones(dataset.rows, bool) if groups is None else groups >= 0


def within(matrix: DesignMatrix, groups: Indices | None) -> DesignMatrix:
    """Each row less the most typical of its group. Dense columns are overwritten."""
    if groups is None:
        return matrix
    columns = matrix.columns
    order = np.lexsort((_oddness(columns), groups))
    numbers, first = np.unique(groups[order], return_index=True)
    typical = np.where(groups < 0, np.arange(len(groups)), order[first][np.searchsorted(numbers, groups)])
    if not isinstance(columns, np.ndarray):
        return replace(matrix, columns=columns - columns[typical], groups=groups)
    for column in columns.T:
        column -= column[typical]
    return replace(matrix, groups=groups)


def group_means(columns: Matrix, groups: Indices, weights: Floats) -> tuple[Matrix, Floats]:
    """A row for each group, and its weight. Theirs are the products between groups."""
    from scipy.sparse import csr_array

    members = np.unique(groups, return_inverse=True)[1]
    totals = np.bincount(members, weights).astype(float)
    return csr_array((weights / totals[members], (members, np.arange(len(members))))) @ columns, totals


def _oddness(columns: Matrix) -> Matrix:
    """Each row's squared standardised distance from the mean, less a constant."""
    squares = columns * columns
    mean, mean_square = columns.mean(axis=0), squares.mean(axis=0)
    precision = 1 / np.maximum(mean_square - mean**2, 1e-12 * mean_square + 1e-300)
    return squares @ precision - 2 * (columns @ (mean * precision))
