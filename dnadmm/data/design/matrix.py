"""The numbers that an encoding makes of some rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats, Indices, Matrix
from dnadmm.base.columns import Categorical, Sparse, dense
from dnadmm.base.names import column_key
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Block, Encoding, Feature
from dnadmm.study.formula.splines import natural_spline

_SPARSE_BELOW = 0.1  # of cells that are not zero
_ALWAYS_DENSE_CELLS = 10**6

_Cells: TypeAlias = tuple[Matrix, Matrix, Floats]  # those that may not be zero: rows, columns and values


@dataclass(frozen=True)
class DesignMatrix:
    columns: Matrix  # shape (rows, columns + intercept), sparse if that pays
    responses: Floats  # shape (targets or classes, rows). With trials, the share of them that are cases
    extras: Mapping[str, Floats]  # as in a `Dataset`
    groups: Indices | None = None  # if each row is less a typical one of its group

    @classmethod
    def of(cls, encoding: Encoding, dataset: Dataset, intercept: bool) -> Self:
        return cls(columns_of(encoding, dataset, intercept), responses_of(encoding, dataset), dataset.extras)

    @property
    def offset(self) -> Floats | None:
        return self.extras.get("offset")

    @property
    def row_weights(self) -> Floats:
        """What each row's loss is multiplied by."""
        given = [self.extras[role] for role in ("weights", "trials") if role in self.extras]
        return np.prod(given, axis=0) if given else np.ones(self.responses.shape[1])


def columns_of(encoding: Encoding, dataset: Dataset, intercept: bool) -> Matrix:
    """A feature that the rows lack is zero."""
    rows, width = dataset.rows, len(encoding.columns)
    cells = [cells for block in encoding.blocks if block.columns for cells in _cells(block, dataset)]
    if intercept:
        cells.append((slice(None), width, np.ones(rows)))
    return _assembled(cells, (rows, width + intercept))


def responses_of(encoding: Encoding, dataset: Dataset) -> Floats:
    targets = dataset.targets.values()
    if encoding.classes:
        (labels,) = targets
        assert isinstance(labels, Categorical)
        held = np.array([[level == label for level in labels.levels] for label in encoding.classes], float)
        return held[:, labels.codes]
    return np.array([_labels(y, encoding.positive) if isinstance(y, Categorical) else y for y in targets])


def level_codes(feature: Feature, dataset: Dataset) -> NDArray[np.intp]:
    """Each row's position among the feature's levels, or −1."""
    column, position = (
        dataset.feature(feature.name),
        {level: at for at, level in enumerate(feature.levels or ())},
    )
    if not isinstance(column, Categorical):
        return np.full(dataset.rows, -1)
    return np.array([*(position.get(level, -1) for level in column.levels), -1])[column.codes]


def numeric_parts(block: Block, dataset: Dataset) -> list[tuple[int, Floats]]:
    """The product of a term's numbers, or one for each column of its splines, and where its columns begin."""
    products, stride = [(block.start, np.ones(dataset.rows))], 1
    for feature, in_full in block.parts:
        if feature.levels is None:
            values = dense(dataset.feature(feature.name))
            factors = natural_spline(values, feature.knots) if feature.knots else [values]
            products = [
                (at + n * stride, so_far * by) for n, by in enumerate(factors) for at, so_far in products
            ]
        stride *= len(feature.columns(in_full))
    return products


def _cells(block: Block, dataset: Dataset) -> Iterator[_Cells]:
    feature = block.parts[0][0]
    if len(block.parts) == 1 and feature.levels is None and not feature.knots:  # which needs no copy
        column = dataset.feature(feature.name)
        rows, values = (
            (column.rows, column.values) if isinstance(column, Sparse) else (slice(None), dense(column))
        )
        yield rows, block.start, values
        return
    shift, coded, stride = np.zeros(dataset.rows, np.intp), np.ones(dataset.rows, bool), 1
    for feature, in_full in block.parts:
        if feature.levels is not None:
            codes = level_codes(feature, dataset) - (not in_full)
            shift, coded = shift + stride * codes, coded & (codes >= 0)
        stride *= len(feature.columns(in_full))
    for at, values in numeric_parts(block, dataset):
        rows = np.flatnonzero(coded & (values != 0))
        yield rows, at + shift[rows], values[rows]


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
