"""The nuclear norm, which makes several targets share a few directions of the features."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from dnadmm.base.arrays import Floats
from dnadmm.solver.penalties.elastic_net import ElasticNet
from dnadmm.solver.penalties.penalty import PenaltyInputs, Titles
from dnadmm.solver.penalties.singular_values import shrink


@dataclass(frozen=True)
class NuclearNorm:
    """base(x) + strength·‖X·diag(units)‖_*, where X is x as a matrix of t targets by q columns.

    `units` ≥ 0 has shape (q,), and a unit of zero leaves its column, such as the intercepts, out of the norm.
    The base has no l1 and no bounds. Its l2, like the metric, is the same for every target.
    """

    base: ElasticNet
    strength: float
    units: Floats
    titles: ClassVar[Titles] = {("nuclear",): "nuclear norm"}

    @staticmethod
    def rules(study: Any) -> dict[str, object]:
        has_one_target = len(study.targets) < 2
        has_more = study.l1 or study.group_lasso or study.bounded
        return {
            "the nuclear norm needs several targets: give --target A,B": study.nuclear and has_one_target,
            "the nuclear norm combines with l2 only": study.nuclear and has_more,
        }

    @classmethod
    def of(cls, study: Any, inputs: PenaltyInputs) -> Self:
        units = inputs.units.reshape(inputs.targets, -1)[0]
        return cls(ElasticNet.of(study, inputs), inputs.rows * study.nuclear, units)

    def value(self, x: Floats) -> float:
        scaled = x.reshape(-1, len(self.units)) * self.units
        return self.base.value(x) + self.strength * float(np.linalg.svd(scaled, compute_uv=False).sum())

    def prox(self, v: Floats, metric: Floats) -> Floats:
        """Fold l2 into the metric, then shrink the singular values of the columns that are in the norm."""
        q = len(self.units)
        curvature = metric[:q] + self.base.l2[:q]
        z = v.reshape(-1, q) * (metric[:q] / curvature)
        thresholds = self.strength * self.units**2 / curvature
        inside = thresholds > 0
        if inside.any():
            units = self.units[inside]
            z[:, inside] = shrink(z[:, inside] * units, thresholds[inside]) / units
        return z.ravel()
