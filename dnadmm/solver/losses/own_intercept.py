"""A site's own intercept b, which never leaves it: the loss at x is the least over b."""

import math
from contextlib import suppress

import numpy as np

from dnadmm.base.arrays import Floats
from dnadmm.solver.losses import Loss
from dnadmm.solver.losses.curvature import RowCurvature
from dnadmm.solver.losses.design import Design
from dnadmm.solver.losses.families import Family
from dnadmm.solver.losses.rows import QuadraticLoss

_ROUNDING = 1e-15
_MOST_STEPS = 200


class OwnIntercept:
    """min over b of Σ weight·family(offset + a·x + b, y) + b² / (2·variance).

    An infinite variance is a fixed effect. For the squared loss a finite one is a random effect, whose
    variance is that many times the residuals'.
    """

    def __init__(
        self,
        family: Family,
        design: Design,
        y: Floats,
        offset: float | Floats,
        weights: Floats,
        variance: float = math.inf,
    ) -> None:
        self.quadratic, self.design, self.weights, self.variance = family.quadratic, design, weights, variance
        self._family, self._target, self._offset = family, y, offset
        self._rows = slice(None) if weights.all() else np.flatnonzero(weights)  # the others could overflow
        kinds = [np.ones(len(y), bool), *family.outcomes(y).values()]
        # With one outcome only, b runs off and takes the loss to zero at every x.
        self.one_sided = variance == math.inf and not all(kind[self._rows].any() for kind in kinds)

    def value(self, x: Floats) -> float:
        return self.terms(x)[0]

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        values, slopes = np.zeros(len(points)), np.zeros((len(points), len(self.weights)))
        for at, x in enumerate(points):
            values[at], slopes[at] = self.terms(x)
        return values, self.design.gather(slopes)

    def terms(self, x: Floats) -> tuple[float, Floats]:
        """The loss, and its derivative in each row's η."""
        slopes, weights = np.zeros(len(self.weights)), self.weights[self._rows]
        if self.one_sided:
            return 0.0, slopes
        eta, y, b = self._fitted(x)
        losses, each = self._family.terms(eta + b, y)
        slopes[self._rows] = weights * each
        if self.quadratic and b:  # the slopes add up to −b/variance, which their rounding could hide
            slopes -= self.weights * ((slopes.sum() + b / self.variance) / weights.sum())
        return float(weights @ losses + (b and b * b / (2 * self.variance))), slopes

    def curvature(self, x: Floats) -> RowCurvature:
        curvatures = np.zeros(len(self.weights))
        if not self.one_sided:
            eta, y, b = self._fitted(x)
            curvatures[self._rows] = self.weights[self._rows] * self._family.curvature(eta + b, y)
        return profiled(self.design, curvatures, self.variance)

    def intercept(self, x: Floats) -> float:
        if self.one_sided:
            return math.inf if self._target[self._rows].any() else -math.inf
        return self._fitted(x)[2]

    def predictors(self, x: Floats) -> Floats:
        return self._offset + self.intercept(x) + self.design.predict(x)

    def reweighted(self, weights: Floats) -> "OwnIntercept":
        return OwnIntercept(self._family, self.design, self._target, self._offset, weights, self.variance)

    def condensed(self) -> Loss:
        rows, size = self.design.shape
        return QuadraticLoss(self, size) if self.quadratic and rows >= size else self

    def _fitted(self, x: Floats) -> tuple[Floats, Floats, float]:
        """η without b and the target, for the rows with a weight, and b."""
        eta, y = self.design.predict(x), self._target
        # Subtracting first keeps the precision that a large offset would round away.
        eta, y = (eta, y - self._offset) if self.quadratic else (eta + self._offset, y)
        eta, y = eta[self._rows], y[self._rows]
        return eta, y, best_intercept(self._family, eta, y, self.weights[self._rows], self.variance)


def profiled(design: Design, curvatures: Floats, variance: float = math.inf) -> RowCurvature:
    """The Schur complement of b in the Hessian. It is the Hessian of rows moved towards their mean."""
    total = float(curvatures.sum())
    if not 0 < total < math.inf:
        return RowCurvature(design, curvatures)
    centre = (1 - 1 / math.sqrt(1 + variance * total)) * design.gather(curvatures / total)
    if isinstance(design.matrix, np.ndarray):  # now, since later it would cancel
        return RowCurvature(Design(design.matrix + (design.shift - centre), 0 * centre), curvatures)
    return RowCurvature(Design(design.matrix, design.shift - centre), curvatures)


def best_intercept(family: Family, eta: Floats, y: Floats, weights: Floats, variance: float) -> float:
    """By Newton's method within a bracket. It has no memory, so that a loss depends on its point alone."""
    if not (variance and len(y)):
        return 0.0
    total = float(weights.sum())
    if family.quadratic:
        return float(weights @ (y - eta)) / (total + 1 / variance)
    b = -float(weights @ eta) / total
    with suppress(ValueError, ZeroDivisionError):  # no η predicts the mean of one outcome
        b += family.link(float(weights @ y) / total)
    low, high, reach = -math.inf, math.inf, 1.0 + float(np.ptp(eta))
    size, last, newton = float(weights @ np.abs(eta)) / total + (not family.in_target_units), math.inf, False
    for _ in range(_MOST_STEPS if math.isfinite(reach) else 0):
        with np.errstate(over="ignore", invalid="ignore"):
            slope = float(weights @ family.terms(eta + b, y)[1]) + b / variance
            curvature = float(weights @ family.curvature(eta + b, y)) + 1 / variance
        low, high = (b, high) if slope < 0 else (low, b)
        step = -slope / max(curvature, 1e-300)
        left = abs(step) * (min(abs(step) / last, 1.0) if newton else 1.0)  # if steps go on shrinking so
        if left <= _ROUNDING * (size + abs(b)):
            return b + step
        if newton := low < b + step < high and abs(step) < min(last / 2, 2 * reach):
            moved = b + step
        elif math.isfinite(high - low):
            moved = (low + high) / 2
        else:
            moved = b + (reach := 2 * reach) * (1 if slope < 0 else -1)
        if moved == b:
            break
        b, last = moved, abs(moved - b)
    return b
