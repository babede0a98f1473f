"""How few rows a sum can rest on. One over a rare level, class or value would give those rows away."""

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
    column: str
    kind: str  # as in "rows with …"
    rows: float
    level: str = ""  # only for the site's own eyes


def counts_of(study: Study, encoding: Encoding, dataset: Dataset, least: int) -> Iterator[Count]:
    """In the same order at every site. A count is exact if it is under `least`."""
    yield from _counts(study, encoding, dataset, least)
    adds = adds_to_fit(study, encoding, dataset)
    if study.likelihood.absorbs_intercept and (study.masked or not adds.all()):
        compared = _counts(study, encoding, dataset.select_rows(adds), least)
        yield from (replace(count, kind=f"{count.kind}, of those that add to the fit") for count in compared)
    if study.weighted:
        weighty = _counts(study, encoding, dataset.select_rows(weighty_rows(dataset)), least)
        yield from (replace(count, kind=f"{count.kind} and a weight that matters") for count in weighty)


def shortfalls(
    study: Study, encoding: Encoding, rows: int, counts: Iterable[Count], least: int
) -> Iterator[str]:
    """What is under the limit, with no level's name and no count. A limit of 1 asks for nothing."""
    yield from rarities(counts, least)
    find = CoefficientFinder(encoding).find  # a level that is named may be at other sites only
    unpenalised = {at for name in study.unpenalised for at in find(name) or ()}
    intercepts = study.intercept * study.likelihood.has_intercept
    free = len(encoding.outputs) * (intercepts + len(unpenalised if study.penalties else encoding.columns))
    free += study.likelihood.site_intercepts * (len(study.agents) - 1) * study.masked
    if least > 1 and rows < ROWS_PER_COEFFICIENT * free:
        yield f"{free:,} unpenalised coefficients have only {rows:,} rows, under {ROWS_PER_COEFFICIENT} each"


def rarities(counts: Iterable[Count], least: int) -> Iterator[str]:
    rare = {(count.column, count.kind): None for count in counts if 0 < count.rows < least}
    return (f"column {column!r} has fewer than {least:,} rows with {kind}" for column, kind in rare)


def _counts(study: Study, encoding: Encoding, dataset: Dataset, least: int) -> Iterator[Count]:
    for block in encoding.blocks:
        feature = block.parts[0][0]
        if len(block.parts) == 1 and feature.levels is None and not feature.knots:
            yield _unusual_count(feature.name, dataset.feature(feature.name), least)
        else:
            yield from _cell_counts(block, dataset, least)
    yield from _target_counts(study, encoding, dataset, least)
    if "offset" in dataset.extras:
        yield _unusual_count("offset", dataset.extras["offset"], least)
    if study.cluster:  # the scores of a few clusters can be told apart, and that of one row gives the row
        sizes = np.unique(dataset.extras["clusters"], return_counts=True)[1]
        known = len(sizes) == 1 and not study.masked  # its score is the gradient, which an open run sends
        yield Count(study.cluster, "a different cluster each", 0 if known else len(sizes))
        yield Count(
            study.cluster, "a cluster other than its largest", int(sizes.sum() - sizes.max(initial=0))
        )


def _target_counts(study: Study, encoding: Encoding, dataset: Dataset, least: int) -> Iterator[Count]:
    responses, kind = responses_of(encoding, dataset), "one of the classes"
    if encoding.classes:
        sizes = zip(responses.sum(axis=1).tolist(), encoding.classes, strict=True)
        yield from (Count(encoding.targets[0], kind, *pair) for pair in sizes)
        return
    for name, y in zip(encoding.targets, responses, strict=True):
        if study.family.classifies:
            yield from (Count(name, kind, int((y != 1 - v).sum()), str(v)) for v in (0, 1))
        elif study.family.timed:
            yield Count(name, "an event", int(y.sum()))
        else:
            yield _unusual_count(name, y, least)


def _cell_counts(block: Block, dataset: Dataset, least: int) -> Iterator[Count]:
    """For each combination of a term's levels, the references too, the rows that its columns rest on."""
    factors = [feature for feature, _ in block.parts if feature.levels is not None]
    names = [":".join(levels) for levels in product(*(factor.levels or () for factor in factors))]
    cells = np.zeros(dataset.rows, np.intp)
    for factor in factors:
        cells = cells * len(factor.levels or ()) + level_codes(factor, dataset)
    if not factors:
        yield from (_unusual_count(block.title, values, least) for _, values in numeric_parts(block, dataset))
    usual = "one of its levels" if len(block.parts) == 1 else "one of its combinations"
    for kind, rows in _kinds_of_row(block, dataset):
        counts = (
            np.full(len(names), least) if rows is None else np.bincount(cells[rows], minlength=len(names))
        )
        yield from (
            Count(block.title, kind or usual, *pair) for pair in zip(counts.tolist(), names, strict=True)
        )


def _kinds_of_row(block: Block, dataset: Dataset) -> Iterator[tuple[str, NDArray[np.bool_] | None]]:
    """Those that a term's numbers single out within a cell. None is a kind that makes no sense here."""
    numbers = {f: dense(dataset.feature(f.name)) for f, _ in block.parts if f.levels is None}
    zeros = sum((values == 0 for f, values in numbers.items() if not f.knots), np.zeros(dataset.rows, int))
    yield "", zeros == 0
    for feature, values in numbers.items():
        if feature.knots:
            stretches = ((low < values) & (values < high) for low, high in supports(feature.knots))
            yield from (("a value in one stretch of its knots", rows & (zeros == 0)) for rows in stretches)
        else:  # zeros and ones are a factor in all but name
            yield "", (values == 0) & (zeros == 1) if np.isin(values, (0, 1)).all() else None


def _unusual_count(name: str, column: Column, least: int) -> Count:
    """A value that all but a few rows have is also the commonest among the first of them."""
    if isinstance(column, Sparse) and 2 * len(column.rows) <= len(column):
        unusual = column.values != 0
    elif not len(column):
        unusual = np.zeros(0, bool)
    else:
        values, counts = np.unique((numbers := dense(column))[: 2 * least], return_counts=True)
        unusual = numbers != values[counts.argmax()]
    return Count(name, "a value other than its usual one", int(unusual.sum()))
