"""The first table of a paper, in three sums: the groups' sizes, the counts, and the means.

Each total stays at the root, which sends down only what the table may show. That also settles the next sum,
so no count is summed for a small group, and no mean that the table would withhold.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np

from dnadmm.analyses.columns.agreed_rows import AgreedRows, lost_site_notes
from dnadmm.analyses.findings import SiteChecksum
from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.analyses.table_one.cells import EVIDENCE, Cells, Outline, Spreads
from dnadmm.analyses.table_one.document import Count, Described, Description, Group, Summary
from dnadmm.base.arrays import Floats
from dnadmm.base.ending import Halt
from dnadmm.base.limits import MAX_GROUPS, MAX_TABLE_NUMBERS
from dnadmm.base.names import listing
from dnadmm.data.dataset import Dataset
from dnadmm.privacy import suppression
from dnadmm.privacy.suppression import Counts
from dnadmm.protocol.disclosure import Disclosure
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script, Tally

GROUP_SIZES = Disclosure(
    "sizes of groups",
    "the number of rows in each group, and of rows left out",
    topic="counts",
    stays_at_root=True,
)
GROUP_COUNTS = Disclosure(
    "counts by group",
    "in each group, the count of each level and of missing values, however small; the count of each value of "
    "a column that holds only whole numbers from -1 to 9; and how many values of a column differ from its "
    "commonest, up to the --min-count",
    topic="counts",
    stays_at_root=True,
)
GROUP_MEANS = Disclosure(
    "means and spreads by group",
    "the means and deviations that the table shows, before any rounding",
    topic="means and spreads",
    stays_at_root=True,
)


def describe(run: Run, rows: AgreedRows) -> Script[Description]:
    study = run.study
    dataset = rows.dataset
    outline = Outline.of(study, rows.encoding)
    least = suppression.workable(rows.strictest_min_count)
    _check_size(outline, rows.pooled_rows, least)

    grouping = yield from _group(run, outline, dataset, least)
    cells = Cells(dataset, grouping.of_level[outline.level_of_rows(dataset)], len(grouping.sizes))
    counts = yield from _count(run, outline, cells, least)
    figures = yield from _average(run, outline, cells, counts)

    groups = [Group(levels=(), rows=rows.pooled_rows), *grouping.groups(outline)]
    return Description(
        rows=rows.pooled_rows,
        left_out=grouping.left_out,
        min_count=least,
        groups=tuple(groups),
        columns=tuple(_columns(outline, groups, counts, figures)),
        notes=(*lost_site_notes(study, rows.census, "table"), *grouping.notes(outline, least), *rows.notes),
        rounds=run.rounds,
        sites=tuple(SiteChecksum(name=site.name, checksum=site.checksum) for site in rows.census.sites),
        study=study,
    )


def _check_size(outline: Outline, rows: int, least: int) -> None:
    if not outline.columns:
        raise Halt.misfit("there is no column to describe")
    if rows < least:
        raise Halt.misfit(f"the sites together have fewer rows than the highest --min-count, {least:,}")
    if outline.by and len(outline.levels) > MAX_GROUPS:
        levels = f"column {outline.by.name!r} has {len(outline.levels):,} levels"
        raise Halt.misfit(f"{levels}, and --by takes up to {MAX_GROUPS}: merge some with --recode")
    numbers = (1 + len(outline.levels)) * (sum(outline.lines) + EVIDENCE * len(outline.numeric))
    if numbers > MAX_TABLE_NUMBERS:
        size = f"the table would take {numbers:,} counts, and the limit is {MAX_TABLE_NUMBERS:,}"
        raise Halt.misfit(f"{size}: choose fewer columns with --features, or fewer groups")


@dataclass(frozen=True)
class _Grouping:
    of_level: Counts  # as `suppression.merged` gives it
    sizes: Counts
    left_out: Count

    def groups(self, outline: Outline) -> Iterator[Group]:
        """A single one would only repeat all rows."""
        for at, rows in enumerate(self.sizes.tolist() if len(self.sizes) > 1 else ()):
            yield Group(levels=tuple(compress(outline.levels, self.of_level == at)), rows=rows)

    def notes(self, outline: Outline, least: int) -> Iterator[str]:
        if not outline.by:
            return
        if empty := list(compress(outline.levels, self.of_level < 0)):
            yield f"No row has {outline.by.name} = {listing(empty)}."
        shared = np.bincount(self.of_level[self.of_level >= 0])
        if shared.max() > 1:
            levels = listing(list(compress(outline.levels, self.of_level == shared.argmax())), MAX_GROUPS)
            yield f"{outline.by.name} = {levels} are shown as one group, as some have under {least:,} rows."
        elif len(shared) == 1:
            yield f"Every row has {outline.by.name} = {outline.levels[self.of_level.argmax()]}."


def _group(run: Run, outline: Outline, dataset: Dataset, least: int) -> Script[_Grouping]:
    levels = len(outline.levels)

    def decide(total: Tally) -> Tally:
        left_out, sizes = total.values[0], _whole(total.values[1:])
        groups = suppression.merged(sizes, least)
        merged = np.bincount(groups[groups >= 0], sizes[groups >= 0], levels)
        bounds = (1, least - 1) if 0 < left_out < least else (left_out, left_out)
        return Tally(np.concatenate([[least], bounds, groups, merged], dtype=float))

    sizes = np.bincount(outline.level_of_rows(dataset), minlength=levels)
    own, like = Tally(np.array([dataset.left_out, *sizes], float)), Tally(np.zeros(3 + 2 * levels))
    told = _whole((yield from run.step(Tally, run.sum(GROUP_SIZES, own, decide, like))).values)
    if told[0] != least:  # the steps that a restart replays were suppressed under that limit
        raise Halt.misfit(
            f"this run began with a highest --min-count of {told[0]:,}, and it is now {least:,}. Restore it, "
            "or remove checkpoint.bin at every site to begin anew"
        )
    groups, sizes = np.split(told[3:], 2)
    return _Grouping(groups, sizes[sizes > 0], _count_of(*told[1:3].tolist()))


@dataclass(frozen=True)
class _Counted:
    """Each array has a row for all rows, and then one for each group."""

    low: list[Counts]  # for each column
    high: list[Counts]
    averaged: Counts  # for each column of numbers, whether its mean may be shown

    @classmethod
    def of(cls, outline: Outline, told: Counts) -> "_Counted":
        *bounds, averaged = np.split(told, np.cumsum(2 * outline.lines), axis=1)
        return cls(bounds[: len(outline.columns)], bounds[len(outline.columns) :], averaged)


def _count(run: Run, outline: Outline, cells: Cells, least: int) -> Script[_Counted]:
    parts = [*map(cells.counts, outline.columns), *(cells.evidence(it, least) for it in outline.numeric)]

    def decide(total: Tally) -> Tally:
        pieces = np.split(_whole(total.values), np.cumsum([part.size for part in parts[:-1]], dtype=int))
        pooled = [piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True)]
        evidence, lows, highs, averaged = iter(pooled[len(outline.columns) :]), [], [], []
        for column, counts in zip(outline.columns, pooled, strict=False):
            low, high = suppression.table_ranges(counts, least)
            lows.append(low)
            highs.append(high)
            if column.levels is None:
                sizes = np.append(counts.sum(), counts.sum(axis=1))
                averaged.append(suppression.shown_means(next(evidence), low[:, 0], high[:, 0], sizes, least))
        return Tally(np.column_stack([*lows, *highs, *averaged]).astype(float))

    own = Tally(np.concatenate([part.ravel() for part in parts], dtype=float))
    like = Tally(np.zeros((1 + cells.groups, 2 * sum(outline.lines) + len(outline.numeric))))
    told = yield from run.step(Tally, run.sum(GROUP_COUNTS, own, decide, like))
    return _Counted.of(outline, _whole(told.values))


def _average(run: Run, outline: Outline, cells: Cells, counts: _Counted) -> Script[Floats]:
    """For each mean that is shown, column by column: it, its deviation, and the unit of any rounding."""
    shown, numeric = counts.averaged.T > 0, [column.levels is None for column in outline.columns]
    if not shown.any():
        return np.zeros((0, 3))
    low, high = (
        np.array([it[:, 0] for it in compress(bounds, numeric)])[shown]
        for bounds in (counts.low, counts.high)
    )

    def decide(total: Spreads) -> Tally:
        population = Moments(1.0, total.mean, total.squares / total.rows).deviation()
        deviation = population * np.sqrt(total.rows / np.maximum(total.rows - 1, 1))
        figures = np.column_stack([total.mean, deviation, np.zeros(len(deviation))])
        for at in np.flatnonzero(low < high):
            figures[at] = suppression.rounded(float(total.mean[at]), float(deviation[at]), int(low[at]))
        return Tally(figures)

    columns = zip(outline.numeric, shown, strict=True)
    own = Spreads.of(values for column, flags in columns for values in compress(cells.values(column), flags))
    script = run.sum(GROUP_MEANS, own, decide, Tally(np.zeros((len(low), 3))))
    return (yield from run.step(Tally, script)).values


def _columns(outline: Outline, groups: list[Group], counts: _Counted, figures: Floats) -> Iterator[Described]:
    averaged, means = iter(counts.averaged.T), iter(figures.tolist())
    for column, lows, highs in zip(outline.columns, counts.low, counts.high, strict=True):
        shown = next(averaged) if column.levels is None else np.zeros(len(lows))
        found = [next(means) if flag else (None, None, None) for flag in shown]
        summaries = []
        for group, low, high, (mean, sd, unit) in zip(
            groups, lows.tolist(), highs.tolist(), found, strict=False
        ):
            *levels, missing = map(_count_of, low, high)
            count = _count_of(group.rows - high[-1], group.rows - low[-1])
            summary = Summary(
                count=count,
                missing=missing,
                levels=None if column.levels is None else dict(zip(column.levels, levels, strict=True)),
                mean=mean,
                deviation=None if count == 1 else sd,
                rounded_to=unit or None,
            )
            summaries.append(summary)
        yield Described(name=column.name, groups=tuple(summaries))


def _count_of(low: int, high: int) -> Count:
    return low if low == high else (low, high)


def _whole(numbers: Floats) -> Counts:
    return numbers.astype(np.int64)
