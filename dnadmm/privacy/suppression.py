"""Decide what a first table may show of pooled counts, so that nothing shown gives a small count back.

A count is small if it is from 1 to under `least`, the limit that `--min-count` sets. Withholding only the
small counts is not enough, since a reader could subtract the others from a total. So some large counts are
withheld with them. Each withheld count is shown as a range, from `low` to `high`, which says no more than the
figures around it do anyway. For a count that is shown, `low` equals `high`.

Which other counts are withheld never depends on which of them is the least: a reader who knows the rule would
learn from that.

In a table, a group is a set of rows that the table compares, such as one arm of a trial. A line is one thing
that is counted in every group, such as one level of a column.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Counts: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

# The counts of up to this many distinct values follow from the number of rows, the mean and the deviation.
_MOST_SOLVABLE_VALUES = 3
# With fewer rows than this, `rounded` would move a mean by more than the deviation.
_FEWEST_ROWS_TO_ROUND = 20


def effective_limit(least: int) -> int:
    """Raise a limit of 2 to 3, since to say that a count is from 1 to under 2 is to show it."""
    return 3 if least == 2 else least


def is_small(counts: Counts, least: int) -> Flags:
    return (counts > 0) & (counts < least)


def ranges(counts: Counts, least: int) -> tuple[Counts, Counts]:
    """Return the `low` and `high` to show for each of some counts whose total the reader knows.

    The large counts nearest to the first small one are withheld too, until the sum of all that is withheld
    has room for the small ones to be anything. So the result is the same whatever the small ones are. If
    there is never room, only the total is left.
    """
    low = counts.copy()
    high = counts.copy()
    small = is_small(counts, least)
    small_count = int(small.sum())
    if not small_count:
        return low, high

    large = np.flatnonzero(counts >= least)
    nearest_first = large[np.argsort(np.abs(large - small.argmax()), kind="stable")]
    # Entry i of these three arrays is for withholding the nearest i + 1 large counts.
    withheld_sums = counts[small].sum() + counts[nearest_first].cumsum()
    least_of_large = least * np.arange(1, len(large) + 1)
    most_of_small = small_count * (least - 1)
    has_room = withheld_sums > most_of_small + least_of_large
    if not has_room.any():
        return np.zeros_like(counts), np.full_like(counts, counts.sum())

    enough = int(has_room.argmax())
    withheld_large = nearest_first[: enough + 1]
    withheld_sum = withheld_sums[enough]
    other_large = len(withheld_large) - 1
    low[small] = 1
    high[small] = least - 1
    # A large count is lowest when all the others that are withheld are highest, and the other way round.
    low[withheld_large] = least if other_large else withheld_sum - most_of_small
    high[withheld_large] = withheld_sum - small_count - least * other_large
    return low, high


def merged_groups(sizes: Counts, least: int) -> Counts:
    """Make groups of the levels that have these sizes, and return the number of each level's group.

    The levels whose sizes would be withheld make one group together. A level that is shown to have no rows
    gets −1, and any other is a group by itself.
    """
    low, high = ranges(sizes, least)
    withheld = low < high
    first_of_group = np.where(withheld, withheld.argmax(), np.arange(len(sizes)))
    has_group = high > 0
    _, numbers = np.unique(first_of_group[has_group], return_inverse=True)
    groups = np.full(len(sizes), -1)
    groups[has_group] = numbers
    return groups


def table_ranges(counts: Counts, least: int) -> tuple[Counts, Counts]:
    """Return the `low` and `high` to show for counts with shape (groups, lines). No group may be small.

    Both have shape (1 + groups, lines), with a first row for all groups together. That row is as it would be
    without groups, so a table without them adds nothing to this one.
    """
    total_low, total_high = ranges(counts.sum(axis=0), least)
    groups, lines = _withheld_block(counts, total_low < total_high, total_high, least)
    block = np.ix_(groups, lines)

    # A reader can work out what the block holds of each group, and the range of what it holds of each line.
    group_sums = counts[block].sum(axis=1, keepdims=True)
    in_shown_groups = counts[~groups].sum(axis=0)
    line_low = (total_low - in_shown_groups)[lines]
    line_high = (total_high - in_shown_groups)[lines]
    in_other_groups = group_sums.sum() - group_sums

    low = counts.copy()
    high = counts.copy()
    low[block] = np.maximum(line_low - in_other_groups, 0)
    high[block] = np.minimum(line_high, group_sums)
    return np.vstack([total_low, low]), np.vstack([total_high, high])


def _withheld_block(
    counts: Counts, total_is_withheld: Flags, line_totals: Counts, least: int
) -> tuple[Flags, Flags]:
    """Mark the groups and the lines at whose crossings every count is withheld, zeros too.

    They are the smallest of each, up to the last with a small count: were they just those with one, a reader
    would know that of each. The block's margins can be worked out, so it grows until they are twice the limit
    and would let each small count be 1. A line whose total is withheld is withheld in every group.
    """
    small = is_small(counts, least)
    needed_groups = (small.sum(axis=1) > 0) | total_is_withheld.any()
    groups, spare_groups = _take_smallest(counts.sum(axis=1), needed_groups)
    lines, spare_lines = _take_smallest(line_totals, small.sum(axis=0) > 0)
    lines = lines | total_is_withheld
    spare_lines = [line for line in spare_lines if not total_is_withheld[line]]

    while lines.any():
        block = np.ix_(groups, lines)
        group_sums = counts[block].sum(axis=1, keepdims=True)
        line_sums = counts[block].sum(axis=0)
        lowest_by_margins = group_sums + line_sums - line_sums.sum()
        cannot_be_one = (lowest_by_margins > 1) & small[block]
        if spare_lines and lines.sum() < 2:
            lines[spare_lines.pop()] = True
        elif spare_groups and (groups.sum() < 2 or line_sums.min() < 2 * least):
            groups[spare_groups.pop()] = True
        elif spare_lines and (group_sums.min() < 2 * least or cannot_be_one.any()):
            lines[spare_lines.pop()] = True
        else:
            break
    return groups, lines


def _take_smallest(sizes: Counts, needed: Flags) -> tuple[Flags, list[int]]:
    """Mark the entries from the smallest up to the largest that is needed, and list the rest, largest first.

    An entry of size zero is neither marked nor listed.
    """
    largest_first = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    taken = np.zeros(len(sizes), bool)
    taken[largest_first] = np.logical_or.accumulate(needed[largest_first])
    return taken, largest_first[~taken[largest_first]].tolist()


def shown_means(evidence: Counts, low: Counts, high: Counts, sizes: Counts, least: int) -> Flags:
    """Mark the means of one column that may be shown.

    Each array has an entry for all rows together, and then one for each group. `evidence` is as `_is_safe`
    takes it, `low` and `high` are the range shown for the number of values, and `sizes` count the rows.

    The means of all rows and of the shown groups give the mean of the other groups together. So while that is
    not safe, the smallest group that is still shown is withheld too.
    """
    count_is_withheld = low < high
    fewest_values = np.where(count_is_withheld, least + 1, least)
    safe = (low >= fewest_values) & np.array([_is_safe(entry, least) for entry in evidence])
    # Where the number of values is withheld, the mean must be rounded, or its digits would give that back.
    shown: Flags = safe & ((low == high) | (low >= _FEWEST_ROWS_TO_ROUND))
    if not shown[0]:
        return np.zeros_like(shown)

    has_values = high > 0
    if not (~safe & has_values).any():
        return shown
    spare_groups = [at for at in np.argsort(-sizes, kind="stable") if at > 0 and shown[at]]
    while spare_groups:
        withheld = ~shown & has_values
        if withheld.sum() > 1 and _is_safe(evidence[withheld].sum(axis=0), least):
            break
        shown[spare_groups.pop()] = False
    return shown


def _is_safe(evidence: Counts, least: int) -> bool:
    """Say whether the mean and deviation of some values give no small count away.

    A mean of zeros and ones is a count in all but name, and so is that of a nearly constant column.
    `evidence` has the number of values, how many of them differ from the commonest, and then the count of
    each of a few common codes, at sites where the column holds nothing else.
    """
    values = evidence[0]
    if values < least:
        return False
    code_counts = evidence[2:][evidence[2:] > 0]
    if code_counts.sum() != values:
        given_away = evidence[1]
    elif len(code_counts) <= _MOST_SOLVABLE_VALUES:
        given_away = code_counts.min()
    else:
        given_away = values - code_counts.max()
    return not 0 < given_away < least


def rounded(mean: float, deviation: float, fewest: int) -> tuple[float, float, float]:
    """Round the mean and deviation of at least `fewest` values, and return them with the unit of rounding.

    A mean of whole numbers is a fraction, and its digits would give back the number of values. So the unit is
    coarser than what one more row typically changes.
    """
    if not deviation:
        return mean, 0.0, 0.0
    decimals = -math.ceil(math.log10(2 * deviation / fewest))
    return round(mean, decimals), round(deviation, decimals), float(f"1e{-decimals}")
