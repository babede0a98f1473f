"""The root's watch for directions in which the pooled loss may be flat. It costs no sum.

With shared curvature the root has the pooled Hessian. Without, it has two lower bounds on it: a direction
that is flat for everyone is flat in the root's own rows, and no secant has seen the gradient change along it.
"""

import numpy as np
from numpy.typing import NDArray

from dnadmm.analyses.regression.linear.dependence import WEAK
from dnadmm.analyses.regression.linear.regression import Regression
from dnadmm.base.arrays import Floats, length
from dnadmm.base.limits import MAX_PROBES, MAX_SHARED_COLUMNS
from dnadmm.solver.losses.design import Design
from dnadmm.solver.method.certificate import Sample
from dnadmm.solver.method.search import Decision
from dnadmm.solver.method.working_set import WorkingSet

# Curvatures are relative to that of one standardised column.
_COSTS_DIGITS = 1e-4  # in the pooled Hessian. A lower bound is given a tenth of this
_FLAT = 1e-10
_FELT = 1e-6  # a ridge weaker than this moves the certificate by less than its tolerance
_LOOK_AT = 30  # checks, by when most fits have ended
_MOST_SECANTS = 200
_SIGNAL_TO_NOISE = 1e8


class Suspects:
    """A `Watch`. Where whitening can follow it looks early, and otherwise only for what the end rests on."""

    def __init__(self, regression: Regression, whitens: bool) -> None:
        self._regression, self._whitens = regression, whitens
        self._checks, self._secants = 0, list[Floats]()
        self._anchor: Sample | None = None

    def __call__(self, decision: Decision, hessian: WorkingSet | None, ending: bool) -> Floats | None:
        """Orthonormal directions, shape (k, q). None if there is no doubt, and no rows if too many."""
        self._checks += 1
        if hessian is None:
            self._learn(decision)
        due = self._whitens and self._checks == (_LOOK_AT if hessian is None else 1)
        if not (due or ending):
            return None
        free = self._regression.free_columns(decision.anchor.point)
        if not 1 < free.sum() <= MAX_SHARED_COLUMNS:
            return None
        if free.sum() > self._regression.rows and not self._whitens:  # then every column follows from others
            return np.zeros((0, len(free)))
        found = self._in_own_rows(free) if hessian is None else self._in_hessian(hessian, free)
        if found is None or not (len(found) or ending):
            return None
        directions = np.zeros((len(found), len(free)))
        directions[:, free] = found
        return directions

    def _in_hessian(self, pooled: WorkingSet, free: NDArray[np.bool_]) -> Floats | None:
        if (self._whitens and self._checks > 1) or (hessian := pooled.on(np.flatnonzero(free))) is None:
            return None
        hessian /= hessian.diagonal().mean() or 1.0
        if self._exceeds(hessian, free, _COSTS_DIGITS):
            return None
        values, vectors = np.linalg.eigh(hessian)
        return vectors[:, values < WEAK].T

    def _in_own_rows(self, free: NDArray[np.bool_]) -> Floats | None:
        design = self._regression.design
        rows, gram = design.shape[0], np.zeros((free.sum(), free.sum()))
        for block, weights, sign in self._regression.weighted_blocks():
            gram += sign * Design(block.matrix[:, free], block.shift[free]).gram(weights)
        secants = np.reshape(self._secants, (-1, len(free)))[:, free]
        bound = gram / self._regression.rows + secants.T @ secants / max(len(secants), 1)
        if self._exceeds(bound, free, _COSTS_DIGITS / 10):
            return None
        values, vectors = np.linalg.eigh(gram / rows)
        too_many = (values < _FLAT).sum() > MAX_PROBES
        return vectors[:, values < WEAK].T[: 0 if too_many else MAX_PROBES]

    def _exceeds(self, curvature: Floats, free: NDArray[np.bool_], least: float) -> bool:
        """Whether every direction has at least this much, counting what a ridge adds."""
        ridge = self._regression.ridge()[free]
        shift = ridge * (ridge > _FELT) - (least if self._whitens else _FLAT)
        try:
            np.linalg.cholesky(curvature + np.diag(shift))
        except np.linalg.LinAlgError:
            return False
        return True

    def _learn(self, decision: Decision) -> None:
        """Keep each secant as the y/√(s·y) whose outer product the Hessian exceeds."""
        start, self._anchor, metric = self._anchor, decision.anchor, decision.metric
        if not start or len(self._secants) >= _MOST_SECANTS:
            return
        for end in decision.checked:
            step, change = end.point - start.point, end.gradient - start.gradient
            if length(change) > _SIGNAL_TO_NOISE * (start.rounding(metric) + end.rounding(metric)):
                curving = max(step @ change, change @ change / metric.sum())
                self._secants.append(change / np.sqrt(curving * metric.mean()))
