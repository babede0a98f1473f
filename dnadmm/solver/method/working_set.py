"""The root's pooled Hessian, on the columns that may matter, and what it asks the next check for.

Under a lasso those are the coefficients that are not zero and the ones nearest to leaving zero. Under any
other penalty they are all. Whatever they are, it is the full gradient that certifies a fit.
"""

import numpy as np

from dnadmm.base.arrays import Flags, Floats, Indices, length
from dnadmm.solver.method.active_set import largest
from dnadmm.solver.method.certificate import Sample
from dnadmm.solver.method.measuring import KNOWN, OUTSIDE, WANTED, Measured
from dnadmm.solver.method.problem import Problem
from dnadmm.solver.method.quadratic import Quadratic

_SURPRISE, _SIGNAL_TO_NOISE = 2, 1e4  # of a secant
_SPARE = 30  # columns beyond those that the gradient calls for
_LEAST_GROWTH = 100  # of those that it calls for. A larger set may double


class WorkingSet:
    def __init__(self, size: int, most: int) -> None:
        self._most, self._at = most, np.zeros(size)
        self._columns, self._entries = np.zeros(0, np.intp), np.zeros((0, 0))
        self._held = np.zeros(size, bool)
        self._model: tuple[Floats, Quadratic] | None = None
        self.serves = most > 0  # unless the columns that matter are too many

    def take(self, measured: Measured, x: Floats) -> None:
        """New rows, which extend those that are held or replace them all."""
        columns, rows = measured.columns, measured.rows
        if not len(rows):
            return
        if known := len(columns) - len(rows):
            rows = np.block([[self._entries, rows[:, :known].T], [rows]])
        order = np.argsort(columns)
        self._columns, self._entries, self._at = columns[order], rows.take(order, 0).take(order, 1), x
        self._held, self._model, self.serves = np.isin(np.arange(len(x)), columns), None, True

    def correct(self, start: Sample, end: Sample, metric: Floats) -> None:
        """Make a Hessian that is kept meet the latest step's secant (BFGS), unless they are far apart."""
        step, change = (
            (end.point - start.point)[self._columns],
            (end.gradient - start.gradient)[self._columns],
        )
        expected = self._entries @ step
        found, modelled = float(step @ change), float(step @ expected)
        clear = length(change) > _SIGNAL_TO_NOISE * (start.rounding(metric) + end.rounding(metric))
        if clear and modelled / _SURPRISE < found < modelled * _SURPRISE:
            self._entries = (
                self._entries + np.outer(change / found, change) - np.outer(expected / modelled, expected)
            )
            self._model = None

    def model(self, metric: Floats) -> Quadratic:
        if not self._model or self._model[0] is not metric:
            self._model = metric, Quadratic.of(self._entries, metric, self._columns)
        return self._model[1]

    def on(self, columns: Indices) -> Floats | None:
        """A copy of that block, if it is held."""
        at = np.searchsorted(self._columns, columns)
        return self._entries[np.ix_(at, at)] if self._held[columns].all() else None

    def lacks(self, problem: Problem, at: Sample) -> bool:
        """Whether a coefficient that the model cannot move is free at this point, or is pulled to be."""
        if not (lasso := problem.lasso):
            return not self._held.all()
        moves = ~lasso.holds(at.point) | (np.maximum(*lasso.pulls(at.point, at.gradient)) > 0)
        return bool((moves & ~self._held).any())

    def request(self, problem: Problem, anchor: Sample, x: Floats, metric: Floats, reach: float) -> bytes:
        """For a check at x. A Hessian that varies is stale beyond `reach`, a relative distance."""
        held, quadratic = self._held, problem.loss.quadratic
        if not quadratic and problem.relative(x - self._at, x) < reach and not self.lacks(problem, anchor):
            return _marks(held, held)
        chosen = self._chosen(problem, anchor, x, metric)
        if quadratic and (chosen | held).sum() <= self._most:
            return _marks(chosen | held, held)
        if chosen.sum() > self._most:
            chosen[:], self._held, self.serves = False, np.zeros_like(held), False
            self._columns, self._entries, self._model = self._columns[:0], np.zeros((0, 0)), None
        return _marks(chosen, np.zeros_like(held))

    def _chosen(self, problem: Problem, anchor: Sample, x: Floats, metric: Floats) -> Flags:
        if not (lasso := problem.lasso):
            return np.ones(len(x), bool)
        chosen = problem.in_any_block(~(lasso.holds(x) & lasso.holds(anchor.point)))
        pull = np.where(
            chosen, -np.inf, np.maximum(*lasso.pulls(anchor.point, anchor.gradient)) / np.sqrt(metric)
        )
        free, blocks = int(chosen.sum()), len(problem.floors)
        more = _SPARE + min(2 * int((pull > 0).sum()), max(free, _LEAST_GROWTH))
        if len(x) > self._most:
            more = min(more, max((self._most - free) // blocks, 1))
        chosen[largest(pull, more)] = True
        return problem.in_any_block(chosen)


def _marks(columns: Flags, known: Flags) -> bytes:
    return np.where(known, KNOWN, np.where(columns, WANTED, OUTSIDE)).astype(np.uint8).tobytes()
