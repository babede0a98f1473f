"""Each row's share of the risk at each event, which is its chance of being the one to fail.

With risks r and the map R of `RiskSets`, event e has the denominator D = (R·r)[e], and gives a row the share
R[e, row]·r[row] / D. That matrix is P, shape (events, rows), and it is never formed.

Where risks are too far apart for floats, each partial sum is held in units of its own largest term.
Logarithms would also have the range, but not the digits that the Hessian's cancellation needs.
"""

import numpy as np

from dnadmm.base.arrays import Floats, Matrix
from dnadmm.solver.losses.design import densify, slices
from dnadmm.solver.losses.risk_sets import RiskSets

_WIDEST = 100.0  # the widest range of log risks that share one unit
_TABLE_CELLS = 2**22  # the most slots times columns that are summed at once
_TOWARDS_PIVOT, _FROM_PIVOT = -1, 1  # the directions along a chain, as the step of a slice


class RiskShares:
    """Products with P at one set of risks. The denominators D are `sums`·exp(`log_units`)."""

    def __init__(self, sets: RiskSets, log_risks: Floats) -> None:
        self._sets = sets
        self._leave = sets.leave
        self._slot_log_units: Floats | None = None  # None while one unit serves for everything

        entries = log_risks.take(sets.enter.indices)
        self.log_units: float | Floats = entries.max(initial=-np.inf)
        if entries.min(initial=np.inf) > self.log_units - _WIDEST:
            entries -= self.log_units
        else:
            self._slot_log_units, self.log_units = sets.highest(log_risks)
            entries -= self._slot_log_units[sets.enter.tocoo().row]
            slot_to_event = self._slot_log_units[sets.leave.indices] - self.log_units[sets.leave.tocoo().row]
            self._leave = _with_entries(sets.leave, sets.leave.data * np.exp(slot_to_event))
        self._enter = _with_entries(sets.enter, np.exp(entries, out=entries))
        self.sums = self._risk_set_sums(np.ones((len(log_risks), 1)))[:, 0]

    def means(self, matrix: Matrix, factors: float | Floats = 1.0) -> Floats:
        """Return diag(factors)·P·matrix: each column's mean over each risk set, shape (events, columns)."""
        columns = matrix.shape[1]
        at_once = max(1, _TABLE_CELLS // max(self._sets.slots, 1))
        if columns <= at_once:
            means = self._risk_set_sums(matrix)
        else:
            means = np.empty((len(self.sums), columns), order="F")
            for part in slices(columns, at_once):
                means[:, part] = self._risk_set_sums(matrix[:, part])
        means *= (factors / self.sums)[:, None]
        return means

    def distribute(self, values: Floats) -> Floats:
        """Return Pᵀ·values: each event's values shared out among its rows, shape (rows, columns)."""
        table = densify(self._leave.T @ (values / self.sums[:, None]))
        return densify(self._enter.T @ self._running_sums(table, _FROM_PIVOT))

    def _risk_set_sums(self, matrix: Matrix) -> Floats:
        """Return R·diag(r)·matrix, with each event's row in its own unit."""
        table = densify(self._enter @ matrix)
        return densify(self._leave @ self._running_sums(table, _TOWARDS_PIVOT))

    def _running_sums(self, table: Floats, direction: int) -> Floats:
        """Return the running sums along each chain of a table with a row for each slot. It is overwritten."""
        table = np.ascontiguousarray(table)
        if self._slot_log_units is None:
            for block in self._sets.blocks(table):
                np.cumsum(block[::direction], axis=0, out=block[::direction])
            return table
        unit_blocks = self._sets.blocks(self._slot_log_units[:, None])
        for block, log_units in zip(self._sets.blocks(table), unit_blocks, strict=True):
            _accumulate_with_decay(block[::direction], direction * log_units[::direction])
        return table


def _accumulate_with_decay(values: Floats, levels: Floats) -> None:
    """Replace values[i] by Σ_{j ≤ i} exp(levels[i] − levels[j])·values[j], for levels that never rise.

    Each pass doubles the distance that the sums reach back, until nothing from further back would count.
    """
    reach = 1
    while (factors := np.exp(levels[reach:] - levels[:-reach])).any():
        values[reach:] += factors * values[:-reach]
        reach *= 2


def _with_entries(matrix: Matrix, entries: Floats) -> Matrix:
    """Return a sparse matrix with the same pattern and these entries."""
    return type(matrix)((entries, matrix.indices, matrix.indptr), matrix.shape)
