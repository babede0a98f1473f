"""A quadratic model of the pooled loss, and the point that minimises it together with the penalty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dnadmm.base.arrays import Floats, Indices, length
from dnadmm.solver.method import active_set, splitting
from dnadmm.solver.method.certificate import Sample
from dnadmm.solver.method.matrices import FLAT, ROUNDING, Dense, Spectrum, Symmetric
from dnadmm.solver.penalties import ElasticNet, Penalty


@dataclass(frozen=True)
class Quadratic:
    """B = √metric·matrix·√metric on some columns. The model moves no other coordinate."""

    metric: Floats  # of those columns
    matrix: Symmetric
    columns: Indices | slice

    @classmethod
    def of(cls, hessian: Floats, metric: Floats, columns: Indices | slice = slice(None)) -> "Quadratic":
        """From the Hessian's block on those columns, and the metric of all."""
        root = np.sqrt(metric[columns])
        return cls(metric[columns], Dense(hessian / root / root[:, None]), columns)

    def along(self, step: Floats) -> float:
        """B's curvature in this direction, over the metric's."""
        step = np.sqrt(self.metric) * step[self.columns]
        return max(float(step @ self.matrix.times(step) / (step @ step)), 1e-14) if step @ step else 1.0

    def minimise(
        self, at: Sample, penalty: Penalty, damping: float, accuracy: float, wide: bool = False
    ) -> Floats:
        """argmin gradient·δ + ½ δᵀ(B + damping·metric)δ + g(point + δ), as point + δ.

        An elastic net is solved exactly. Any other penalty needs all the columns, and gets this accuracy.
        """
        point, on, root, flat = at.point.copy(), self.columns, np.sqrt(self.metric), FLAT
        if wide and (size := length(root * point[on])):  # or a weak penalty could hardly move the point
            flat = min(max(length(at.gradient[on] / root) / size, ROUNDING), FLAT)
        if not isinstance(penalty, ElasticNet):
            return splitting.minimise(self._spectrum, self.metric, at, penalty, damping, flat, accuracy)
        part = point[on], at.gradient[on], penalty.on(on)
        point[on] = active_set.minimise(self.matrix, root, *part, damping, flat)
        return point

    @cached_property
    def _spectrum(self) -> Spectrum:
        return self.matrix.spectrum()
