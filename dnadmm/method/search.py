"""The root's part: from pooled gradients to a certificate, and to the points worth evaluating next.

The anchor is the best point so far. The next points are an extrapolation from it and the root's latest
iterates. Nothing is trusted until the agents have summed their losses there, which is the guard: a bad
extrapolation is dropped, and the iteration runs on untouched until the anchor has made real progress.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from dnadmm.arrays import Floats, length
from dnadmm.method.certificate import BALANCED, Certificate, Sample, Samples
from dnadmm.method.problem import Problem
from dnadmm.method.quadratic import Quadratic
from dnadmm.method.secants import Secants

OVERFLOW = 1e300  # a site reports this loss, and no gradient, where its own is larger

_CLOSE = 1e-4  # a relative distance
_ACCURACY = 1e-6  # of the extrapolation's step, unless its model is exact
_STIFFEST = 1e5  # a coordinate's curvature in the certificate, over the least
_RESTART_GAIN = 10  # in the residual, between two restarts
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


class Search:
    """One for each loss. What it learns of the curvature serves every penalty on a path."""

    def __init__(self, size: int, extrapolate: bool) -> None:
        self._extrapolate, self._secants = extrapolate, Secants(size)
        self._shared: Quadratic | None = None
        self._metric = self._least_metric = np.zeros(0)

    def begin(self, problem: Problem, tol: float, earlier: Sequence[Decision]) -> None:
        """Begin a fit, or pick one up from the decisions that an earlier epoch made on it."""
        self._problem, self._tol = problem, tol
        self._most_imbalance = min(max(BALANCED, _IMBALANCE_SLACK * tol), 0.1)
        self._anchor: Sample | None = None
        self._damping, self._last_curvature, self._restart_below, self._doubts = 0.0, 0.0, math.inf, 0
        for decision in earlier:
            others = [*decision.checked, *filter(None, [self._anchor])]
            self._secants.learn(decision.anchor, others, decision.metric)
            self._anchor, self._restart_below = decision.anchor, decision.residual / _RESTART_GAIN

    def decide(self, samples: Samples, curvature: Floats, iterates: list[Floats]) -> Decision:
        """`curvature` is the pooled Hessian at the first sample, its diagonal, or empty if unchanged."""
        problem, earlier = self._problem, self._anchor
        if curvature.size and curvature.max() >= OVERFLOW:  # under masks, the sum of the rest is not known
            curvature = np.zeros_like(curvature)
        if unmeasured := not self._metric.size:
            self._adopt(curvature)
        improved = earlier is None or self._rise(earlier, next(iter(samples))) <= 0
        if improved and curvature.size and not unmeasured:
            self._adopt(curvature)
        if not problem.loss.quadratic:  # a quadratic's failed step is corrected by its own secant
            self._damp(improved)

        samples = samples[samples.losses < OVERFLOW]
        known = [*filter(None, [earlier]), *samples]
        if not known:
            raise FloatingPointError("the loss overflows at the starting point")
        # One wild row can make a coordinate so stiff that any gradient there would look like nothing.
        metric = np.minimum(self._metric, _STIFFEST * self._metric.min())
        certificates = (Certificate.of(at, metric, problem) for at in known)
        best = reduce(self._better, certificates)
        self._anchor = anchor = best.sample
        if self._shared is None and self._extrapolate:
            self._secants.learn(anchor, known, self._metric)

        ahead = self._look_ahead(best)
        certified = self._holds(best) and self._convinced(best, ahead, earlier)
        if best.residual <= self._tol and not best.settled:
            ahead.append(best.stepped)
        restart = self._restarts(best.residual, has_iterated=bool(iterates))
        points = np.reshape([] if certified else [*ahead, *iterates] or [anchor.point], (-1, problem.size))
        figures = best.objective, best.residual
        return Decision(samples, anchor, self._metric, *figures, certified, restart, points)

    def _damp(self, improved: bool) -> None:
        """Levenberg's rule. A first failure cuts the step to a quarter."""
        stiffer = min(4 * self._damping + 3 * self._last_curvature, 1e12)
        self._damping = self._damping / 8 if improved else stiffer

    def _adopt(self, curvature: Floats) -> None:
        diagonal = curvature.diagonal() if curvature.ndim == 2 else curvature
        if self._problem.isotropic:
            diagonal = np.full_like(diagonal, diagonal.mean())
        if not self._least_metric.size:  # no loss depends on a constant column, so any metric will do there
            self._least_metric = np.where(diagonal > 0, 1e-6 * diagonal, diagonal.max() or 1.0)
        self._metric = np.maximum(diagonal, self._least_metric)
        if curvature.ndim == 2:
            self._shared = Quadratic.of(curvature, self._metric)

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

    def _look_ahead(self, best: Certificate) -> list[Floats]:
        if not self._extrapolate:
            return []
        model = self._shared or self._secants.quadratic(self._metric)
        accuracy = 1e-11 if self._shared and self._problem.loss.quadratic else _ACCURACY
        damping = 0.0 if self._holds(best) and not self._doubts else self._damping
        point = model.minimise(best.sample, self._problem.penalty, damping, accuracy, self._problem.wide)
        self._last_curvature = model.along(point - best.sample.point)
        return [point]

    def _convinced(self, best: Certificate, ahead: list[Floats], earlier: Sample | None) -> bool:
        """Where the loss is nearly flat, a small residual can hide a large error. The next step shows it."""
        point = best.sample.point
        self._doubts += not (earlier and self._rise(earlier, best.sample) < 0)
        step = self._problem.relative(ahead[0] - point, point) if ahead else 0.0
        return step <= _STEP_SLACK * self._tol or self._doubts > _PATIENCE

    def _restarts(self, residual: float, has_iterated: bool) -> bool:
        """Either restarts keep coming and the residual tends to zero, or they end and DN-ADMM converges."""
        due = self._extrapolate and residual < self._restart_below
        if due and (has_iterated or self._restart_below == math.inf):
            self._restart_below = residual / _RESTART_GAIN
            return True
        return False
