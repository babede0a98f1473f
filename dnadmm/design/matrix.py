"""The numbers that an encoding makes of some rows."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from dnadmm.arrays import Floats, Matrix
from dnadmm.dataset import Categorical, Column, Dataset, Sparse
from dnadmm.design.encoding import Encoding, Feature
from dnadmm.names import column_key

_SPARSE_BELOW = 0.1  # of cells that are not zero
_ALWAYS_DENSE_CELLS = 10**6

_Cells: TypeAlias = tuple[Matrix, Matrix, Floats]  # those that may not be zero: rows, columns and values


@dataclass(frozen=True)
class DesignMatrix:
    columns: Matrix  # shape (rows, columns + intercept), sparse if that pays
    responses: Floats  # shape (targets, rows)

    @classmethod
    def of(cls, encoding: Encoding, dataset: Dataset, intercept: bool) -> Self:
        """A feature that the rows lack is zero."""
        by_key = {column_key(name): column for name, column in dataset.features.items()}
        cells, rows, width = list[_Cells](), dataset.rows, 0
        for feature in encoding.features:
            if (column := by_key.get(column_key(feature.name))) is not None and feature.columns:
                cells.append(_cells(feature, column, width))
            width += len(feature.columns)
        if intercept:
            cells.append((slice(None), width, np.ones(rows)))
        return cls(_assembled(cells, (rows, width + intercept)), responses_of(encoding, dataset))


def responses_of(encoding: Encoding, dataset: Dataset) -> Floats:
    targets = dataset.targets.values()
    return np.array([_labels(y, encoding.positive) if isinstance(y, Categorical) else y for y in targets])


def _cells(feature: Feature, column: Column, first: int) -> _Cells:
    if isinstance(column, Categorical):
        position = {level: index - 1 for index, level in enumerate(feature.levels or ())}
        ones = np.array([*(position.get(level, -1) for level in column.levels), -1])[column.codes]
        rows = np.flatnonzero(ones >= 0)
        return rows, first + ones[rows], np.ones(len(rows))
    return (column.rows, first, column.values) if isinstance(column, Sparse) else (slice(None), first, column)


def _labels(column: Categorical, positive: tuple[str, ...]) -> Floats:
    keys = set(map(column_key, positive))
    return np.array([float(column_key(level) in keys) for level in column.levels])[column.codes]


def _assembled(cells: list[_Cells], shape: tuple[int, int]) -> Matrix:
    size = shape[0] * shape[1]
    if size <= _ALWAYS_DENSE_CELLS or sum(len(values) for *_, values in cells) >= _SPARSE_BELOW * size:
        matrix = np.zeros(shape, order="F")
        for where, at, values in cells:
            matrix[where, at] = values
        return matrix
    from scipy.sparse import csr_array

    every = np.arange(shape[0])
    rows = np.concatenate([every[where] for where, _, _ in cells])
    columns = np.concatenate([at + np.zeros(len(values), np.intp) for _, at, values in cells])
    return csr_array((np.concatenate([values for *_, values in cells]), (rows, columns)), shape=shape)
