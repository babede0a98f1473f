"""The root's part: from pooled gradients to a certificate, and to the points worth evaluating next.

After each check the root does four things.

1. It makes the best point so far the anchor.
2. It updates its quadratic model of the pooled loss, from the summed Hessian if there is one and otherwise
   from secants. The minimum of that model plus the penalty is the *extrapolation*.
3. It certifies the anchor if the residual there is within the tolerance and the extrapolation is close by.
4. Otherwise it names the next check's points: the extrapolation, and its own latest iterates.

Nothing is trusted until the agents have summed their losses there, which is the guard: a bad extrapolation is
dropped, and the iteration runs on untouched until the anchor has made real progress.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from dnadmm.base.arrays import Floats, length
from dnadmm.solver.method.certificate import BALANCED, Certificate, Sample, Samples
from dnadmm.solver.method.measuring import CurvatureSharing, PooledCurvature
from dnadmm.solver.method.problem import Problem
from dnadmm.solver.method.quadratic import QuadraticModel
from dnadmm.solver.method.secants import Secants
from dnadmm.solver.method.working_set import WorkingSet
from dnadmm.solver.penalties import Penalty

OVERFLOW = 1e300  # a site reports this loss, and no gradient, where its own is larger

# Comparing two points
_CLOSE = 1e-4  # the relative distance under which their losses cancel
_PENALTY_ROUNDING = 1e-15  # relative
_LOSS_ROUNDING = 1e-13  # relative

# The metric
_LEAST_METRIC = 1e-6  # as a share of the first diagonal that was summed
_MAX_METRIC_RATIO = 1e5  # in the certificate: a coordinate's curvature over the least

# The extrapolation
_ACCURACY = 1e-6  # the relative accuracy of its step
_EXACT_MODEL_ACCURACY = 1e-11  # the same, where the model is the loss itself
_MAX_DAMPING = 1e12
_RESTART_GAIN = 10  # the factor by which the residual must fall between two restarts
_NEWTON_GAIN = 10  # the factor by which a step must cut the residual, or else the Hessian is summed again
_NEWTON_REACH = 10  # times √tol: a Hessian from so near ends a fit as soon as a new one would

# Certifying
_STEP_SLACK = 100  # in tolerances: how long the extrapolation's step, which estimates the error, may be
_IMBALANCE_SLACK = 1e5  # in tolerances: the imbalance allowed, where that is more than `BALANCED`
_MAX_IMBALANCE = 0.1  # however loose the tolerance
_PATIENCE = 10  # the checks that gain nothing, after which the certificate stands alone


@dataclass(frozen=True)
class Decision:
    """What the root concludes from one check of one loss, and sends to every agent."""

    checked: Samples  # kept by every agent, so that a new root can learn the secants again
    anchor: Sample
    metric: Floats  # the pooled Hessian's diagonal, kept positive
    objective: float  # at the anchor
    residual: float  # at the anchor
    certified: bool
    restart: bool  # whether the iteration starts again from the anchor
    points: Floats  # to evaluate next, shape (m, p)
    # The last two fields are set from protocol revision 1 on.
    request: bytes = b""  # what to sum of the Hessian at the first of `points`, or at `onward`
    onward: Floats | None = None  # with a certificate on a path: where the next fit begins


class Search:
    """The root's search for the optimum of one loss. What it learns of the curvature serves a whole path."""

    def __init__(self, problem: Problem, extrapolate: bool, sharing: CurvatureSharing) -> None:
        self._extrapolate = extrapolate
        self._makes_requests = sharing.by_request
        self._secants = Secants(problem.size, exact=problem.loss.quadratic)
        self.hessian = WorkingSet(problem.size, sharing.most)
        self._step_curvature = 0.0  # the model's, along the latest extrapolation
        self._predicted: Floats | None = None  # the model's minimum behind the latest `onward`
        # Both are empty until a diagonal has been summed.
        self._metric = np.zeros(0)
        self._least_metric = np.zeros(0)

    def begin(
        self,
        problem: Problem,
        tol: float,
        earlier: Sequence[Decision],
        previous_optimum: Sample | None,
        next_penalty: Penalty | None,
    ) -> None:
        """Begin a fit, or pick one up from the decisions that an earlier epoch made on it.

        On a path, `previous_optimum` is where the fit before ended, and `next_penalty` is the next fit's.
        """
        self._problem = problem
        self._tol = tol
        self._anchor = self._previous_optimum = previous_optimum
        self._next_penalty = next_penalty
        self._allowed_imbalance = min(max(BALANCED, _IMBALANCE_SLACK * tol), _MAX_IMBALANCE)
        self._damping = 0.0
        self._restart_below = math.inf  # a residual
        self._fruitless_checks = 0
        if previous_optimum:
            # Along a path, a Hessian for each penalty is enough while its steps gain.
            self._hessian_reach = math.inf
        else:
            self._hessian_reach = _NEWTON_REACH * math.sqrt(tol)
            self._step_curvature = 0.0

        for decision in earlier:
            others = [*decision.checked, self._anchor] if self._anchor else list(decision.checked)
            self._secants.learn(decision.anchor, others, decision.metric)
            self._anchor = decision.anchor
            self._restart_below = decision.residual / _RESTART_GAIN

    def decide(self, samples: Samples, curvature: PooledCurvature, iterates: list[Floats]) -> Decision:
        """Turn one check's pooled samples into a decision.

        `curvature` was summed at the first sample, which is the extrapolation if there was one. `iterates`
        are the root's own since the last decision, newest first.
        """
        problem, old_anchor = self._problem, self._anchor
        improved = self._learn_curvature(next(iter(samples)), curvature)
        if not problem.loss.quadratic:  # a quadratic's failed step is corrected by its own secant
            self._update_damping(improved)

        samples = samples[samples.losses < OVERFLOW]
        candidates = [old_anchor, *samples] if old_anchor else list(samples)
        certificates = self._certificates(candidates)
        best = reduce(self._better, certificates)
        anchor = self._anchor = best.sample
        if self.hessian.in_use and self._makes_requests:
            samples = samples[:0]  # a new root sums the Hessian again, and has no use for secants
        elif self._extrapolate and not self.hessian.in_use:
            self._secants.learn(anchor, candidates, self._metric)

        model = self._model()
        extrapolation = self._extrapolation(model, best) if model else None
        certified = self._passes(best) and self._confirm(best, extrapolation, old_anchor)
        restart = self._restarts(best.residual, has_iterated=bool(iterates))
        points = [] if certified else self._next_points(best, extrapolation, iterates)
        decision = Decision(
            checked=samples,
            anchor=anchor,
            metric=self._metric,
            objective=best.objective,
            residual=best.residual,
            certified=certified,
            restart=restart,
            points=np.reshape(points, (-1, problem.size)),
        )
        if certified:
            return self._with_next_fit(decision, model)

        # The Hessian is kept after a step that gained enough, or if this check only opened a fit on a path.
        gained = _NEWTON_GAIN * best.residual < certificates[0].residual
        only_opened = improved and old_anchor is not None and old_anchor is self._previous_optimum
        reach = self._hessian_reach if gained or only_opened else 0.0
        return replace(decision, request=self._request(problem, anchor, decision.points[0], reach))

    # Learning the curvature

    def _learn_curvature(self, first: Sample, curvature: PooledCurvature) -> bool:
        """Return whether a check's first sample is no worse than the anchor, and if so adopt its curvature.

        The first curvature of all is adopted in any case, and so is a quadratic's, which never varies.
        """
        anchor, quadratic = self._anchor, self._problem.loss.quadratic
        had_metric = self._metric.size > 0
        if not had_metric:  # comparing two points needs a metric
            self._adopt(curvature, first)
        improved = anchor is None or self._rise(anchor, first) <= 0
        if had_metric and (improved or (quadratic and first.loss < OVERFLOW)):
            self._adopt(curvature, first)
            hessian_is_old = not (len(curvature.rows) or quadratic)
            if anchor and self.hessian.in_use and hessian_is_old:
                self.hessian.correct(anchor, first, self._metric)
        return improved

    def _adopt(self, curvature: PooledCurvature, at: Sample) -> None:
        """Put any rows of the Hessian in the working set, and make any new diagonal the metric."""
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
            self._least_metric = np.where(diagonal > 0, _LEAST_METRIC * diagonal, diagonal.max() or 1.0)
        self._metric = np.maximum(diagonal, self._least_metric)

    def _request(self, problem: Problem, anchor: Sample, x: Floats, reach: float) -> bytes:
        """Say what a check at x should sum of the Hessian, if the root is the one to say."""
        return self.hessian.request(problem, anchor, x, self._metric, reach) if self._makes_requests else b""

    # Choosing the anchor

    def _certificates(self, candidates: list[Sample]) -> list[Certificate]:
        if not candidates:
            raise FloatingPointError("the loss overflows at the starting point")
        # One wild row can make a coordinate so stiff that any gradient there would look like nothing.
        metric = np.minimum(self._metric, _MAX_METRIC_RATIO * self._metric.min())
        return [Certificate.of(sample, metric, self._problem) for sample in candidates]

    def _better(self, old: Certificate, new: Certificate) -> Certificate:
        """Prefer a certificate that passes, then the lower objective, and then the lower residual.

        Near the optimum objectives tie, and only the residual tells points apart.
        """
        if self._passes(old) != self._passes(new):
            return old if self._passes(old) else new
        rise = self._rise(old.sample, new.sample)
        if rise == 0:
            rise = new.residual - old.residual
        return new if rise < 0 else old

    def _rise(self, start: Sample, end: Sample) -> float:
        """Return the change in the objective from `start` to `end`, or zero if it is within rounding.

        Between close points the losses cancel, but the trapezoid rule on the gradients is still precise.
        """
        if end.loss >= OVERFLOW:
            return math.inf
        problem, metric = self._problem, self._metric
        step = end.point - start.point
        start_penalty = problem.penalty.value(start.point)
        if problem.estimate_rise:
            rise = problem.estimate_rise(start.point, end.point, 1 / metric[0])
        else:
            rise = problem.penalty.value(end.point) - start_penalty
        rounding = _PENALTY_ROUNDING * abs(start_penalty) + 4 * start.rounding(metric) * length(step)
        if problem.loss.quadratic or length(step) < _CLOSE * length(start.point):
            rise += float((start.gradient + end.gradient) @ step) / 2
        else:
            rise = rise + end.loss - start.loss
            rounding += _LOSS_ROUNDING * abs(start.loss)
        return rise if abs(rise) > rounding else 0.0

    # Certifying it

    def _passes(self, certificate: Certificate) -> bool:
        """Return whether the residual is within the tolerance and the point's zeros are exact.

        A weak penalty hardly moves a step, so where it alone holds x it must also balance the gradient.
        """
        balanced = not self._problem.wide or certificate.imbalance <= self._allowed_imbalance
        return certificate.residual <= self._tol and certificate.zeros_are_exact and balanced

    def _confirm(self, best: Certificate, extrapolation: Floats | None, old_anchor: Sample | None) -> bool:
        """Return whether to believe a certificate that passes, and count this check if it gained nothing.

        Where the loss is nearly flat, a small residual can hide a large error. The extrapolation's step shows
        that error, provided that the model can move every coefficient that needs to move.
        """
        point = best.sample.point
        if not (old_anchor and self._rise(old_anchor, best.sample) < 0):
            self._fruitless_checks += 1
        step = 0.0 if extrapolation is None else self._problem.relative(extrapolation - point, point)
        lacks_columns = self.hessian.in_use and self.hessian.lacks(self._problem, best.sample)
        return (step <= _STEP_SLACK * self._tol and not lacks_columns) or self._fruitless_checks > _PATIENCE

    # Choosing what to do next

    def _model(self) -> QuadraticModel | None:
        """Return the model of the pooled loss, or None for a method that does not extrapolate."""
        if not self._extrapolate:
            return None
        if self.hessian.in_use:
            return self.hessian.model(self._metric)
        return self._secants.model(self._metric)

    def _update_damping(self, improved: bool) -> None:
        """Follow Levenberg's rule. The numbers are such that a first failure cuts the step to a quarter."""
        if improved:
            self._damping /= 8
        else:
            self._damping = min(4 * self._damping + 3 * self._step_curvature, _MAX_DAMPING)

    def _extrapolation(self, model: QuadraticModel, best: Certificate) -> Floats:
        """Return the minimum of the damped model plus the penalty, about the anchor.

        A step that is about to confirm a certificate is not damped, since it must show the whole error.
        """
        problem = self._problem
        accuracy = _EXACT_MODEL_ACCURACY if self.hessian.in_use and problem.loss.quadratic else _ACCURACY
        damping = 0.0 if self._passes(best) and not self._fruitless_checks else self._damping
        point = model.minimise(best.sample, problem.penalty, damping, accuracy, problem.wide)
        self._step_curvature = model.curvature_along(point - best.sample.point)
        return point

    def _next_points(
        self, best: Certificate, extrapolation: Floats | None, iterates: list[Floats]
    ) -> list[Floats]:
        """List the points for the next check, of which there is always at least one."""
        points = [] if extrapolation is None else [extrapolation]
        if best.residual <= self._tol and not best.zeros_are_exact:
            points.append(best.stepped)
        points += iterates
        return points or [best.sample.point]

    def _restarts(self, residual: float, has_iterated: bool) -> bool:
        """Return whether the iteration should restart from the anchor, and if so set the bar for next time.

        Either restarts keep coming and the residual tends to zero, or they end and DN-ADMM converges.
        """
        due = self._extrapolate and residual < self._restart_below
        is_first = self._restart_below == math.inf
        if due and (has_iterated or is_first):
            self._restart_below = residual / _RESTART_GAIN
            return True
        return False

    def _with_next_fit(self, decision: Decision, model: QuadraticModel | None) -> Decision:
        """On a path, add to a fit's last decision the first point of the next fit and its request."""
        if not (model and self._next_penalty):
            return decision
        next_problem = replace(self._problem, penalty=self._next_penalty)
        onward = self._predict_optimum(model, next_problem, decision.anchor)
        request = self._request(next_problem, decision.anchor, onward, reach=0.0)
        return replace(decision, request=request, onward=onward)

    def _predict_optimum(self, model: QuadraticModel, next_problem: Problem, anchor: Sample) -> Floats:
        """Return the model's minimum under the next penalty, corrected by the last prediction's error.

        Along a lasso's path, Newton's step errs by about what it did last time. The correction is made in the
        coefficients that are free both times, and takes none across a kink.
        """
        last_predicted, lasso = self._predicted, next_problem.lasso
        x = self._predicted = model.minimise(anchor, next_problem.penalty, 0.0, _ACCURACY, next_problem.wide)
        if last_predicted is None or lasso is None or self._previous_optimum is None:
            return x
        if next_problem.loss.quadratic or not self.hessian.in_use:
            return x
        _, low, high = lasso.smooth_piece(x, anchor.gradient)
        corrected = np.clip(x + anchor.point - last_predicted, low, high)
        return np.where(lasso.holds(x) | lasso.holds(last_predicted), x, corrected)
