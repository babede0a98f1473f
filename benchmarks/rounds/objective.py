"""Σ_sites Σ_rows loss(a·x, y) + Σ_k weight_k |x_k|, with no code from the product.

A batch of points has shape (agents, settings, p): what each agent holds under each setting of a method.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dnadmm.base.arrays import Floats


@dataclass(frozen=True)
class Family:
    """A row's loss is cumulant(η) − yη, up to a constant."""

    cumulant: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    variance: Callable[[Floats], Floats]
    link: Callable[[float], float]


FAMILIES = {
    "squared": Family(lambda eta: eta**2 / 2, lambda eta: eta, np.ones_like, float),
    "logistic": Family(
        lambda eta: np.logaddexp(0, eta),
        lambda eta: 1 / (1 + np.exp(-eta)),
        lambda eta: 1 / (2 + 2 * np.cosh(eta)),
        lambda mean: np.log(mean / (1 - mean)),
    ),
    "poisson": Family(np.exp, np.exp, np.exp, np.log),
}


@dataclass(frozen=True)
class Objective:
    loss: str
    matrices: Sequence[Floats]  # one for each site, shape (rows, p)
    targets: Sequence[Floats]
    weights: Floats  # shape (p,)
    start: Floats  # where every method begins

    @property
    def family(self) -> Family:
        return FAMILIES[self.loss]

    @cached_property
    def grams(self) -> Floats:
        """AᵀA of each site, shape (agents, p, p)."""
        return np.array([matrix.T @ matrix for matrix in self.matrices])

    @cached_property
    def _correlations(self) -> Floats:
        return np.array([y @ matrix for matrix, y in zip(self.matrices, self.targets, strict=True)])[:, None]

    def batch(self, x: Floats, settings: int = 1) -> Floats:
        """Every agent at the same point."""
        return np.tile(x, (len(self.matrices), settings, 1))

    def gradients(self, batch: Floats) -> Floats:
        """Of each agent's own loss, at its own points."""
        if self.loss == "squared":
            return batch @ self.grams - self._correlations
        sites = zip(batch, self.matrices, strict=True)
        return np.array([self.family.mean(x @ matrix.T) @ matrix for x, matrix in sites]) - self._correlations

    def hessians(self, x: Floats) -> Floats:
        """Of each agent's own loss at one point, shape (agents, p, p)."""
        return np.array([(matrix.T * self.family.variance(matrix @ x)) @ matrix for matrix in self.matrices])

    def prox(self, batch: Floats, steps: Floats) -> Floats:
        """Of steps × the whole penalty."""
        threshold = steps * self.weights
        return batch - np.minimum(np.maximum(batch, -threshold), threshold)

    def pooled_loss(self, x: Floats) -> float:
        etas = (matrix @ x for matrix in self.matrices)
        return sum(
            self.family.cumulant(eta).sum() - y @ eta for eta, y in zip(etas, self.targets, strict=True)
        )

    def pooled_gradient(self, x: Floats) -> Floats:
        return self.gradients(self.batch(x)).sum(axis=(0, 1))
