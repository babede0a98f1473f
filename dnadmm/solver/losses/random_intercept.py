"""A site's random intercept sd·u, with u standard normal, integrated out as `glmer` does with `nAGQ = 25`.

With ℓ the rows' loss and h(u) = ℓ(η + sd·u) + u²/2, the loss is −log ∫ exp(−h) du / √(2π). Adaptive
Gauss–Hermite quadrature puts its nodes about the mode of h, at a width that its curvature there gives.
"""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from dnadmm.base.arrays import Floats
from dnadmm.solver.losses.coupled import CoupledCurvature
from dnadmm.solver.losses.curvature import RowCurvature
from dnadmm.solver.losses.design import Design
from dnadmm.solver.losses.families import Family
from dnadmm.solver.losses.own_intercept import best_intercept

_NODES, _MASSES = hermegauss(25)
_LOG_MASSES = np.log(_MASSES / _MASSES.sum()) + _NODES**2 / 2
_BATCH_CELLS = 2**15
_NUDGE = 1e-5  # of η, for a third derivative that only corrects the quadrature's own small error


class RandomIntercept:
    """The likelihood's weights are `unit` times these, and the loss is divided by `unit` again."""

    quadratic = False

    def __init__(
        self,
        family: Family,
        design: Design,
        y: Floats,
        offset: float | Floats,
        weights: Floats,
        sd: float,
        unit: float = 1.0,
    ) -> None:
        self._family, self._design, self._target, self._offset = family, design, y, offset
        self._weights, self._sd, self._unit = weights, sd, unit
        self._rows = slice(None) if weights.all() else np.flatnonzero(weights)  # the others could overflow

    def value(self, x: Floats) -> float:
        return self._integral(x).value / self._unit

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        values, slopes = np.zeros(len(points)), np.zeros((len(points), len(self._weights)))
        for at, integral in enumerate(map(self._integral, points)):
            values[at], slopes[at, self._rows] = integral.value, integral.slopes()[0]
        return values / self._unit, self._design.gather(slopes) / self._unit

    def curvature(self, x: Floats) -> CoupledCurvature:
        """The mean of the rows' Hessian over u, less the variance of their gradient."""
        curvatures, deviations = self._integral(x).curvature()
        coupling = self._of_all_rows(deviations) / math.sqrt(self._unit)
        rows = RowCurvature(self._design, self._of_all_rows(curvatures) / self._unit)
        return CoupledCurvature(rows, lambda design: design.gather(coupling), len(coupling))

    def in_sd(self, x: Floats) -> Floats:
        """The first and second derivatives in sd, and then the gradient's derivative in it."""
        integral = self._integral(x)
        second, cross = integral.curvature_in_sd()
        derivatives = [integral.slopes()[1], second, *self._design.gather(self._of_all_rows(cross))]
        return np.array(derivatives) / self._unit

    def intercept(self, x: Floats) -> float:
        """The conditional mode."""
        eta, y, weights = self._given(x)
        return best_intercept(self._family, eta, y, weights, self._sd**2)

    def predictors(self, x: Floats) -> Floats:
        return self._offset + self.intercept(x) + self._design.predict(x)

    def reweighted(self, weights: Floats) -> "RandomIntercept":
        rows = self._family, self._design, self._target, self._offset
        return RandomIntercept(*rows, weights, self._sd, self._unit)

    def condensed(self) -> "RandomIntercept":
        return self

    def _given(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        eta, rows = self._offset + self._design.predict(x), self._rows
        return eta[rows], self._target[rows], self._unit * self._weights[rows]

    def _integral(self, x: Floats) -> "_Integral":
        return _Integral(self._family, *self._given(x), self._sd)

    def _of_all_rows(self, values: Floats) -> Floats:
        padded = np.zeros((*values.shape[:-1], len(self._weights)))
        padded[..., self._rows] = values
        return padded


class _Integral:
    """The quadrature at one η. Its nodes `_u` have the posterior probabilities `_chances`."""

    def __init__(self, family: Family, eta: Floats, y: Floats, weights: Floats, sd: float) -> None:
        self._family, self._eta, self._target, self._weights, self._sd = family, eta, y, weights, sd
        self._mode = sd and best_intercept(family, eta, y, weights, sd**2) / sd
        self._at_mode = self._curvatures(sd * self._mode)
        self._width = 1 / np.sqrt(1 + sd**2 * self._at_mode.sum())
        u, losses = self._mode + self._width * _NODES, np.zeros(len(_NODES))
        slopes, step = np.zeros((len(u), len(y))), max(1, _BATCH_CELLS // max(len(y), 1))
        self._batches = [slice(start, start + step) for start in range(0, len(u), step)]
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            for some in self._batches:
                each, slopes[some] = family.terms(eta + sd * u[some, None], y)
                losses[some] = each @ weights
            logs = _LOG_MASSES - np.where(np.isnan(losses), np.inf, losses) - u**2 / 2
            chances = np.exp(logs - logs.max())
            self.value = float(-logs.max() - np.log(self._width * chances.sum()))
        kept = chances > 0  # a node with no chance may have overflowed
        self._u, self._z, self._chances = u[kept], _NODES[kept], chances[kept] / chances.sum()
        self._slopes = slopes if kept.all() else slopes[kept]
        self._slopes *= weights

    def slopes(self) -> tuple[Floats, float]:
        """The derivatives in η and in sd: those of the quadrature itself, whose nodes move with both."""
        sd, mode, width, chances = self._sd, self._mode, self._width, self._chances
        second, b = self._at_mode, sd * mode
        third = (self._curvatures(b + _NUDGE) - self._curvatures(b - _NUDGE)) / (2 * _NUDGE)
        first = self._weights @ self._family.terms(self._eta + b, self._target)[1]
        pull = sd * self._totals + self._u
        # The value's derivatives in h″ at the mode and in h′ there. Both are zero for an exact integral.
        in_second = (1 - width * (chances @ (pull * self._z))) * width**2 / 2
        in_first = -(chances @ pull + in_second * sd**3 * third.sum()) * width**2
        in_eta = chances @ self._slopes + in_first * sd * second + in_second * sd**2 * third
        in_sd = chances @ (self._u * self._totals) + in_first * (first + b * second.sum())
        return in_eta, float(in_sd + in_second * sd * (2 * second.sum() + b * third.sum()))

    def curvature(self) -> tuple[Floats, Floats]:
        """The Hessian in η is diag(first) − secondᵀ·second."""
        means = self._mean_curvatures(np.ones(len(self._u)))
        deviations = np.sqrt(self._chances)[:, None] * (self._slopes - self._chances @ self._slopes)
        # The true loss is convex. At a very large sd, the quadrature's error could say otherwise.
        relative = deviations / np.sqrt(np.maximum(means, 1e-300))
        excess = np.linalg.eigvalsh(np.nan_to_num(relative @ relative.T)).max(initial=1.0)
        return means, deviations / math.sqrt(excess)

    def curvature_in_sd(self) -> tuple[float, Floats]:
        """The second derivative in sd, and the mixed one in sd and η."""
        pulls = self._u * self._totals
        pulls -= self._chances @ pulls
        times_u, times_square = self._mean_curvatures(np.array([self._u, self._u**2]))
        cross = times_u - (self._chances * pulls) @ self._slopes
        return float(times_square.sum() - self._chances @ pulls**2), cross

    def _mean_curvatures(self, factors: Floats) -> Floats:
        """Each row's, over the nodes and with a factor for each."""
        factors, b = factors * self._chances, self._sd * self._u[:, None]
        return sum((factors[..., some] @ self._curvatures(b[some]) for some in self._batches), np.zeros(1))

    @cached_property
    def _totals(self) -> Floats:
        """ℓ′ at each node."""
        totals: Floats = self._slopes.sum(axis=1)
        return totals

    def _curvatures(self, b: float | Floats) -> Floats:
        return self._weights * self._family.curvature(self._eta + b, self._target)
