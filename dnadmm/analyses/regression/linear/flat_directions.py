"""Watch, at the root, for directions in which the pooled loss may be flat. This needs no extra sum.

Such a direction suggests collinear columns, which `dependence` can then examine with all the sites' rows.

With shared curvature the root has the pooled Hessian. Without, it has two lower bounds on it: a direction
that is flat for everyone is flat in the root's own rows, and no secant has seen the gradient change along it.
A secant is the step between two checked points, with the change in the pooled gradient over that step.
"""

import numpy as np
from numpy.typing import NDArray

from dnadmm.analyses.regression.linear.dependence import WEAK
from dnadmm.analyses.regression.linear.site_regression import SiteRegression
from dnadmm.base.arrays import Floats, length
from dnadmm.base.limits import MAX_PROBES, MAX_SHARED_COLUMNS
from dnadmm.solver.losses.design import Design
from dnadmm.solver.method.certificate import Sample
from dnadmm.solver.method.search import Decision
from dnadmm.solver.method.working_set import WorkingSet

# Curvatures are relative to that of one standardised column.
_COSTS_DIGITS = 1e-4  # in the pooled Hessian. A lower bound is given a tenth of this
_FLAT = 1e-10  # less than this counts as none
_NOTICEABLE_RIDGE = 1e-6  # a ridge weaker than this moves the certificate by less than its tolerance
# Without a pooled Hessian, the early look comes at this check, by when most fits have ended.
_EARLY_CHECK = 30
_MAX_SECANTS = 200
_SIGNAL_TO_NOISE = 1e8  # how far a change in the gradient must exceed its rounding to count as a secant


class FlatDirectionWatch:
    """The root calls this at each check, and it names the directions that are worth examining.

    If the fit `whitens`, and so can go on with better columns, it looks once early as well as at the end.
    Otherwise it looks only at the end, for flat directions that would leave the result arbitrary.
    """

    def __init__(self, regression: SiteRegression, whitens: bool) -> None:
        self._regression = regression
        self._whitens = whitens
        self._checks = 0
        self._secants: list[Floats] = []
        self._anchor: Sample | None = None

    def __call__(self, decision: Decision, hessian: WorkingSet | None, ending: bool) -> Floats | None:
        """Return k orthonormal directions that may be flat, shape (k, q), or None if there is no doubt.

        The result has no rows if there are too many such directions to examine.
        """
        self._checks += 1
        if hessian is None:
            self._record_secants(decision)
        early_check = _EARLY_CHECK if hessian is None else 1
        due = self._whitens and self._checks == early_check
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
        """Find the weak directions among the free columns in the pooled Hessian, or None if none is in doubt.

        A fit that whitens has its Hessian examined at the first check only.
        """
        if self._whitens and self._checks > 1:
            return None
        hessian = pooled.on(np.flatnonzero(free))
        if hessian is None:
            return None
        hessian /= hessian.diagonal().mean() or 1.0
        if self._is_curved_enough(hessian, free, _COSTS_DIGITS):
            return None
        values, vectors = np.linalg.eigh(hessian)
        return vectors[:, values < WEAK].T

    def _in_own_rows(self, free: NDArray[np.bool_]) -> Floats | None:
        """Find the weak directions among the free columns in the root's own rows.

        Return None if those rows and the secants together show enough curvature in every direction.
        """
        gram = np.zeros((free.sum(), free.sum()))
        for block, weights, sign in self._regression.weighted_blocks():
            gram += sign * Design(block.matrix[:, free], block.shift[free]).gram(weights)
        secants = np.reshape(self._secants, (-1, len(free)))[:, free]
        lower_bound = gram / self._regression.rows + secants.T @ secants / max(len(secants), 1)
        if self._is_curved_enough(lower_bound, free, _COSTS_DIGITS / 10):
            return None
        own_rows = self._regression.design.shape[0]
        values, vectors = np.linalg.eigh(gram / own_rows)
        weak: Floats = vectors[:, values < WEAK].T
        too_many = (values < _FLAT).sum() > MAX_PROBES
        return weak[:0] if too_many else weak[:MAX_PROBES]

    def _is_curved_enough(self, curvature: Floats, free: NDArray[np.bool_], least: float) -> bool:
        """Tell whether every direction has at least the `least` curvature, counting what a ridge adds.

        If the fit cannot whiten, it is enough that no direction is flat. The test is whether the matrix
        still has a Cholesky factor once that much is taken off its diagonal.
        """
        ridge = self._regression.ridge()[free]
        shift = ridge * (ridge > _NOTICEABLE_RIDGE) - (least if self._whitens else _FLAT)
        try:
            np.linalg.cholesky(curvature + np.diag(shift))
        except np.linalg.LinAlgError:
            return False
        return True

    def _record_secants(self, decision: Decision) -> None:
        """Record the secant from the previous anchor to each point that has just been checked.

        With the step s and the gradient's change y, it is kept as y/√(s·y), whose outer product the Hessian
        exceeds.
        """
        start = self._anchor
        self._anchor = decision.anchor
        if not start or len(self._secants) >= _MAX_SECANTS:
            return
        metric = decision.metric
        for end in decision.checked:
            step = end.point - start.point
            change = end.gradient - start.gradient
            if length(change) > _SIGNAL_TO_NOISE * (start.rounding(metric) + end.rounding(metric)):
                curving = max(step @ change, change @ change / metric.sum())
                self._secants.append(change / np.sqrt(curving * metric.mean()))
