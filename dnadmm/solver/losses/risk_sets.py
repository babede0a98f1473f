"""Who is at risk at each event, as a linear map that never subtracts.

A row is at risk over a range of event times. The usual difference of two running sums loses every digit
once a row of great risk has come and gone. So each range is cut into at most two pieces, which start at
anchors that many ranges share, and sums run along the chain of times that begins at each anchor.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dnadmm.base.arrays import Flags, Floats, Indices, Matrix

_SAME_TIME = float(np.sqrt(np.finfo(float).eps))  # R's `timefix`
_LOWEST = -1e300


def ranks(values: Floats, tolerance: float) -> Indices:
    """From 0. Neighbours tie if they are within the tolerance, absolutely or beside the mean size."""
    distinct, places = np.unique(values, return_inverse=True)
    apart = np.diff(distinct) > tolerance * max(1.0, np.abs(distinct).sum() / max(len(distinct), 1))
    return _before(apart)[places]


@dataclass(frozen=True)
class Survival:
    """Each row is at risk in (start, stop], on a clock that runs through one stratum after another."""

    origin: Indices  # when the row's stratum begins
    start: Indices
    stop: Indices
    event: Flags

    @classmethod
    def of(
        cls, stop: Floats, event: Floats, start: Floats | None = None, strata: Floats | None = None
    ) -> "Survival":
        times = ranks(stop if start is None else np.concatenate([stop, start]), _SAME_TIME) + 1
        times = np.pad(times, (0, 3 * len(stop) - len(times))).reshape(3, -1)
        if strata is not None:
            times += np.unique(strata, return_inverse=True)[1] * (times.max(initial=0) + 1)
            times = np.unique(times.ravel(), return_inverse=True)[1].reshape(3, -1)
        return cls(times[2], times[1], times[0], event > 0)

    def of_rows(self, rows: Indices) -> "Survival":
        return Survival(self.origin[rows], self.start[rows], self.stop[rows], self.event[rows])


class RiskSets:
    """The map R, shape (events, rows), of the rows that are `present`.

    R is 1 where a row is at risk. For the j-th of d events at one time, counting from 0, Efron's rule makes
    it 1 − j/d for those d rows. It is the product of `enter`, from rows to the slots of a table, of running
    sums along each chain towards its anchor, and of `leave`, from slots to events.
    """

    def __init__(self, survival: Survival, present: Flags) -> None:
        from scipy.sparse import csr_array

        fails = survival.event & present
        failed = np.flatnonzero(fails)
        self.events = failed[np.argsort(survival.stop[failed], kind="stable")]  # their rows, in order of time
        counts = np.bincount(survival.stop[failed], minlength=survival.stop.max(initial=0) + 1)
        passed, self.ties = np.cumsum(np.sign(counts)), counts[counts > 0]
        self.time = np.repeat(np.arange(len(self.ties)), self.ties)  # of each event
        self.remaining = (np.cumsum(self.ties)[self.time] - np.arange(len(failed))) / self.ties[self.time]
        # A row outlasts the events at the times from `low` to before `high`.
        self.low = passed[survival.start]
        self.high = np.where(present, np.maximum(passed[survival.stop] - fails, self.low), self.low)

        rows, anchors, lengths = _pieces(self.low, self.high, passed[survival.origin])
        self._chains, ends, covering, covered = _chains(anchors, lengths)
        chained = sum(length * count for length, count in self._chains)
        self.slots, times = chained + len(self.ties), np.arange(len(self.ties))  # each time's events have one
        places = np.concatenate([ends, chained + self.time]), np.concatenate([rows, self.events])
        self.enter = csr_array((np.ones(len(places[0])), places), (self.slots, len(present)))
        places = np.concatenate([covered, times]), np.concatenate([covering, chained + times])
        self.leave = csr_array((np.ones(len(places[0])), places), (len(times), self.slots))[self.time]
        self.leave.data[self.leave.indices >= chained] = self.remaining

    def blocks(self, table: Floats) -> Iterator[Floats]:
        """Views of a table with a row for each slot, in shapes (length, chains, ...). Anchors come first."""
        at = 0
        for length, count in self._chains:
            yield table[at : (at := at + length * count)].reshape(length, count, *table.shape[1:])

    def highest(self, values: Floats) -> tuple[Floats, Floats]:
        """Of the rows that reach each slot, and of those at risk at each event."""
        table = _row_maxima(self.enter, values)
        for block in self.blocks(table):
            np.maximum.accumulate(block[::-1], axis=0, out=block[::-1])
        return table, _row_maxima(self.leave, table)


def _row_maxima(matrix: Matrix, values: Floats) -> Floats:
    maxima = np.full(matrix.shape[0], _LOWEST)
    np.maximum.at(maxima, matrix.tocoo().row, values[matrix.indices])
    return maxima


def _pieces(low: Indices, high: Indices, first: Indices) -> tuple[Indices, Indices, Indices]:
    """Each piece's row, anchor and length, which is negative for one that leads back in time.

    A range that begins with its stratum is one piece. Another is cut at the multiple of the highest power of
    two, so that no time lies on more than about log₂ n chains.
    """
    bits = np.maximum(np.frexp(low ^ (high - 1))[1] - 1, 0)
    cut = np.where((low == first) | (low == high), low, (high - 1) >> bits << bits)
    later, earlier = np.flatnonzero(cut < high), np.flatnonzero(low < cut)
    rows = np.concatenate([later, earlier])
    return rows, cut[rows], np.concatenate([high[later], low[earlier]]) - cut[rows]


def _chains(anchors: Indices, lengths: Indices) -> tuple[list[tuple[int, int]], Indices, Indices, Indices]:
    """Lay the chains out in a table of slots, with those of about one length side by side in a block.

    It gives the blocks' shapes, the slot at which each piece ends, the slots in use, and their times.
    """
    chain, lengths = 2 * anchors + (lengths < 0), np.abs(lengths)
    longest = np.zeros(chain.max(initial=0) + 1, np.intp)
    np.maximum.at(longest, chain, lengths)
    sizes, shapes, at = np.frexp(longest)[1], [], 0
    first, stride = np.zeros((2, len(longest)), np.intp)
    for size in np.unique(sizes[longest > 0]):
        alike = np.flatnonzero(sizes == size)
        shapes.append((int(longest[alike].max()), len(alike)))
        first[alike], stride[alike] = at + np.arange(len(alike)), len(alike)
        at += shapes[-1][0] * len(alike)
    owner = np.repeat(np.arange(len(longest)), longest)
    step = np.arange(len(owner)) - _before(longest)[owner]
    times = owner // 2 + np.where(owner % 2, -1 - step, step)
    return shapes, first[chain] + (lengths - 1) * stride[chain], first[owner] + step * stride[owner], times


def _before(counts: Indices | Flags) -> Indices:
    """Running totals that begin with zero."""
    return np.concatenate([[0], np.cumsum(counts)])
