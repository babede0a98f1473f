"""How few rows a sum can rest on. One over a rare level, class or value would give those rows away."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dnadmm.arrays import Floats
from dnadmm.dataset import Categorical, Dataset, Sparse
from dnadmm.design.encoding import Encoding, Feature
from dnadmm.design.matrix import responses_of
from dnadmm.names import column_key
from dnadmm.study import Study

ROWS_PER_COEFFICIENT = 3


@dataclass(frozen=True)
class Count:
    column: str
    kind: str  # as in "rows with …"
    rows: float
    level: str = ""  # only for the site's own eyes


def counts_of(study: Study, encoding: Encoding, dataset: Dataset, least: int) -> Iterator[Count]:
    """In the same order at every site. A count is exact if it is under `least`."""
    by_key = {column_key(name): column for name, column in dataset.features.items()}
    for feature in encoding.features:
        column = by_key.get(column_key(feature.name), Sparse(dataset.rows, np.zeros(0, np.intp), np.zeros(0)))
        if isinstance(column, Categorical):
            yield from _level_counts(feature, column)
        else:
            yield _unusual_count(feature.name, column, least)
    for name, y in zip(encoding.targets, responses_of(encoding, dataset), strict=True):
        if study.family.classifies:
            yield from (Count(name, "one of the classes", int((y == v).sum()), str(v)) for v in (0, 1))
        else:
            yield _unusual_count(name, y, least)


def shortfalls(
    study: Study, encoding: Encoding, rows: int, counts: Iterable[Count], least: int
) -> Iterator[str]:
    """What is under the limit, with no level's name and no count. A limit of 1 asks for nothing."""
    rare = {(count.column, count.kind): None for count in counts if 0 < count.rows < least}
    yield from (f"column {column!r} has fewer than {least:,} rows with {kind}" for column, kind in rare)
    free = study.intercept + len(encoding.columns) * (not study.penalties)
    if least > 1 and rows < ROWS_PER_COEFFICIENT * free:
        yield f"{free:,} unpenalised coefficients have only {rows:,} rows, under {ROWS_PER_COEFFICIENT} each"


def _level_counts(feature: Feature, column: Categorical) -> Iterator[Count]:
    own = dict(zip(column.levels, np.bincount(column.codes, minlength=len(column.levels)), strict=True))
    return (Count(feature.name, "one of its levels", own.get(name, 0), name) for name in feature.levels or ())


def _unusual_count(name: str, column: Floats | Sparse, least: int) -> Count:
    """A value that all but a few rows have is also the commonest among the first of them."""
    if isinstance(column, Sparse) and 2 * len(column.rows) > len(column):
        column = np.bincount(column.rows, column.values, len(column)).astype(float)
    if isinstance(column, Sparse):
        unusual = column.values != 0
    else:
        values, counts = np.unique(column[: 2 * least], return_counts=True)
        unusual = column != values[counts.argmax()]
    return Count(name, "a value other than its usual one", int(unusual.sum()))
