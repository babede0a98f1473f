"""Each row's chance of being the one to fail, at each event.

With risks r, event e has the denominator D = (R·r)[e], and gives a row the chance R[e, row]·r[row] / D. That
matrix is P. Where risks are too far apart for floats, each partial sum is held in units of its own largest
term. Logarithms would also have the range, but not the digits that the Hessian's cancellation needs.
"""

import numpy as np

from dnadmm.base.arrays import Floats, Matrix
from dnadmm.solver.losses.design import densify
from dnadmm.solver.losses.risk_sets import RiskSets

_WIDEST = 100.0  # range of log risks that share one unit
_TABLE_CELLS = 2**22


class Chances:
    """D is `sums`·exp(`units`)."""

    def __init__(self, sets: RiskSets, log_risks: Floats) -> None:
        self._sets, self._leave, self._levels = sets, sets.leave, None
        entries = log_risks.take(sets.enter.indices)
        self.units: float | Floats = entries.max(initial=-np.inf)
        if entries.min(initial=np.inf) > self.units - _WIDEST:
            entries -= self.units
        else:
            self._levels, self.units = sets.highest(log_risks)
            entries -= self._levels[sets.enter.tocoo().row]
            falls = self._levels[sets.leave.indices] - self.units[sets.leave.tocoo().row]
            self._leave = _with_entries(sets.leave, sets.leave.data * np.exp(falls))
        self._enter = _with_entries(sets.enter, np.exp(entries, out=entries))
        self.sums = self._summed(np.ones((len(log_risks), 1)))[:, 0]

    def means(self, matrix: Matrix, factors: float | Floats = 1.0) -> Floats:
        """diag(factors)·P·matrix, a few columns at a time."""
        size, step = matrix.shape[1], max(1, _TABLE_CELLS // max(self._sets.slots, 1))
        if size <= step:
            means = self._summed(matrix)
        else:
            means = np.empty((len(self.sums), size), order="F")
            for some in (slice(start, start + step) for start in range(0, size, step)):
                means[:, some] = self._summed(matrix[:, some])
        means *= (factors / self.sums)[:, None]
        return means

    def spread(self, values: Floats) -> Floats:
        """Pᵀ·values, for a matrix of values."""
        table = densify(self._leave.T @ (values / self.sums[:, None]))
        return densify(self._enter.T @ self._along(table, 1))

    def _summed(self, matrix: Matrix) -> Floats:
        return densify(self._leave @ self._along(densify(self._enter @ matrix), -1))

    def _along(self, table: Floats, direction: int) -> Floats:
        """Running sums along each chain. They lead away from its anchor if the direction is 1."""
        blocks = self._sets.blocks(table := np.ascontiguousarray(table))
        if self._levels is None:
            for block in blocks:
                np.cumsum(block[::direction], axis=0, out=block[::direction])
            return table
        for block, levels in zip(blocks, self._sets.blocks(self._levels[:, None]), strict=True):
            block, levels, reach = block[::direction], direction * levels[::direction], 1
            while (factors := np.exp(levels[reach:] - levels[:-reach])).any():
                block[reach:] += factors * block[:-reach]
                reach *= 2
        return table


def _with_entries(matrix: Matrix, entries: Floats) -> Matrix:
    return type(matrix)((entries, matrix.indices, matrix.indptr), matrix.shape)
