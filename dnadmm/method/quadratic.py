"""A quadratic model of the pooled loss, and the point that minimises it together with the penalty."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dnadmm.arrays import Floats, length
from dnadmm.method.certificate import Sample
from dnadmm.penalties import Penalty

_FLAT = 1e-6  # stands in for a curvature that is only rounding, as along the difference of equal columns
_ROUNDING = 1e-14
_MAX_STEPS = 2000
_MAX_WORK = 10**8  # steps times the size of the eigenvectors


@dataclass(frozen=True)
class Quadratic:
    """B = √metric·(I + vectors·diag(values − 1)·vectorsᵀ)·√metric, with orthonormal vectors, shape (p, r)."""

    metric: Floats
    values: Floats
    vectors: Floats

    @classmethod
    def of(cls, hessian: Floats, metric: Floats) -> "Quadratic":
        root = np.sqrt(metric)
        return cls(metric, *np.linalg.eigh(hessian / np.outer(root, root)))

    def along(self, step: Floats) -> float:
        """B's curvature in this direction, over the metric's."""
        step = np.sqrt(self.metric) * step
        shares = (step @ self.vectors / (length(step) or 1.0)) ** 2
        return max(float(self.values @ shares + 1 - shares.sum()), 1e-14)

    def minimise(
        self, at: Sample, penalty: Penalty, damping: float, accuracy: float, wide: bool = False
    ) -> Floats:
        """argmin gradient·δ + ½ δᵀ(B + damping·metric)δ + g(point + δ), by Douglas–Rachford splitting.

        That needs only the penalty's prox, and with B's eigenvectors at hand the splitting's own penalty
        ρ can follow the ratio of dual to primal movement at no cost.
        """
        metric = (1 + damping) * self.metric
        root, vectors = np.sqrt(metric), self.vectors
        flat = _FLAT
        if wide and (size := length(root * at.point)):  # or a weak penalty could hardly move the point
            flat = min(max(length(at.gradient / root) / size, _ROUNDING), _FLAT)
        values = np.where(self.values > _ROUNDING * self.values.max(initial=1.0), self.values, flat)
        values = (values + damping) / (1 + damping)
        lowest, highest = values.min(initial=1.0), values.max(initial=1.0)
        rho, gradient = math.sqrt(lowest * highest), at.gradient / root
        step, dual, z = np.zeros_like(gradient), -gradient, at.point
        rounding = 1e-16 * length(root * z)
        for steps in _stretches(min(_MAX_STEPS, max(100, _MAX_WORK // (vectors.size + 1)))):
            step_before, dual_before = step, dual
            weights, prox_metric = 1 / (values + rho) - 1 / (1 + rho), rho * metric
            for _ in range(steps):
                pull = rho * step - gradient - dual
                smooth = pull / (1 + rho) + vectors @ (weights * (pull @ vectors))
                z = penalty.prox(at.point + (smooth + dual / rho) / root, prox_metric)
                step = root * (z - at.point)
                dual = dual + rho * (smooth - step)
            moved, pushed = length(step - step_before), length(dual - dual_before)
            if max(moved, pushed / rho) <= accuracy * length(step) + 4 * rounding:
                break
            wanted = math.sqrt(rho * pushed / moved) if moved else math.inf
            rho = min(max(wanted, rho / 10, lowest / 100), rho * 10, highest * 100)
        return z


def _stretches(total: int) -> Iterator[int]:
    """Runs of steps between changes of ρ. They lengthen, since adapting at a fixed rate can cycle."""
    steps = 5.0
    while total > 0:
        yield int(steps)
        total, steps = total - int(steps), 1.2 * steps
