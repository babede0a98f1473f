"""Make the first table of a paper, in three sums: the groups' sizes, the counts, and the means.

Each total stays at the root, which sends down only what the table may show. That also settles the next sum,
so no count is summed for a small group, and no mean that the table would withhold.

Throughout, `least` is the smallest count that the table may show. A count that is withheld is sent down as
the two ends of a range, `low` and `high`, and for any other count those are equal.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np

from dnadmm.analyses.columns.agreed_rows import AgreedRows, lost_site_notes
from dnadmm.analyses.findings import SiteChecksum
from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.analyses.table_one.cells import EVIDENCE_SIZE, Cells, Outline, Spreads
from dnadmm.analyses.table_one.document import Described, Description, Group, ShownCount, Summary
from dnadmm.base.arrays import Floats
from dnadmm.base.ending import Halt
from dnadmm.base.limits import MAX_GROUPS, MAX_TABLE_NUMBERS
from dnadmm.base.names import listing
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Feature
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
    """Send the three sums, and return the table."""
    study = run.study
    dataset = rows.dataset
    outline = Outline.of(study, rows.encoding)
    least = suppression.effective_limit(rows.strictest_min_count)
    _check_size(outline, rows.pooled_rows, least)

    grouping = yield from _sum_group_sizes(run, outline, dataset, least)
    cells = Cells(dataset, grouping.group_of_level[outline.level_of_rows(dataset)], len(grouping.sizes))
    counts = yield from _sum_counts(run, outline, cells, least)
    means = yield from _sum_means(run, outline, cells, counts)

    groups = [Group(levels=(), rows=rows.pooled_rows), *grouping.groups(outline)]
    return Description(
        rows=rows.pooled_rows,
        left_out=grouping.left_out,
        min_count=least,
        groups=tuple(groups),
        columns=tuple(_describe_columns(outline, groups, counts, means)),
        notes=(*lost_site_notes(study, rows.census, "table"), *grouping.notes(outline, least), *rows.notes),
        rounds=run.rounds,
        sites=tuple(SiteChecksum(name=site.name, checksum=site.checksum) for site in rows.census.sites),
        study=study,
    )


def _check_size(outline: Outline, rows: int, least: int) -> None:
    """Raise a `Halt` if the table would be empty, rest on too few rows, or be too large to sum."""
    if not outline.columns:
        raise Halt.for_bad_input("there is no column to describe")
    if rows < least:
        raise Halt.for_bad_input(
            f"the sites together have fewer rows than the highest --min-count, {least:,}"
        )
    if outline.by and len(outline.levels) > MAX_GROUPS:
        levels = f"column {outline.by.name!r} has {len(outline.levels):,} levels"
        raise Halt.for_bad_input(f"{levels}, and --by takes up to {MAX_GROUPS}: merge some with --recode")
    numbers = (1 + len(outline.levels)) * (sum(outline.lines) + EVIDENCE_SIZE * len(outline.numeric))
    if numbers > MAX_TABLE_NUMBERS:
        size = f"the table would take {numbers:,} counts, and the limit is {MAX_TABLE_NUMBERS:,}"
        raise Halt.for_bad_input(f"{size}: choose fewer columns with --features, or fewer groups")


@dataclass(frozen=True)
class _Grouping:
    """This says which levels of `by` make up each group, once the small ones have been merged."""

    group_of_level: Counts  # -1 for a level that no row has
    sizes: Counts  # the pooled rows of each group
    left_out: ShownCount

    def groups(self, outline: Outline) -> Iterator[Group]:
        """Yield the groups to show beside all rows. A single group would only repeat those, so it is not."""
        if len(self.sizes) > 1:
            for group, rows in enumerate(self.sizes.tolist()):
                yield Group(levels=tuple(self._levels_in(group, outline)), rows=rows)

    def notes(self, outline: Outline, least: int) -> Iterator[str]:
        """Point out levels that no row has, levels that were merged, and a level that every row has."""
        if not outline.by:
            return
        by = outline.by.name
        if empty := list(compress(outline.levels, self.group_of_level < 0)):
            yield f"No row has {by} = {listing(empty)}."
        levels_per_group = np.bincount(self.group_of_level[self.group_of_level >= 0])
        if levels_per_group.max() > 1:
            merged = listing(self._levels_in(int(levels_per_group.argmax()), outline), MAX_GROUPS)
            yield f"{by} = {merged} are shown as one group, as some have under {least:,} rows."
        elif len(levels_per_group) == 1:
            yield f"Every row has {by} = {outline.levels[self.group_of_level.argmax()]}."

    def _levels_in(self, group: int, outline: Outline) -> list[str]:
        return list(compress(outline.levels, self.group_of_level == group))


def _sum_group_sizes(run: Run, outline: Outline, dataset: Dataset, least: int) -> Script[_Grouping]:
    """Pool the rows of each level of `by`, from which the root merges the small levels into one group.

    The root sends down `least`, the range of the rows left out, each level's group, and each group's size.
    The sizes are padded with zeros to the number of levels.
    """
    levels = len(outline.levels)

    def decide(total: Tally) -> Tally:
        left_out = total.values[0]
        level_sizes = _as_counts(total.values[1:])
        group_of_level = suppression.merged_groups(level_sizes, least)
        has_rows = group_of_level >= 0
        group_sizes = np.bincount(group_of_level[has_rows], weights=level_sizes[has_rows], minlength=levels)
        left_out_range = (1, least - 1) if 0 < left_out < least else (left_out, left_out)
        return Tally(np.concatenate([[least], left_out_range, group_of_level, group_sizes], dtype=float))

    own_sizes = np.bincount(outline.level_of_rows(dataset), minlength=levels)
    own = Tally(np.array([dataset.left_out, *own_sizes], float))
    like = Tally(np.zeros(3 + 2 * levels))
    decided = yield from run.step(Tally, run.sum(GROUP_SIZES, own, decide, like))

    numbers = _as_counts(decided.values)
    least_at_start, left_out_low, left_out_high = numbers[:3].tolist()
    if least_at_start != least:  # the steps that a restart replays were suppressed under that limit
        raise Halt.for_bad_input(
            f"this run began with a highest --min-count of {least_at_start:,}, and it is now {least:,}. "
            "Restore it, or remove checkpoint.bin at every site to begin anew"
        )
    group_of_level, sizes = np.split(numbers[3:], 2)
    return _Grouping(group_of_level, sizes[sizes > 0], _shown_count(left_out_low, left_out_high))


@dataclass(frozen=True)
class _CountRanges:
    """This holds what the table may show of the counts. Each array's first row is for all rows together."""

    low: list[Counts]  # for each column, shape (1 + groups, lines)
    high: list[Counts]
    shows_mean: Counts  # 1 where the mean may be shown, shape (1 + groups, numeric columns)

    @classmethod
    def unpack(cls, outline: Outline, packed: Counts) -> "_CountRanges":
        """Split the matrix in which the root has put the three fields side by side."""
        *ends, shows_mean = np.split(packed, np.cumsum([*outline.lines, *outline.lines]), axis=1)
        columns = len(outline.columns)
        return cls(low=ends[:columns], high=ends[columns:], shows_mean=shows_mean)


def _sum_counts(run: Run, outline: Outline, cells: Cells, least: int) -> Script[_CountRanges]:
    """Pool every column's counts, from which the root decides which counts and means the table may show."""
    own_counts = [cells.counts(column) for column in outline.columns]
    own_evidence = [cells.evidence(column, least) for column in outline.numeric]
    parts = own_counts + own_evidence

    def decide(total: Tally) -> Tally:
        pooled = _split_like(_as_counts(total.values), parts)
        pooled_counts = pooled[: len(own_counts)]
        evidence = iter(pooled[len(own_counts) :])
        lows, highs, shows_mean = [], [], []
        for column, counts in zip(outline.columns, pooled_counts, strict=True):
            low, high = suppression.table_ranges(counts, least)
            lows.append(low)
            highs.append(high)
            if column.levels is None:
                sizes = np.append(counts.sum(), counts.sum(axis=1))
                shown = suppression.shown_means(next(evidence), low[:, 0], high[:, 0], sizes, least)
                shows_mean.append(shown)
        return Tally(np.column_stack([*lows, *highs, *shows_mean]).astype(float))

    own = Tally(np.concatenate([part.ravel() for part in parts], dtype=float))
    like = Tally(np.zeros((1 + cells.groups, 2 * sum(outline.lines) + len(outline.numeric))))
    decided = yield from run.step(Tally, run.sum(GROUP_COUNTS, own, decide, like))
    return _CountRanges.unpack(outline, _as_counts(decided.values))


def _split_like(flat: Counts, parts: list[Counts]) -> list[Counts]:
    """Cut a flat array into arrays with the shapes of `parts`."""
    pieces = np.split(flat, np.cumsum([part.size for part in parts[:-1]], dtype=int))
    return [piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True)]


def _sum_means(run: Run, outline: Outline, cells: Cells, counts: _CountRanges) -> Script[Floats]:
    """Pool the cells whose means may be shown, column by column, and return shape (those cells, 3).

    Each row has the mean, the standard deviation, and the unit that both are rounded to, or 0 if they are
    exact. They are rounded where the number of values is withheld, since their digits would give it away.
    """
    shown = counts.shows_mean.T > 0  # shape (numeric columns, 1 + groups)
    if not shown.any():
        return np.zeros((0, 3))
    is_numeric = [column.levels is None for column in outline.columns]
    # A numeric column's first line counts its values.
    fewest_values = np.array([low[:, 0] for low in compress(counts.low, is_numeric)])[shown]
    most_values = np.array([high[:, 0] for high in compress(counts.high, is_numeric)])[shown]

    def decide(total: Spreads) -> Tally:
        population_deviation = Moments(1.0, total.mean, total.squares / total.rows).deviation()
        deviation = population_deviation * np.sqrt(total.rows / np.maximum(total.rows - 1, 1))
        figures = np.column_stack([total.mean, deviation, np.zeros(len(deviation))])
        for at in np.flatnonzero(fewest_values < most_values):
            mean = float(total.mean[at])
            figures[at] = suppression.rounded(mean, float(deviation[at]), int(fewest_values[at]))
        return Tally(figures)

    def shown_cells() -> Iterator[Floats]:
        for column, is_shown in zip(outline.numeric, shown, strict=True):
            yield from compress(cells.values(column), is_shown)

    own = Spreads.of(shown_cells())
    like = Tally(np.zeros((len(fewest_values), 3)))
    decided = yield from run.step(Tally, run.sum(GROUP_MEANS, own, decide, like))
    return decided.values


def _describe_columns(
    outline: Outline, groups: list[Group], counts: _CountRanges, means: Floats
) -> Iterator[Described]:
    """Put the counts and the rows of `_sum_means` together, for each column in each of these groups."""
    shows_mean = iter(counts.shows_mean.T)
    remaining_means = iter(means.tolist())
    for column, low, high in zip(outline.columns, counts.low, counts.high, strict=True):
        is_shown = next(shows_mean) if column.levels is None else np.zeros(len(low))
        # A single group is not among `groups`, but its mean was summed and must be passed over.
        figures = [next(remaining_means) if flag else None for flag in is_shown]
        summaries = tuple(
            _summary(column, group, low[at].tolist(), high[at].tolist(), figures[at])
            for at, group in enumerate(groups)
        )
        yield Described(name=column.name, groups=summaries)


def _summary(
    column: Feature, group: Group, low: list[int], high: list[int], figures: list[float] | None
) -> Summary:
    """Summarise one cell from the range of each of its lines, and from its row of `_sum_means` if any."""
    *level_counts, missing = map(_shown_count, low, high)
    count = _shown_count(group.rows - high[-1], group.rows - low[-1])
    mean, deviation, unit = figures or (None, None, None)
    return Summary(
        count=count,
        missing=missing,
        levels=None if column.levels is None else dict(zip(column.levels, level_counts, strict=True)),
        mean=mean,
        deviation=None if count == 1 else deviation,
        rounded_to=unit or None,
    )


def _shown_count(low: int, high: int) -> ShownCount:
    return low if low == high else (low, high)


def _as_counts(numbers: Floats) -> Counts:
    return numbers.astype(np.int64)
