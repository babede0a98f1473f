"""Who is at risk at each event, as a linear map that never subtracts.

Number the distinct times of events from 0. A row is at risk over a range of them, and a sum over each risk
set is wanted. The usual difference of two running sums loses every digit once a row of great risk has come
and gone. So the sums are arranged as follows.

Each range is cut into at most two *pieces*, which lead forwards or back from a *pivot*, a time that many
ranges share. The times that lead one way from one pivot are a *chain*, and a table has a *slot* for each time
of each chain. A row's value enters the slot at the far end of each of its pieces. A running sum towards the
pivot then carries it to every time in the piece, and a time's total is the sum of its few slots.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dnadmm.base.arrays import Flags, Floats, Indices, Matrix

_SAME_TIME = float(np.sqrt(np.finfo(float).eps))  # R's `timefix`
_LOWEST = -1e300  # the maximum of no values


def ranks(values: Floats, tolerance: float) -> Indices:
    """Rank values from 0. Neighbours tie within the tolerance, absolutely or relative to the mean size."""
    distinct, places = np.unique(values, return_inverse=True)
    mean_size = np.abs(distinct).sum() / max(len(distinct), 1)
    apart = np.diff(distinct) > tolerance * max(1.0, mean_size)
    return _totals_before(apart)[places]


@dataclass(frozen=True)
class SurvivalTimes:
    """Each row is at risk in (start, stop], on an integer clock that runs through the strata in turn."""

    origin: Indices  # when the row's stratum begins
    start: Indices
    stop: Indices
    event: Flags  # whether the row fails at its stop

    @classmethod
    def of(
        cls, stop: Floats, event: Floats, start: Floats | None = None, strata: Floats | None = None
    ) -> "SurvivalTimes":
        """Put the rows' times on that clock. Without `start`, each row is at risk from its origin."""
        given = stop if start is None else np.concatenate([stop, start])
        ranked = ranks(given, _SAME_TIME) + 1
        # The three rows are the stops, the starts and the origins. Any that are not given are zero.
        times = np.pad(ranked, (0, 3 * len(stop) - len(ranked))).reshape(3, -1)
        if strata is not None:
            stratum = np.unique(strata, return_inverse=True)[1]
            times += stratum * (times.max(initial=0) + 1)
            times = np.unique(times.ravel(), return_inverse=True)[1].reshape(3, -1)  # closes the gaps
        return cls(origin=times[2], start=times[1], stop=times[0], event=event > 0)

    def of_rows(self, rows: Indices) -> "SurvivalTimes":
        """Return the times of these rows, in this order."""
        return SurvivalTimes(self.origin[rows], self.start[rows], self.stop[rows], self.event[rows])


class RiskSets:
    """The map R, shape (events, rows), of the rows that are `present`.

    R is 1 where a row is at risk. For the j-th of d events at one time, counting from 0, Efron's rule makes
    it 1 − j/d for those d rows. It is the product of `enter`, from rows to slots, of running sums along each
    chain towards its pivot, and of `leave`, from slots to events.
    """

    def __init__(self, survival: SurvivalTimes, present: Flags) -> None:
        fails = survival.event & present
        failed = np.flatnonzero(fails)
        events_at = np.bincount(survival.stop[failed], minlength=survival.stop.max(initial=0) + 1)
        times_passed = np.cumsum(np.sign(events_at))  # the event times up to each tick of the clock

        self.ties = events_at[events_at > 0]  # d, for each time
        # For each event, in order of time: its row, its time, and 1 − j/d.
        self.events = failed[np.argsort(survival.stop[failed], kind="stable")]
        self.time = np.repeat(np.arange(len(self.ties)), self.ties)
        self.remaining = (np.cumsum(self.ties)[self.time] - np.arange(len(failed))) / self.ties[self.time]
        # A row outlasts the events at the times from `low` to before `high`.
        self.low = times_passed[survival.start]
        self.high = np.where(present, np.maximum(times_passed[survival.stop] - fails, self.low), self.low)

        piece_rows, pivots, lengths = _pieces(self.low, self.high, times_passed[survival.origin])
        chains = _lay_out_chains(pivots, lengths)
        self._block_shapes = chains.block_shapes
        # After the chains' slots, each time has one more, for the rows that fail then.
        chain_slots = sum(length * count for length, count in chains.block_shapes)
        times = np.arange(len(self.ties))
        self.slots = chain_slots + len(times)
        self.enter = _ones_at(
            rows=np.concatenate([chains.piece_ends, chain_slots + self.time]),
            columns=np.concatenate([piece_rows, self.events]),
            shape=(self.slots, len(present)),
        )
        slots_by_time = _ones_at(
            rows=np.concatenate([chains.slot_times, times]),
            columns=np.concatenate([chains.used_slots, chain_slots + times]),
            shape=(len(times), self.slots),
        )
        self.leave = slots_by_time[self.time]
        self.leave.data[self.leave.indices >= chain_slots] = self.remaining

    def blocks(self, table: Floats) -> Iterator[Floats]:
        """Yield views of a table with a row for each slot, in shapes (length, chains, ...), pivots first."""
        start = 0
        for length, count in self._block_shapes:
            end = start + length * count
            yield table[start:end].reshape(length, count, *table.shape[1:])
            start = end

    def highest(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the highest value of the rows that reach each slot, and of those at risk at each event."""
        table = _row_maxima(self.enter, values)
        for block in self.blocks(table):
            np.maximum.accumulate(block[::-1], axis=0, out=block[::-1])
        return table, _row_maxima(self.leave, table)


def _ones_at(rows: Indices, columns: Indices, shape: tuple[int, int]) -> Matrix:
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(rows)), (rows, columns)), shape)


def _row_maxima(matrix: Matrix, values: Floats) -> Floats:
    """Return for each row of a sparse matrix the highest of the values at whose columns it has entries."""
    maxima = np.full(matrix.shape[0], _LOWEST)
    np.maximum.at(maxima, matrix.tocoo().row, values[matrix.indices])
    return maxima


def _pieces(low: Indices, high: Indices, stratum_start: Indices) -> tuple[Indices, Indices, Indices]:
    """Cut the ranges [low, high), and return each piece's row, pivot and length.

    The length is negative for a piece that leads back in time. A range that begins with its stratum is one
    piece. Another is cut at the multiple of the highest power of two, so that no time lies on more than about
    log₂ n chains.
    """
    last = high - 1
    highest_differing_bit = np.maximum(np.frexp(low ^ last)[1] - 1, 0)
    roundest = last >> highest_differing_bit << highest_differing_bit
    cut = np.where((low == stratum_start) | (low == high), low, roundest)
    forwards = np.flatnonzero(cut < high)
    backwards = np.flatnonzero(low < cut)
    rows = np.concatenate([forwards, backwards])
    return rows, cut[rows], np.concatenate([high[forwards], low[backwards]]) - cut[rows]


class _Chains(NamedTuple):
    """Where the chains lie in the table of slots."""

    block_shapes: list[tuple[int, int]]  # each block's length, and its number of chains
    piece_ends: Indices  # the slot at the far end of each piece
    used_slots: Indices  # the others pad a chain to the length of its block
    slot_times: Indices  # the time of each used slot


def _lay_out_chains(pivots: Indices, lengths: Indices) -> _Chains:
    """Lay out the chains of these pieces, with those of about one length side by side in a block."""
    piece_chain = 2 * pivots + (lengths < 0)  # a pivot's forward chain is even, and its backward one odd
    lengths = np.abs(lengths)
    chain_lengths = np.zeros(piece_chain.max(initial=0) + 1, np.intp)
    np.maximum.at(chain_lengths, piece_chain, lengths)

    # The slot that is n times along a chain is first + n·stride.
    first, stride = np.zeros((2, len(chain_lengths)), np.intp)
    bit_lengths = np.frexp(chain_lengths)[1]
    block_shapes = []
    block_start = 0
    for bit_length in np.unique(bit_lengths[chain_lengths > 0]):
        members = np.flatnonzero(bit_lengths == bit_length)
        block_length = int(chain_lengths[members].max())
        block_shapes.append((block_length, len(members)))
        first[members] = block_start + np.arange(len(members))
        stride[members] = len(members)
        block_start += block_length * len(members)

    slot_chain = np.repeat(np.arange(len(chain_lengths)), chain_lengths)
    along = np.arange(len(slot_chain)) - _totals_before(chain_lengths)[slot_chain]
    return _Chains(
        block_shapes=block_shapes,
        piece_ends=first[piece_chain] + (lengths - 1) * stride[piece_chain],
        used_slots=first[slot_chain] + along * stride[slot_chain],
        slot_times=slot_chain // 2 + np.where(slot_chain % 2, -1 - along, along),
    )


def _totals_before(counts: Indices | Flags) -> Indices:
    """Return the running totals, with a zero in front."""
    return np.concatenate([[0], np.cumsum(counts)])
