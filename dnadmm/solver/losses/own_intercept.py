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

_ROUNDING = 1e-15  # relative to η
_MAX_STEPS = 200
_TINY = 1e-300


class OwnIntercept:
    """The loss min over b of Σ weight·family(offset + a·x + b, y) + b² / (2·variance).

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
        self.quadratic = family.quadratic
        self.design = design
        self.weights = weights
        self.variance = variance
        self._family = family
        self._target = y
        self._offset = offset
        # Only rows with a weight are evaluated, since the others could overflow.
        self._present = slice(None) if weights.all() else np.flatnonzero(weights)
        # With no rows, or one outcome only, a fixed b runs off and takes the loss to zero at every x.
        needed = [np.ones(len(y), bool), *family.outcomes(y).values()]
        self.one_sided = variance == math.inf and not all(rows[self._present].any() for rows in needed)

    def value(self, x: Floats) -> float:
        return self.terms(x)[0]

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        values = np.zeros(len(points))
        slopes = np.zeros((len(points), len(self.weights)))
        for at, x in enumerate(points):
            values[at], slopes[at] = self.terms(x)
        return values, self.design.gather(slopes)

    def terms(self, x: Floats) -> tuple[float, Floats]:
        """Return the loss, and its derivative in each row's η."""
        slopes = np.zeros(len(self.weights))
        if self.one_sided:
            return 0.0, slopes
        weights = self.weights[self._present]
        eta, y, b = self._fit_intercept(x)
        row_losses, row_slopes = self._family.terms(eta + b, y)
        slopes[self._present] = weights * row_slopes
        if self.quadratic and b:  # the slopes add up to −b/variance, which their rounding could hide
            slopes -= self.weights * ((slopes.sum() + b / self.variance) / weights.sum())
        intercept_cost = b * b / (2 * self.variance) if b else 0.0  # the variance may be zero
        return float(weights @ row_losses + intercept_cost), slopes

    def curvature(self, x: Floats) -> RowCurvature:
        curvatures = np.zeros(len(self.weights))
        if not self.one_sided:
            eta, y, b = self._fit_intercept(x)
            curvatures[self._present] = self.weights[self._present] * self._family.curvature(eta + b, y)
        return profiled_curvature(self.design, curvatures, self.variance)

    def intercept(self, x: Floats) -> float:
        """Return the best b at x, which is infinite if the site has one outcome only."""
        if self.one_sided:
            return math.inf if self._target[self._present].any() else -math.inf
        _, _, b = self._fit_intercept(x)
        return b

    def predictors(self, x: Floats) -> Floats:
        """Return each row's η, with b included."""
        return self._offset + self.intercept(x) + self.design.predict(x)

    def reweighted(self, weights: Floats) -> "OwnIntercept":
        return OwnIntercept(self._family, self.design, self._target, self._offset, weights, self.variance)

    def condensed(self) -> Loss:
        rows, size = self.design.shape
        return QuadraticLoss(self, size) if self.quadratic and rows >= size else self

    def _fit_intercept(self, x: Floats) -> tuple[Floats, Floats, float]:
        """Return η without b and the target, both for the rows with a weight, and then the best b."""
        eta, y = self.design.predict(x), self._target
        if self.quadratic:  # subtracting first keeps the precision that a large offset would round away
            y = y - self._offset
        else:
            eta = eta + self._offset
        eta, y = eta[self._present], y[self._present]
        return eta, y, best_intercept(self._family, eta, y, self.weights[self._present], self.variance)


def profiled_curvature(design: Design, curvatures: Floats, variance: float = math.inf) -> RowCurvature:
    """Return the Hessian in x when b follows x, for rows with these weighted curvatures.

    That is the Schur complement of b, and it equals the Hessian of rows moved towards their mean.
    """
    total = float(curvatures.sum())
    if not 0 < total < math.inf:
        return RowCurvature(design, curvatures)
    centre = (1 - 1 / math.sqrt(1 + variance * total)) * design.gather(curvatures / total)
    if isinstance(design.matrix, np.ndarray):  # dense rows are moved now, since a shift would cancel later
        return RowCurvature(Design(design.matrix + (design.shift - centre), 0 * centre), curvatures)
    return RowCurvature(Design(design.matrix, design.shift - centre), curvatures)


def best_intercept(family: Family, eta: Floats, y: Floats, weights: Floats, variance: float) -> float:
    """Return the b that minimises Σ weight·family(η + b, y) + b² / (2·variance).

    The search never starts from an earlier answer, so that a loss depends on its point alone.
    """
    if not (variance and len(y)):
        return 0.0
    total = float(weights.sum())
    if family.quadratic:
        return float(weights @ (y - eta)) / (total + 1 / variance)
    guess = -float(weights @ eta) / total
    with suppress(ValueError, ZeroDivisionError):  # no η predicts the mean of one outcome
        guess += family.link(float(weights @ y) / total)
    return _refine_intercept(family, eta, y, weights, variance, guess)


def _refine_intercept(
    family: Family, eta: Floats, y: Floats, weights: Floats, variance: float, b: float
) -> float:
    """Improve a guess b by Newton's method within a bracket.

    A Newton step is taken if it stays in the bracket and is under half the last move. Otherwise the bracket
    is bisected or, while one end is open, b strides twice as far as before towards that end.
    """
    stride = 1.0 + float(np.ptp(eta))
    if not math.isfinite(stride):
        return b
    eta_size = float(weights @ np.abs(eta)) / float(weights.sum())
    if not family.in_target_units:  # behind a link, even an η of zero is rounded like 1
        eta_size += 1
    low, high = -math.inf, math.inf
    last_move = math.inf
    by_newton = False
    for _ in range(_MAX_STEPS):
        with np.errstate(over="ignore", invalid="ignore"):
            slope = float(weights @ family.terms(eta + b, y)[1]) + b / variance
            curvature = float(weights @ family.curvature(eta + b, y)) + 1 / variance
        if slope < 0:
            low = b
        else:
            high = b
        step = -slope / max(curvature, _TINY)
        error_left = abs(step)
        if by_newton:  # suppose that the steps go on shrinking at this rate
            error_left *= min(abs(step) / last_move, 1.0)
        if error_left <= _ROUNDING * (eta_size + abs(b)):
            return b + step

        by_newton = low < b + step < high and abs(step) < min(last_move / 2, 2 * stride)
        if by_newton:
            next_b = b + step
        elif math.isfinite(high - low):
            next_b = (low + high) / 2
        else:
            stride *= 2
            next_b = b + stride if slope < 0 else b - stride
        if next_b == b:
            break
        last_move = abs(next_b - b)
        b = next_b
    return b
