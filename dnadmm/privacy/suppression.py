"""What may be shown of pooled counts, so that nothing shown gives a small one back.

A count is small from 1 to under `least`. One that is withheld becomes a range, which says no more than the
figures around it do anyway. Which others are withheld with it never depends on which of them is the least:
a reader who knows the rule would learn from that.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Counts: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

_SOLVABLE = 3  # values whose counts follow from a number of rows, a mean and a deviation
_ROUNDABLE = 20  # rows, under which a mean would be rounded by more than the deviation


def workable(least: int) -> int:
    """To say that a count is from 1 to under 2 is to show it."""
    return 3 if least == 2 else least


def is_small(counts: Counts, least: int) -> Flags:
    return (counts > 0) & (counts < least)


def ranges(counts: Counts, least: int) -> tuple[Counts, Counts]:
    """The lowest and highest that each count could be, given their total.

    The nearest large counts are withheld too, until their sum has room for the small ones to be anything. So
    the result is the same whatever the small ones are. If there is never room, only the total is left.
    """
    small, low, high = is_small(counts, least), counts.copy(), counts.copy()
    if not (few := int(small.sum())):
        return low, high
    large = np.flatnonzero(counts >= least)
    large = large[np.argsort(np.abs(large - small.argmax()), kind="stable")]
    sums = counts[small].sum() + counts[large].cumsum()
    roomy = sums > few * (least - 1) + least * np.arange(1, len(large) + 1)
    if not roomy.any():
        return np.zeros_like(counts), np.full_like(counts, counts.sum())
    more = int(roomy.argmax())
    low[small], high[small] = 1, least - 1
    low[large[: more + 1]] = least if more else sums[0] - few * (least - 1)
    high[large[: more + 1]] = sums[more] - few - least * more
    return low, high


def merged(sizes: Counts, least: int) -> Counts:
    """Each level's group, or −1 if it has no rows. Those whose sizes would be withheld make one group."""
    low, high = ranges(sizes, least)
    first = np.where(low < high, (low < high).argmax(), np.arange(len(sizes)))
    groups = np.full(len(sizes), -1)
    groups[high > 0] = np.unique(first[high > 0], return_inverse=True)[1]
    return groups


def table_ranges(counts: Counts, least: int) -> tuple[Counts, Counts]:
    """Of counts with shape (groups, lines), under a first row for all groups. No group is small.

    That row is as it would be without groups, so a table without them adds nothing to this one.
    """
    least_all, most_all = ranges(counts.sum(axis=0), least)
    low, high = counts.copy(), counts.copy()
    groups, lines = _block(counts, least_all < most_all, most_all, least)
    block, shown = np.ix_(groups, lines), counts[~groups].sum(axis=0)
    sums = counts[block].sum(axis=1, keepdims=True)
    low[block] = np.maximum((least_all - shown)[lines] - (sums.sum() - sums), 0)
    high[block] = np.minimum((most_all - shown)[lines], sums)
    return np.vstack([least_all, low]), np.vstack([most_all, high])


def _block(counts: Counts, vague: Flags, totals: Counts, least: int) -> tuple[Flags, Flags]:
    """The groups and lines at whose crossings every count is withheld, zeros too.

    They are the smallest of each, up to the last with a small count: were they just those with one, a reader
    would know that of each. The block's margins can be worked out, so it grows until they are twice the limit
    and would let each small count be 1.
    """
    small = is_small(counts, least)
    groups, more_groups = _smallest(counts.sum(axis=1), (small.sum(axis=1) > 0) | vague.any())
    lines, more_lines = _smallest(totals, small.sum(axis=0) > 0)
    lines, more_lines = lines | vague, [at for at in more_lines if not vague[at]]
    while lines.any():
        block = np.ix_(groups, lines)
        across, down = counts[block].sum(axis=1, keepdims=True), counts[block].sum(axis=0)
        forced = (across + down - down.sum() > 1) & small[block]
        if more_lines and lines.sum() < 2:
            lines[more_lines.pop()] = True
        elif more_groups and (groups.sum() < 2 or down.min() < 2 * least):
            groups[more_groups.pop()] = True
        elif more_lines and (across.min() < 2 * least or forced.any()):
            lines[more_lines.pop()] = True
        else:
            break
    return groups, lines


def _smallest(sizes: Counts, needed: Flags) -> tuple[Flags, list[int]]:
    """Those up to the largest that is needed, and the others, largest first. None of them is empty."""
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    taken = np.zeros(len(sizes), bool)
    taken[order] = np.logical_or.accumulate(needed[order])
    return taken, order[~taken[order]].tolist()


def shown_means(evidence: Counts, low: Counts, high: Counts, sizes: Counts, least: int) -> Flags:
    """For all rows and then each group, given its `cells.evidence` and the range of its number of values.

    The means of all rows and of the groups shown give that of the others together, which must be sound too.
    """
    sound = (low >= least + (low < high)) & np.array([_is_sound(cell, least) for cell in evidence])
    shown: Flags = sound & ((low == high) | (low >= _ROUNDABLE))
    if not shown[0]:
        return np.zeros_like(shown)
    more = [at for at in np.argsort(-sizes, kind="stable") if at and shown[at]]
    while more and (~sound & (high > 0)).any():
        others = ~shown & (high > 0)
        if others.sum() > 1 and _is_sound(evidence[others].sum(axis=0), least):
            break
        shown[more.pop()] = False
    return shown


def _is_sound(evidence: Counts, least: int) -> bool:
    """A mean of zeros and ones is a count in all but name, and so is that of a nearly constant column."""
    values, unusual, codes = evidence[0], evidence[1], evidence[2:][evidence[2:] > 0]
    if values < least:
        return False
    if codes.sum() == values:
        unusual = codes.min() if len(codes) <= _SOLVABLE else values - codes.max()
    return not 0 < unusual < least


def rounded(mean: float, deviation: float, fewest: int) -> tuple[float, float, float]:
    """With the unit that they are rounded to, which is coarser than what one more row typically changes.

    A mean of whole numbers is a fraction, and its digits would give back the number of values.
    """
    if not deviation:
        return mean, 0.0, 0.0
    decimals = -math.ceil(math.log10(2 * deviation / fewest))
    return round(mean, decimals), round(deviation, decimals), float(f"1e{-decimals}")
