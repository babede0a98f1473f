"""Prepare the columns of a model that compares a row only with others of its group: its site or risk sets.

Subtracting one typical row from all the rows of its group changes no loss in such a model. A column that does
not vary within groups becomes exactly zero, and the others keep only the spread that the fit can see.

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
    """Number each row's group, with −1 for a row that adds nothing to the fit.

    Return None if the study's model has no such groups.
    """
    if not study.likelihood.absorbs_intercept:
        return None
    return study.likelihood.groups(study.family, responses_of(encoding, dataset)[0], dataset.extras)


def adds_to_fit(study: Study, encoding: Encoding, dataset: Dataset) -> Flags:
    """Tell for each row whether it adds anything to the fit. In a model without groups, every row does."""
    groups = groups_of(study, encoding, dataset)
    return np.ones(dataset.rows, bool) if groups is None else groups >= 0


def subtract_typical_rows(matrix: DesignMatrix, groups: Indices | None) -> DesignMatrix:
    """Subtract from each row the most typical row of its group. Dense columns are overwritten.

    The most typical row is the one nearest the site's mean. A row that is in no group becomes zero.
    """
    if groups is None:
        return matrix
    columns = matrix.columns
    order = np.lexsort((_distances_from_mean(columns), groups))
    group_numbers, group_starts = np.unique(groups[order], return_index=True)
    typical_of_group = order[group_starts]
    typical = typical_of_group[np.searchsorted(group_numbers, groups)]
    typical = np.where(groups < 0, np.arange(len(groups)), typical)
    if not isinstance(columns, np.ndarray):
        return replace(matrix, columns=columns - columns[typical], groups=groups)
    for column in columns.T:
        column -= column[typical]
    return replace(matrix, groups=groups)


def group_means(columns: Matrix, groups: Indices, weights: Floats) -> tuple[Matrix, Floats]:
    """Return the weighted means of the columns, shape (groups, columns), and each group's total weight.

    The weighted products of these means are the part of the columns' products that lies between groups.
    """
    from scipy.sparse import csr_array

    group_of_row = np.unique(groups, return_inverse=True)[1]
    totals = np.bincount(group_of_row, weights).astype(float)
    shares = weights / totals[group_of_row]
    averaging = csr_array((shares, (group_of_row, np.arange(len(group_of_row)))))
    return averaging @ columns, totals


def _distances_from_mean(columns: Matrix) -> Matrix:
    """Return each row's squared standardised distance from the mean, less a constant."""
    squares = columns * columns
    mean = columns.mean(axis=0)
    mean_square = squares.mean(axis=0)
    least_variance = 1e-12 * mean_square + 1e-300  # above rounding and above zero, for a constant column
    precision = 1 / np.maximum(mean_square - mean**2, least_variance)
    return squares @ precision - 2 * (columns @ (mean * precision))
