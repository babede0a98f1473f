"""Count the rows on which a study's sums rest. A sum over a rare level, class or value gives those rows away.

Throughout, `least` is the limit that `--min-count` sets: a count from 1 to under it is too small. A limit of
1 therefore asks for nothing.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.columns import Column, Sparse, dense
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Block, Encoding
from dnadmm.data.design.groups import adds_to_fit
from dnadmm.data.design.lookup import CoefficientFinder
from dnadmm.data.design.matrix import level_codes, numeric_parts, responses_of
from dnadmm.privacy.dominance import weighty_rows
from dnadmm.study import Study
from dnadmm.study.formula.splines import supports

ROWS_PER_COEFFICIENT = 3


@dataclass(frozen=True)
class Count:
    """This is the number of rows of one kind in one column or term."""

    column: str
    kind: str  # completes "rows with …" in a message
    rows: float
    level: str = ""  # shown only at the site itself


def counts_of(study: Study, encoding: Encoding, dataset: Dataset, least: int) -> Iterator[Count]:
    """Yield every count that the study's sums rest on. A count is exact if it is under `least`.

    They come in the same order at every site, so that they can be pooled. Where only some rows matter to the
    sums, those rows are then counted again by themselves.
    """
    yield from _counts(study, encoding, dataset, least)
    adds = adds_to_fit(study, encoding, dataset)
    if study.likelihood.absorbs_intercept and (study.masked or not adds.all()):
        for count in _counts(study, encoding, dataset.select_rows(adds), least):
            yield replace(count, kind=f"{count.kind}, of those that add to the fit")
    if study.weighted:
        for count in _counts(study, encoding, dataset.select_rows(weighty_rows(dataset)), least):
            yield replace(count, kind=f"{count.kind} and a weight that matters")


def shortfalls(
    study: Study, encoding: Encoding, rows: int, counts: Iterable[Count], least: int
) -> Iterator[str]:
    """Yield a message for each count that is too small, and one if the coefficients have too few rows."""
    yield from small_count_messages(counts, least)
    free = _unpenalised_coefficients(study, encoding)
    if least > 1 and rows < ROWS_PER_COEFFICIENT * free:
        yield f"{free:,} unpenalised coefficients have only {rows:,} rows, under {ROWS_PER_COEFFICIENT} each"


def small_count_messages(counts: Iterable[Count], least: int) -> Iterator[str]:
    """Give a message for each column and kind with too small a count. It names no level and no count."""
    rare = dict.fromkeys((count.column, count.kind) for count in counts if 0 < count.rows < least)
    return (f"column {column!r} has fewer than {least:,} rows with {kind}" for column, kind in rare)


def _unpenalised_coefficients(study: Study, encoding: Encoding) -> int:
    """Count the coefficients that no penalty holds. Under masks that includes other sites' intercepts."""
    finder = CoefficientFinder(encoding)
    exempt: set[int] = set()
    for name in study.unpenalised:
        exempt.update(finder.find(name) or ())  # a level that is named may be at other sites only
    per_output = len(exempt) if study.penalties else len(encoding.columns)
    if study.intercept and study.likelihood.has_intercept:
        per_output += 1
    total = len(encoding.outputs) * per_output
    if study.masked:
        total += study.likelihood.site_intercepts * (len(study.agents) - 1)
    return total


def _counts(study: Study, encoding: Encoding, dataset: Dataset, least: int) -> Iterator[Count]:
    """Yield the counts of each term, of the targets, and of any offset and clusters."""
    for block in encoding.blocks:
        feature, _ = block.parts[0]
        is_plain_number = len(block.parts) == 1 and feature.levels is None and not feature.knots
        if is_plain_number:
            yield _unusual_count(feature.name, dataset.feature(feature.name), least)
        else:
            yield from _cell_counts(block, dataset, least)
    yield from _target_counts(study, encoding, dataset, least)
    if "offset" in dataset.extras:
        yield _unusual_count("offset", dataset.extras["offset"], least)
    if study.cluster:
        yield from _cluster_counts(study.cluster, dataset, study.masked)


def _cluster_counts(column: str, dataset: Dataset, masked: bool) -> Iterator[Count]:
    """Count the clusters, and the rows outside the largest.

    The scores of a few clusters can be told apart, and the score of one row gives the row away.
    """
    _, sizes = np.unique(dataset.extras["clusters"], return_counts=True)
    # A lone cluster's score is the site's gradient, which an unmasked run sends anyway.
    already_sent = len(sizes) == 1 and not masked
    yield Count(column, "a different cluster each", 0 if already_sent else len(sizes))
    yield Count(column, "a cluster other than its largest", int(sizes.sum() - sizes.max(initial=0)))


def _target_counts(study: Study, encoding: Encoding, dataset: Dataset, least: int) -> Iterator[Count]:
    """Count the rows of each class, or those with an event, or those in which a target is unusual."""
    responses = responses_of(encoding, dataset)
    class_kind = "one of the classes"
    if encoding.classes:
        for label, size in zip(encoding.classes, responses.sum(axis=1).tolist(), strict=True):
            yield Count(encoding.targets[0], class_kind, size, label)
        return
    for name, y in zip(encoding.targets, responses, strict=True):
        if study.family.classifies:  # a proportion between 0 and 1 counts for both classes
            yield Count(name, class_kind, int((y != 1).sum()), "0")
            yield Count(name, class_kind, int((y != 0).sum()), "1")
        elif study.family.timed:
            yield Count(name, "an event", int(y.sum()))
        else:
            yield _unusual_count(name, y, least)


def _cell_counts(block: Block, dataset: Dataset, least: int) -> Iterator[Count]:
    """Count the rows on which a term's columns rest, in each cell.

    A cell is one combination of the levels of the term's factors, reference levels included. A term without
    factors has one cell.
    """
    factors = [feature for feature, _ in block.parts if feature.levels is not None]
    levels_by_factor = [factor.levels or () for factor in factors]
    cell_names = [":".join(levels) for levels in product(*levels_by_factor)]
    cell_of_row = np.zeros(dataset.rows, np.intp)
    for factor, levels in zip(factors, levels_by_factor, strict=True):
        cell_of_row = cell_of_row * len(levels) + level_codes(factor, dataset)

    if not factors:
        for _, values in numeric_parts(block, dataset):
            yield _unusual_count(block.title, values, least)
    for kind, rows in _kinds_of_row(block, dataset):
        if rows is None:
            sizes = np.full(len(cell_names), least)  # which is not too small
        else:
            sizes = np.bincount(cell_of_row[rows], minlength=len(cell_names))
        for name, size in zip(cell_names, sizes.tolist(), strict=True):
            yield Count(block.title, kind, size, name)


def _kinds_of_row(block: Block, dataset: Dataset) -> Iterator[tuple[str, NDArray[np.bool_] | None]]:
    """Yield each set of rows that a term's numbers single out within a cell, after the words for its kind.

    Every site must yield as many, so None stands for a set that makes no sense for this site's values.
    """
    cell_kind = "one of its levels" if len(block.parts) == 1 else "one of its combinations"
    numbers = {
        feature: dense(dataset.feature(feature.name)) for feature, _ in block.parts if feature.levels is None
    }
    # The term is a product, so it is zero in a row where any of its plain numbers is.
    zeros_in_row = np.zeros(dataset.rows, int)
    for feature, values in numbers.items():
        if not feature.knots:
            zeros_in_row += values == 0
    nonzero = zeros_in_row == 0
    yield cell_kind, nonzero

    for feature, values in numbers.items():
        if feature.knots:
            for low, high in supports(feature.knots):
                yield "a value in one stretch of its knots", (low < values) & (values < high) & nonzero
        elif np.isin(values, (0, 1)).all():  # this is a factor in all but name, so its zeros are a cell too
            yield cell_kind, (values == 0) & (zeros_in_row == 1)
        else:
            yield cell_kind, None


def _unusual_count(name: str, column: Column, least: int) -> Count:
    """Count the rows whose value differs from the column's usual one.

    If fewer than `least` rows differ, the usual value is also the commonest among the first 2 × `least` rows.
    So only those are searched for it.
    """
    if isinstance(column, Sparse) and 2 * len(column.rows) <= len(column):  # the usual value is zero
        unusual = column.values != 0
    elif not len(column):
        unusual = np.zeros(0, bool)
    else:
        numbers = dense(column)
        values, counts = np.unique(numbers[: 2 * least], return_counts=True)
        unusual = numbers != values[counts.argmax()]
    return Count(name, "a value other than its usual one", int(unusual.sum()))
