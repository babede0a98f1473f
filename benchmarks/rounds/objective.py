"""The objective that the baselines minimise, written with no code from the product.

A batch of points has shape (agents, settings, p): what each agent holds under each setting of a method.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dnadmm.base.arrays import Floats


@dataclass(frozen=True)
class CanonicalFamily:
    """A distribution with its canonical link. With η = a·x, a row's loss is cumulant(η) − yη + a constant.

    `mean` and `variance` are the cumulant's first two derivatives, and `link` is the inverse of `mean`.
    """

    cumulant: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    variance: Callable[[Floats], Floats]
    link: Callable[[float], float]


FAMILIES = {
    "squared": CanonicalFamily(
        cumulant=lambda eta: eta**2 / 2, mean=lambda eta: eta, variance=np.ones_like, link=float
    ),
    "logistic": CanonicalFamily(
        cumulant=lambda eta: np.logaddexp(0, eta),
        mean=lambda eta: 1 / (1 + np.exp(-eta)),
        variance=lambda eta: 1 / (2 + 2 * np.cosh(eta)),
        link=lambda mean: np.log(mean / (1 - mean)),
    ),
    "poisson": CanonicalFamily(cumulant=np.exp, mean=np.exp, variance=np.exp, link=np.log),
}


@dataclass(frozen=True)
class LassoObjective:
    """Σ_sites Σ_rows loss(a·x, y) + Σ_k weight_k |x_k|, where a is a row of a site's matrix A."""

    loss: str
    matrices: Sequence[Floats]  # one for each site, shape (rows, p)
    targets: Sequence[Floats]
    weights: Floats  # shape (p,)
    start: Floats  # where every method begins

    @property
    def family(self) -> CanonicalFamily:
        return FAMILIES[self.loss]

    @cached_property
    def grams(self) -> Floats:
        """AᵀA of each site, shape (agents, p, p)."""
        return np.array([matrix.T @ matrix for matrix in self.matrices])

    @cached_property
    def _correlations(self) -> Floats:
        """Aᵀy of each site, shape (agents, 1, p)."""
        return np.array([y @ matrix for matrix, y in zip(self.matrices, self.targets, strict=True)])[:, None]

    def batch(self, x: Floats, settings: int = 1) -> Floats:
        """Return a batch in which every agent is at x under every setting."""
        return np.tile(x, (len(self.matrices), settings, 1))

    def gradients(self, batch: Floats) -> Floats:
        """Return the gradient of each agent's own loss at its own points, in the shape of the batch."""
        if self.loss == "squared":
            return batch @ self.grams - self._correlations
        sites = zip(batch, self.matrices, strict=True)
        return np.array([self.family.mean(x @ matrix.T) @ matrix for x, matrix in sites]) - self._correlations

    def hessians(self, x: Floats) -> Floats:
        """Return the Hessian of each agent's own loss at one point, shape (agents, p, p)."""
        return np.array([(matrix.T * self.family.variance(matrix @ x)) @ matrix for matrix in self.matrices])

    def prox(self, batch: Floats, steps: Floats) -> Floats:
        """Apply the proximal operator of `steps` × the whole penalty, which is soft thresholding."""
        threshold = steps * self.weights
        return batch - np.minimum(np.maximum(batch, -threshold), threshold)

    def pooled_loss(self, x: Floats) -> float:
        """Return the loss of all sites' rows at x, without the penalty."""
        etas = (matrix @ x for matrix in self.matrices)
        return sum(
            self.family.cumulant(eta).sum() - y @ eta for eta, y in zip(etas, self.targets, strict=True)
        )

    def pooled_gradient(self, x: Floats) -> Floats:
        """Return the gradient of `pooled_loss`, shape (p,)."""
        return self.gradients(self.batch(x)).sum(axis=(0, 1))
