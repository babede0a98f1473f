"""A quadratic model of the pooled loss, and the point that minimises it together with the penalty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dnadmm.base.arrays import Floats, Indices, length
from dnadmm.solver.method import active_set, splitting
from dnadmm.solver.method.certificate import Sample
from dnadmm.solver.method.matrices import FLAT, ROUNDING, DenseMatrix, Spectrum, SymmetricMatrix
from dnadmm.solver.penalties import ElasticNet, Penalty


@dataclass(frozen=True)
class QuadraticModel:
    """A model whose Hessian is B = √metric·matrix·√metric on some columns. It moves no other coordinate."""

    metric: Floats  # on those columns only
    matrix: SymmetricMatrix
    columns: Indices | slice

    @classmethod
    def of(cls, hessian: Floats, metric: Floats, columns: Indices | slice = slice(None)) -> "QuadraticModel":
        """Build the model from the Hessian's block on these columns, and the metric of all columns."""
        scale = np.sqrt(metric[columns])
        return cls(metric[columns], DenseMatrix(hessian / scale / scale[:, None]), columns)

    def curvature_along(self, step: Floats) -> float:
        """Return B's curvature in this direction over the metric's, or 1 for a step of zero."""
        step = np.sqrt(self.metric) * step[self.columns]
        squared_length = step @ step
        if not squared_length:
            return 1.0
        return max(float(step @ self.matrix.times(step) / squared_length), ROUNDING)

    def minimise(
        self, at: Sample, penalty: Penalty, damping: float, accuracy: float, wide: bool = False
    ) -> Floats:
        """Return at.point + δ for the δ that minimises at.gradient·δ + ½ δᵀ(B + damping·metric)δ + penalty.

        An elastic net is solved exactly. Any other penalty needs all the columns, and δ then has this
        relative `accuracy`. `wide` is as in `Problem`.
        """
        columns = self.columns
        scale = np.sqrt(self.metric)
        flat = FLAT
        size = length(scale * at.point[columns]) if wide else 0.0
        if size:  # with so much curvature in the flat directions, a weak penalty could hardly move the point
            flat = min(max(length(at.gradient[columns] / scale) / size, ROUNDING), FLAT)
        if not isinstance(penalty, ElasticNet):
            return splitting.minimise(self._spectrum, self.metric, at, penalty, damping, flat, accuracy)
        point = at.point.copy()
        point[columns] = active_set.minimise(
            self.matrix, scale, point[columns], at.gradient[columns], penalty.on(columns), damping, flat
        )
        return point

    @cached_property
    def _spectrum(self) -> Spectrum:
        return self.matrix.spectrum()
