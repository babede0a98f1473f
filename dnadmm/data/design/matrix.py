"""Build the design matrix and the responses that an encoding makes of a data set."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Flags, Floats, Indices, Matrix
from dnadmm.base.columns import Categorical, Sparse, dense
from dnadmm.base.names import column_key
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Block, Encoding, Feature
from dnadmm.study.formula.splines import natural_spline

_SPARSE_BELOW = 0.1  # the share of cells that are not zero, below which a large matrix is sparse
_ALWAYS_DENSE_CELLS = 10**6

# These are cells that may not be zero: their rows (or a slice), their columns (or one for all), their values.
_Entries: TypeAlias = tuple[Matrix, Matrix, Floats]


@dataclass(frozen=True)
class DesignMatrix:
    """This holds one site's rows as the numbers that a model is fitted to."""

    columns: Matrix  # shape (rows, columns + intercept), sparse if that pays
    responses: Floats  # shape (targets or classes, rows). With trials, the share of them that are cases
    extras: Mapping[str, Floats]  # as in a `Dataset`
    groups: Indices | None = None  # each row's group, if that group's typical row has been subtracted from it

    @classmethod
    def of(cls, encoding: Encoding, dataset: Dataset, intercept: bool) -> Self:
        return cls(columns_of(encoding, dataset, intercept), responses_of(encoding, dataset), dataset.extras)

    @property
    def offset(self) -> Floats | None:
        return self.extras.get("offset")

    @property
    def row_weights(self) -> Floats:
        """Return what each row's loss is multiplied by: its weight times its trials, or else 1."""
        given = [self.extras[role] for role in ("weights", "trials") if role in self.extras]
        return np.prod(given, axis=0) if given else np.ones(self.responses.shape[1])


def columns_of(encoding: Encoding, dataset: Dataset, intercept: bool) -> Matrix:
    """Build the model's columns, with any intercept's last. A feature that the rows lack is zero."""
    width = len(encoding.columns)
    entries: list[_Entries] = []
    for block in encoding.blocks:
        if block.columns:
            entries += _block_entries(block, dataset)
    if intercept:
        entries.append((slice(None), width, np.ones(dataset.rows)))
        width += 1
    return _assemble(entries, (dataset.rows, width))


def responses_of(encoding: Encoding, dataset: Dataset) -> Floats:
    """Return the targets as numbers, shape (targets, rows). Each of any classes has a row of 0s and 1s."""
    targets = dataset.targets.values()
    if encoding.classes:
        (labels,) = targets
        assert isinstance(labels, Categorical)
        indicators = np.array(
            [[level == label for level in labels.levels] for label in encoding.classes], float
        )
        return indicators[:, labels.codes]
    return np.array(
        [_is_positive(y, encoding.positive) if isinstance(y, Categorical) else y for y in targets]
    )


def level_codes(feature: Feature, dataset: Dataset) -> NDArray[np.intp]:
    """Give each row the position of its level among the feature's agreed levels, or −1 if it has none."""
    column = dataset.feature(feature.name)
    if not isinstance(column, Categorical):
        return np.full(dataset.rows, -1)
    position = {level: at for at, level in enumerate(feature.levels or ())}
    # The code −1 indexes the last entry, so a missing value stays missing.
    return np.array([*(position.get(level, -1) for level in column.levels), -1])[column.codes]


def numeric_parts(block: Block, dataset: Dataset) -> list[tuple[int, Floats]]:
    """Multiply a term's numeric features together in each row, leaving its factors aside.

    There is one product, or one for each combination of the columns of the term's splines. Each comes with
    the column that it goes in when every factor is at its first coded level.
    """
    products = [(block.start, np.ones(dataset.rows))]
    stride = 1  # how far apart in the block two successive columns of this feature lie
    for feature, in_full in block.parts:
        if feature.levels is None:
            values = dense(dataset.feature(feature.name))
            own_columns = natural_spline(values, feature.knots) if feature.knots else [values]
            extended = []
            for number, own in enumerate(own_columns):
                extended += [(at + number * stride, product * own) for at, product in products]
            products = extended
        stride *= len(feature.columns(in_full))
    return products


def _block_entries(block: Block, dataset: Dataset) -> Iterator[_Entries]:
    """Yield the cells of one term's columns that may not be zero."""
    feature = block.parts[0][0]
    if len(block.parts) == 1 and feature.levels is None and not feature.knots:  # this needs no copy
        column = dataset.feature(feature.name)
        if isinstance(column, Sparse):
            yield column.rows, block.start, column.values
        else:
            yield slice(None), block.start, dense(column)
        return
    shift, has_column = _level_shifts(block, dataset)
    for at, values in numeric_parts(block, dataset):
        rows = np.flatnonzero(has_column & (values != 0))
        yield rows, at + shift[rows], values[rows]


def _level_shifts(block: Block, dataset: Dataset) -> tuple[Indices, Flags]:
    """Find how many columns along the block each row's levels put its value, and whether it has a column.

    It has none if one of its levels is missing, unknown, or a reference that is not coded.
    """
    shift = np.zeros(dataset.rows, np.intp)
    has_column = np.ones(dataset.rows, bool)
    stride = 1
    for feature, in_full in block.parts:
        if feature.levels is not None:
            first_coded = 0 if in_full else 1
            codes = level_codes(feature, dataset) - first_coded
            shift += stride * codes
            has_column &= codes >= 0
        stride *= len(feature.columns(in_full))
    return shift, has_column


def _is_positive(column: Categorical, positive: tuple[str, ...]) -> Floats:
    """Give 1 to each row whose label is one of `positive`, whatever its letter case, and 0 to the others."""
    keys = set(map(column_key, positive))
    return np.array([float(column_key(level) in keys) for level in column.levels])[column.codes]


def _assemble(entries: list[_Entries], shape: tuple[int, int]) -> Matrix:
    """Put the entries into a matrix, which is sparse if it is large and mostly zero."""
    size = shape[0] * shape[1]
    filled = sum(len(values) for _, _, values in entries)
    if size <= _ALWAYS_DENSE_CELLS or filled >= _SPARSE_BELOW * size:
        matrix = np.zeros(shape, order="F")
        for rows, columns, values in entries:
            matrix[rows, columns] = values
        return matrix
    from scipy.sparse import csr_array

    row_numbers = np.arange(shape[0])
    all_rows = np.concatenate([row_numbers[rows] for rows, _, _ in entries])
    all_columns = np.concatenate([columns + np.zeros(len(values), np.intp) for _, columns, values in entries])
    all_values = np.concatenate([values for _, _, values in entries])
    return csr_array((all_values, (all_rows, all_columns)), shape=shape)
