"""The root's part: from pooled gradients to a certificate, and to the points worth evaluating next.

The anchor is the best point so far. The next points are an extrapolation from it and the root's latest
iterates. Nothing is trusted until the agents have summed their losses there, which is the guard: a bad
extrapolation is dropped, and the iteration runs on untouched until the anchor has made real progress.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from dnadmm.base.arrays import Floats, length
from dnadmm.solver.method.certificate import BALANCED, Certificate, Sample, Samples
from dnadmm.solver.method.measuring import Measured, Sharing
from dnadmm.solver.method.problem import Problem
from dnadmm.solver.method.quadratic import Quadratic
from dnadmm.solver.method.secants import Secants
from dnadmm.solver.method.working_set import WorkingSet
from dnadmm.solver.penalties import Penalty

OVERFLOW = 1e300  # a site reports this loss, and no gradient, where its own is larger

_CLOSE = 1e-4  # a relative distance
_ACCURACY = 1e-6  # of the extrapolation's step, unless its model is exact
_STIFFEST = 1e5  # a coordinate's curvature in the certificate, over the least
_RESTART_GAIN = 10  # in the residual, between two restarts
_NEWTON_GAIN = 10  # in the residual, without which a step's Hessian is summed again
_NEWTON_REACH = 10  # times √tol: a Hessian from so near ends a fit as soon as a new one would
_STEP_SLACK = 100  # of the extrapolation's step, which estimates the error, over the tolerance
_IMBALANCE_SLACK = 1e5  # over a tolerance that is looser than usual
_PATIENCE = 10  # checks that gain nothing, after which the certificate stands alone


@dataclass(frozen=True)
class Decision:
    checked: Samples  # kept by every agent, so that a new root can learn the secants again
    anchor: Sample
    metric: Floats
    objective: float
    residual: float
    certified: bool
    restart: bool  # whether the iteration starts again from the anchor
    points: Floats  # to evaluate next, shape (m, p)
    request: bytes = b""  # what to sum of the Hessian at the first of those, or at `onward`. From revision 1
    onward: Floats | None = None  # with a certificate on a path: where the next fit begins. Likewise


class Search:
    """One for each loss. What it learns of the curvature serves every penalty on a path."""

    def __init__(self, problem: Problem, extrapolate: bool, sharing: Sharing) -> None:
        self._extrapolate, self._secants = extrapolate, Secants(problem.size, problem.loss.quadratic)
        self.hessian, self._requests = (
            WorkingSet(problem.size, sharing.most),
            sharing.most and sharing.directed,
        )
        self._last_curvature = 0.0
        self._predicted: Floats | None = None  # by the model, for the latest `onward`
        self._metric = self._least_metric = np.zeros(0)

    def begin(
        self,
        problem: Problem,
        tol: float,
        earlier: Sequence[Decision],
        known: Sample | None,
        following: Penalty | None,
    ) -> None:
        """Begin a fit, or pick one up from the decisions that an earlier epoch made on it.

        On a path, `known` is where the fit before ended, and `following` is the next one's penalty.
        """
        self._problem, self._tol, self._anchor, self._following = problem, tol, known, following
        self._most_imbalance = min(max(BALANCED, _IMBALANCE_SLACK * tol), 0.1)
        self._damping, self._restart_below, self._doubts = 0.0, math.inf, 0
        # Along a path, a Hessian for each penalty is enough while its steps gain.
        self._carried, self._reach = known, math.inf if known else _NEWTON_REACH * math.sqrt(tol)
        self._last_curvature *= known is not None
        for decision in earlier:
            others = [*decision.checked, *filter(None, [self._anchor])]
            self._secants.learn(decision.anchor, others, decision.metric)
            self._anchor, self._restart_below = decision.anchor, decision.residual / _RESTART_GAIN

    def decide(self, samples: Samples, curvature: Measured, iterates: list[Floats]) -> Decision:
        """`curvature` is at the first sample."""
        problem, earlier = self._problem, self._anchor
        improved = self._measure(next(iter(samples)), curvature)
        if not problem.loss.quadratic:  # a quadratic's failed step is corrected by its own secant
            self._damp(improved)

        samples = samples[samples.losses < OVERFLOW]
        known = [*filter(None, [earlier]), *samples]
        if not known:
            raise FloatingPointError("the loss overflows at the starting point")
        # One wild row can make a coordinate so stiff that any gradient there would look like nothing.
        metric = np.minimum(self._metric, _STIFFEST * self._metric.min())
        certificates = [Certificate.of(at, metric, problem) for at in known]
        best = reduce(self._better, certificates)
        self._anchor = anchor = best.sample
        if self.hessian.serves and self._requests:
            samples = samples[:0]  # a new root sums the Hessian again, and has no use for secants
        elif self._extrapolate and not self.hessian.serves:
            self._secants.learn(anchor, known, self._metric)

        model = self._model()
        ahead = [self._look_ahead(model, best)] if model else []
        certified = self._holds(best) and self._convinced(best, ahead, earlier)
        if best.residual <= self._tol and not best.settled:
            ahead.append(best.stepped)
        restart = self._restarts(best.residual, has_iterated=bool(iterates))
        points = np.reshape([] if certified else [*ahead, *iterates] or [anchor.point], (-1, problem.size))
        figures = best.objective, best.residual
        decision = Decision(samples, anchor, self._metric, *figures, certified, restart, points)
        if not certified:
            gained = _NEWTON_GAIN * best.residual < certificates[0].residual
            opened = (
                improved and earlier is not None and earlier is self._carried
            )  # so no step has been judged
            reach = self._reach if gained or opened else 0.0
            return replace(decision, request=self._request(problem, anchor, points[0], reach))
        if not (model and self._following):
            return decision
        following = replace(problem, penalty=self._following)
        onward = self._onward(model, following, anchor)
        return replace(decision, request=self._request(following, anchor, onward, 0.0), onward=onward)

    def _measure(self, first: Sample, curvature: Measured) -> bool:
        """Learn the curvature, unless it is from a worse point than the anchor. False if it is worse."""
        earlier, quadratic = self._anchor, self._problem.loss.quadratic
        if unmeasured := not self._metric.size:
            self._adopt(curvature, first)
        improved = earlier is None or self._rise(earlier, first) <= 0
        if (improved or (quadratic and first.loss < OVERFLOW)) and not unmeasured:
            self._adopt(curvature, first)
            if earlier and self.hessian.serves and not (len(curvature.rows) or quadratic):
                self.hessian.correct(earlier, first, self._metric)
        return improved

    def _request(self, problem: Problem, anchor: Sample, x: Floats, reach: float) -> bytes:
        return self.hessian.request(problem, anchor, x, self._metric, reach) if self._requests else b""

    def _onward(self, model: Quadratic, following: Problem, anchor: Sample) -> Floats:
        """The model's minimum under the next penalty. Newton's step errs by about what it did last time."""
        before, lasso = self._predicted, following.lasso
        self._predicted = x = model.minimise(anchor, following.penalty, 0.0, _ACCURACY, following.wide)
        if (
            before is None
            or not (lasso and self._carried and self.hessian.serves)
            or following.loss.quadratic
        ):
            return x
        _, low, high = lasso.piece(x, anchor.gradient)
        return np.where(
            lasso.holds(x) | lasso.holds(before), x, np.clip(x + anchor.point - before, low, high)
        )

    def _damp(self, improved: bool) -> None:
        """Levenberg's rule. A first failure cuts the step to a quarter."""
        stiffer = min(4 * self._damping + 3 * self._last_curvature, 1e12)
        self._damping = self._damping / 8 if improved else stiffer

    def _adopt(self, curvature: Measured, at: Sample) -> None:
        columns, rows, diagonal = curvature.columns, curvature.rows, curvature.diagonal
        if at.loss < OVERFLOW:
            self.hessian.take(curvature, at.point)
        if len(rows) == len(columns) > 0:  # a whole block is newer than any diagonal
            if diagonal is None:
                diagonal = self._metric if self._metric.size else np.zeros(len(at.point))
            diagonal = diagonal.copy()
            diagonal[columns] = rows.diagonal()
        if diagonal is None:
            return
        if self._problem.isotropic:
            diagonal = np.full_like(diagonal, diagonal.mean())
        if not self._least_metric.size:  # no loss depends on a constant column, so any metric will do there
            self._least_metric = np.where(diagonal > 0, 1e-6 * diagonal, diagonal.max() or 1.0)
        self._metric = np.maximum(diagonal, self._least_metric)

    def _rise(self, start: Sample, end: Sample) -> float:
        """The change in the objective, or zero if it is within rounding.

        Between close points the losses cancel, but the trapezoid rule on the gradients is still precise.
        """
        problem, metric, step = self._problem, self._metric, end.point - start.point
        if end.loss >= OVERFLOW:
            return math.inf
        before = problem.penalty.value(start.point)
        if problem.estimate_rise:
            rise = problem.estimate_rise(start.point, end.point, 1 / metric[0])
        else:
            rise = problem.penalty.value(end.point) - before
        rounding = 1e-15 * abs(before) + 4 * start.rounding(metric) * length(step)
        if problem.loss.quadratic or length(step) < _CLOSE * length(start.point):
            rise += float((start.gradient + end.gradient) @ step) / 2
        else:
            rise, rounding = rise + end.loss - start.loss, rounding + 1e-13 * abs(start.loss)
        return rise if abs(rise) > rounding else 0.0

    def _better(self, old: Certificate, new: Certificate) -> Certificate:
        """The lower objective. Near the optimum objectives tie, and the certificate tells points apart."""
        if self._holds(old) != self._holds(new):
            return old if self._holds(old) else new
        rise = self._rise(old.sample, new.sample) or new.residual - old.residual
        return new if rise < 0 else old

    def _holds(self, certificate: Certificate) -> bool:
        """A weak penalty hardly moves a step, so where it alone holds x it must be seen to balance f."""
        balanced = not self._problem.wide or certificate.imbalance <= self._most_imbalance
        return certificate.residual <= self._tol and certificate.settled and balanced

    def _model(self) -> Quadratic | None:
        if not self._extrapolate:
            return None
        return (
            self.hessian.model(self._metric) if self.hessian.serves else self._secants.quadratic(self._metric)
        )

    def _look_ahead(self, model: Quadratic, best: Certificate) -> Floats:
        accuracy = 1e-11 if self.hessian.serves and self._problem.loss.quadratic else _ACCURACY
        damping = 0.0 if self._holds(best) and not self._doubts else self._damping
        point = model.minimise(best.sample, self._problem.penalty, damping, accuracy, self._problem.wide)
        self._last_curvature = model.along(point - best.sample.point)
        return point

    def _convinced(self, best: Certificate, ahead: list[Floats], earlier: Sample | None) -> bool:
        """Where the loss is nearly flat, a small residual can hide a large error. The next step shows it."""
        point = best.sample.point
        self._doubts += not (earlier and self._rise(earlier, best.sample) < 0)
        step = self._problem.relative(ahead[0] - point, point) if ahead else 0.0
        blind = self.hessian.serves and self.hessian.lacks(self._problem, best.sample)
        return (step <= _STEP_SLACK * self._tol and not blind) or self._doubts > _PATIENCE

    def _restarts(self, residual: float, has_iterated: bool) -> bool:
        """Either restarts keep coming and the residual tends to zero, or they end and DN-ADMM converges."""
        due = self._extrapolate and residual < self._restart_below
        if due and (has_iterated or self._restart_below == math.inf):
            self._restart_below = residual / _RESTART_GAIN
            return True
        return False
