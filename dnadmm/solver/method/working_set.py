"""The root's pooled Hessian, on the columns that may matter, and what it asks the next check for.

Under a lasso those are the coefficients that are not zero and the ones nearest to leaving zero. Under any
other penalty they are all. Whatever they are, it is the full gradient that certifies a fit.
"""

import numpy as np

from dnadmm.base.arrays import Flags, Floats, Indices, length
from dnadmm.solver.method.active_set import strongest
from dnadmm.solver.method.certificate import Sample
from dnadmm.solver.method.measuring import KNOWN, OUTSIDE, WANTED, PooledCurvature
from dnadmm.solver.method.problem import Problem
from dnadmm.solver.method.quadratic import QuadraticModel

_MAX_DISAGREEMENT = 2  # the factor between a secant's curvature and that of the Hessian which it corrects
_SIGNAL_TO_NOISE = 1e4  # the least ratio of a secant's change in gradient to its rounding
_SPARE_COLUMNS = 30  # asked for beyond those that the gradient calls for
_GROWTH_LIMIT = 100  # the most columns that the gradient may call for at once. A larger set may double


class WorkingSet:
    """The block of the pooled Hessian on at most `most` of the `size` columns."""

    def __init__(self, size: int, most: int) -> None:
        self.in_use = most > 0  # whether the model comes from here, as it does unless too many columns matter
        self._most = most
        self._summed_at = np.zeros(size)
        self._columns = np.zeros(0, np.intp)  # in ascending order
        self._known = np.zeros(size, bool)  # the same columns, as flags
        self._entries = np.zeros((0, 0))
        self._cached_model: tuple[Floats, QuadraticModel] | None = None  # with the metric it was made for

    def take(self, curvature: PooledCurvature, x: Floats) -> None:
        """Take rows that were summed at x. They extend the block, or replace it if they are a whole one."""
        columns, rows = curvature.columns, curvature.rows
        if not len(rows):
            return
        known = len(columns) - len(rows)
        entries = np.block([[self._entries, rows[:, :known].T], [rows]]) if known else rows
        order = np.argsort(columns)
        self._columns = columns[order]
        self._known = np.isin(np.arange(len(x)), columns)
        self._entries = entries.take(order, 0).take(order, 1)
        self._summed_at = x
        self._cached_model = None
        self.in_use = True

    def correct(self, start: Sample, end: Sample, metric: Floats) -> None:
        """Update an old Hessian by BFGS to meet a step's secant, unless that is noise or disagrees widely."""
        step = (end.point - start.point)[self._columns]
        change = (end.gradient - start.gradient)[self._columns]
        expected_change = self._entries @ step
        found = float(step @ change)
        expected = float(step @ expected_change)
        above_noise = length(change) > _SIGNAL_TO_NOISE * (start.rounding(metric) + end.rounding(metric))
        if above_noise and expected / _MAX_DISAGREEMENT < found < expected * _MAX_DISAGREEMENT:
            self._entries = (
                self._entries
                + np.outer(change / found, change)
                - np.outer(expected_change / expected, expected_change)
            )
            self._cached_model = None

    def model(self, metric: Floats) -> QuadraticModel:
        """Return the quadratic model that has this Hessian, scaled by the metric."""
        if not self._cached_model or self._cached_model[0] is not metric:
            self._cached_model = metric, QuadraticModel.of(self._entries, metric, self._columns)
        return self._cached_model[1]

    def on(self, columns: Indices) -> Floats | None:
        """Return a copy of the Hessian's block on these columns, or None if any is outside the set."""
        if not self._known[columns].all():
            return None
        places = np.searchsorted(self._columns, columns)
        return self._entries[np.ix_(places, places)]

    def lacks(self, problem: Problem, at: Sample) -> bool:
        """Return whether a coefficient outside the set is free at this point, or is being pulled free."""
        lasso = problem.lasso
        if not lasso:
            return not self._known.all()
        moves = ~lasso.holds(at.point) | (lasso.pull(at.point, at.gradient) > 0)
        return bool((moves & ~self._known).any())

    def request(self, problem: Problem, anchor: Sample, x: Floats, metric: Floats, reach: float) -> bytes:
        """Say which rows a check at x should sum. If too many are needed, give up the block and ask for none.

        A quadratic's rows never go stale. Others do once x has moved by `reach`, a relative distance.
        """
        known, quadratic = self._known, problem.loss.quadratic
        is_fresh = not quadratic and problem.relative(x - self._summed_at, x) < reach
        if is_fresh and not self.lacks(problem, anchor):
            return _encode_request(known, known)
        needed = self._needed_columns(problem, anchor, x, metric)
        if quadratic and (needed | known).sum() <= self._most:
            return _encode_request(needed | known, known)
        nothing = np.zeros_like(known)
        if needed.sum() > self._most:
            self._give_up()
            return _encode_request(nothing, nothing)
        return _encode_request(needed, nothing)

    def _give_up(self) -> None:
        """Forget the block, so that the model comes from secants until rows are summed again."""
        self.in_use = False
        self._columns = self._columns[:0]
        self._known = np.zeros_like(self._known)
        self._entries = np.zeros((0, 0))
        self._cached_model = None

    def _needed_columns(self, problem: Problem, anchor: Sample, x: Floats, metric: Floats) -> Flags:
        """Choose the coefficients that are free at x or the anchor, and those nearest to being freed."""
        lasso = problem.lasso
        if not lasso:
            return np.ones(len(x), bool)
        needed = problem.in_any_block(~(lasso.holds(x) & lasso.holds(anchor.point)))
        pull = np.where(needed, -np.inf, lasso.pull(anchor.point, anchor.gradient) / np.sqrt(metric))
        free = int(needed.sum())
        pulled = int((pull > 0).sum())
        more = _SPARE_COLUMNS + min(2 * pulled, max(free, _GROWTH_LIMIT))
        if len(x) > self._most:  # each one more may bring its column in every block
            more = min(more, max((self._most - free) // problem.blocks, 1))
        needed[strongest(pull, more)] = True
        return problem.in_any_block(needed)


def _encode_request(working_set: Flags, known: Flags) -> bytes:
    marks = np.full(len(known), OUTSIDE, np.uint8)
    marks[working_set] = WANTED
    marks[known] = KNOWN
    return marks.tobytes()
