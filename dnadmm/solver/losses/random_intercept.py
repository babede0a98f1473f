"""A site's random intercept sd·u, with u standard normal, integrated out as `glmer` does with `nAGQ = 25`.

With ℓ the rows' loss and h(u) = ℓ(η + sd·u) + u²/2, the loss is −log ∫ exp(−h) du / √(2π). Adaptive
Gauss–Hermite quadrature puts its nodes at u = mode + width·z, where the mode is that of exp(−h), the width is
1/√h″ there, and z runs over the nodes for a standard normal distribution.

A node's share of the integral is its posterior probability. The loss's derivatives are then means and
variances, over the nodes, of the derivatives of ℓ.
"""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from dnadmm.base.arrays import Floats
from dnadmm.solver.losses.coupled import CoupledCurvature
from dnadmm.solver.losses.curvature import RowCurvature
from dnadmm.solver.losses.design import Design, slices
from dnadmm.solver.losses.families import Family
from dnadmm.solver.losses.own_intercept import best_intercept

_NODES, _MASSES = hermegauss(25)
_LOG_MASSES = np.log(_MASSES / _MASSES.sum()) + _NODES**2 / 2  # with the normal density divided out
_BATCH_CELLS = 2**15  # the nodes times the rows that are evaluated at once
_NUDGE = 1e-5  # a difference in η, for a third derivative that only corrects the quadrature's own small error
_TINY = 1e-300


class RandomIntercept:
    """The loss of a site's rows, with its random intercept integrated out.

    The likelihood's weights are `unit` times `weights`, and the loss is divided by `unit` again.
    """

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
        self._family = family
        self._design = design
        self._target = y
        self._offset = offset
        self._weights = weights
        self._sd = sd
        self._unit = unit
        # Only rows with a weight are evaluated, since the others could overflow.
        self._present = slice(None) if weights.all() else np.flatnonzero(weights)

    def value(self, x: Floats) -> float:
        return self._quadrature(x).value / self._unit

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        values = np.zeros(len(points))
        slopes = np.zeros((len(points), len(self._weights)))
        for at, x in enumerate(points):
            quadrature = self._quadrature(x)
            values[at] = quadrature.value
            slopes[at, self._present], _ = quadrature.slopes()
        return values / self._unit, self._design.gather(slopes) / self._unit

    def curvature(self, x: Floats) -> CoupledCurvature:
        """Return the mean of the rows' Hessian over u, less the variance of their gradient."""
        curvatures, deviations = self._quadrature(x).curvature()
        coupling = self._for_all_rows(deviations) / math.sqrt(self._unit)
        rows = RowCurvature(self._design, self._for_all_rows(curvatures) / self._unit)
        return CoupledCurvature(rows, lambda design: design.gather(coupling), len(coupling))

    def derivatives_in_sd(self, x: Floats) -> Floats:
        """Return the loss's first and second derivatives in sd and then the gradient's, shape (2 + p,)."""
        quadrature = self._quadrature(x)
        _, first = quadrature.slopes()
        second, mixed = quadrature.curvature_in_sd()
        return np.array([first, second, *self._design.gather(self._for_all_rows(mixed))]) / self._unit

    def intercept(self, x: Floats) -> float:
        """Return the site's likeliest intercept at x, which is its conditional mode."""
        eta, y, weights = self._present_rows(x)
        return best_intercept(self._family, eta, y, weights, self._sd**2)

    def predictors(self, x: Floats) -> Floats:
        """Return each row's η, with that intercept included."""
        return self._offset + self.intercept(x) + self._design.predict(x)

    def reweighted(self, weights: Floats) -> "RandomIntercept":
        return RandomIntercept(
            self._family, self._design, self._target, self._offset, weights, sd=self._sd, unit=self._unit
        )

    def condensed(self) -> "RandomIntercept":
        return self

    def _present_rows(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Return η without the intercept, y, and the likelihood's weights, for the rows with a weight."""
        eta = self._offset + self._design.predict(x)
        return eta[self._present], self._target[self._present], self._unit * self._weights[self._present]

    def _quadrature(self, x: Floats) -> "_Quadrature":
        eta, y, weights = self._present_rows(x)
        return _Quadrature(self._family, eta, y, weights, self._sd)

    def _for_all_rows(self, values: Floats) -> Floats:
        """Widen the last axis from the rows with a weight to all rows, with zeros for the others."""
        padded = np.zeros((*values.shape[:-1], len(self._weights)))
        padded[..., self._present] = values
        return padded


class _Quadrature:
    """The integral at one η. Its `value` is the loss."""

    def __init__(self, family: Family, eta: Floats, y: Floats, weights: Floats, sd: float) -> None:
        self._family = family
        self._eta = eta
        self._target = y
        self._weights = weights
        self._sd = sd
        self._mode = best_intercept(family, eta, y, weights, sd**2) / sd if sd else 0.0
        self._curvatures_at_mode = self._curvatures(sd * self._mode)
        self._width = 1 / np.sqrt(1 + sd**2 * self._curvatures_at_mode.sum())
        self._batches = slices(len(_NODES), max(1, _BATCH_CELLS // max(len(y), 1)))

        u = self._mode + self._width * _NODES
        losses = np.zeros(len(u))
        slopes = np.zeros((len(u), len(y)))
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            for batch in self._batches:
                row_losses, slopes[batch] = family.terms(eta + sd * u[batch, None], y)
                losses[batch] = row_losses @ weights
            log_masses = _LOG_MASSES - np.where(np.isnan(losses), np.inf, losses) - u**2 / 2
            masses = np.exp(log_masses - log_masses.max())
            self.value = float(-log_masses.max() - np.log(self._width * masses.sum()))

        kept = masses > 0  # a node with no mass may have overflowed
        self._u = u[kept]
        self._z = _NODES[kept]
        self._posterior = masses[kept] / masses.sum()
        self._slopes = slopes if kept.all() else slopes[kept]  # shape (nodes, rows)
        self._slopes *= weights

    def slopes(self) -> tuple[Floats, float]:
        """Return the derivatives in each row's η and in sd.

        They are those of the quadrature itself, whose nodes move with both.
        """
        sd, width, posterior = self._sd, self._width, self._posterior
        # The derivatives of ℓ at the mode, where the intercept is b: the first in total, the others by row.
        b = sd * self._mode
        first = self._weights @ self._family.terms(self._eta + b, self._target)[1]
        second = self._curvatures_at_mode
        third = (self._curvatures(b + _NUDGE) - self._curvatures(b - _NUDGE)) / (2 * _NUDGE)

        # The value's derivatives in h″ at the mode and in h′ there. Both are zero for an exact integral.
        h_slopes = sd * self._total_slopes + self._u
        in_second = (1 - width * (posterior @ (h_slopes * self._z))) * width**2 / 2
        in_first = -(posterior @ h_slopes + in_second * sd**3 * third.sum()) * width**2

        in_eta = posterior @ self._slopes + in_first * sd * second + in_second * sd**2 * third
        in_sd = posterior @ (self._u * self._total_slopes) + in_first * (first + b * second.sum())
        in_sd += in_second * sd * (2 * second.sum() + b * third.sum())
        return in_eta, float(in_sd)

    def curvature(self) -> tuple[Floats, Floats]:
        """Return `means`, shape (rows,), and `deviations`, shape (nodes, rows).

        The Hessian in η is diag(means) − deviationsᵀ·deviations.
        """
        means = self._mean_curvatures(np.ones(len(self._u)))
        deviations = np.sqrt(self._posterior)[:, None] * (self._slopes - self._posterior @ self._slopes)
        # The true loss is convex. At a very large sd, the quadrature's error could say otherwise.
        relative = deviations / np.sqrt(np.maximum(means, _TINY))
        excess = np.linalg.eigvalsh(np.nan_to_num(relative @ relative.T)).max(initial=1.0)
        return means, deviations / math.sqrt(excess)

    def curvature_in_sd(self) -> tuple[float, Floats]:
        """Return the second derivative in sd, and the mixed one in sd and each row's η."""
        deviations = self._u * self._total_slopes  # of ℓ's derivative in sd, from its mean over the nodes
        deviations -= self._posterior @ deviations
        times_u, times_u_squared = self._mean_curvatures(np.array([self._u, self._u**2]))
        mixed = times_u - (self._posterior * deviations) @ self._slopes
        return float(times_u_squared.sum() - self._posterior @ deviations**2), mixed

    def _mean_curvatures(self, factors: Floats) -> Floats:
        """Return the posterior mean of factor × each row's curvature, from (..., nodes) to (..., rows)."""
        factors = factors * self._posterior
        intercepts = self._sd * self._u[:, None]
        parts = (factors[..., batch] @ self._curvatures(intercepts[batch]) for batch in self._batches)
        return sum(parts, np.zeros(1))

    @cached_property
    def _total_slopes(self) -> Floats:
        """The derivative of ℓ in the intercept, at each node."""
        totals: Floats = self._slopes.sum(axis=1)
        return totals

    def _curvatures(self, intercept: float | Floats) -> Floats:
        """Return each row's weighted curvature at this intercept, or at each of a column of them."""
        return self._weights * self._family.curvature(self._eta + intercept, self._target)
