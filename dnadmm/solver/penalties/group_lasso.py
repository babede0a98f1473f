"""The group lasso, which keeps or drops whole groups of coordinates."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.solver.penalties.elastic_net import ElasticNet
from dnadmm.solver.penalties.penalty import PenaltyInputs, Titles

_TOLERANCE = 1e-14
_MAX_STEPS = 200


@dataclass(frozen=True)
class GroupLasso:
    """base(x) + Σ_g weights[g]·‖(units·x)[groups == g]‖₂.

    `groups` has shape (p,) and values in 0..G−1, `weights` ≥ 0 has shape (G,) and `units` > 0 has shape (p,).
    The base's bounds must each be zero or infinite.
    """

    base: ElasticNet
    groups: NDArray[np.intp]
    weights: Floats
    units: Floats
    titles: ClassVar[Titles] = {("group_lasso",): "group lasso"}

    @staticmethod
    def rules(study: Any) -> dict[str, object]:
        has_nonzero_bounds = any([*study.lower.values(), *study.upper.values()])
        return {
            "group needs a group_lasso penalty": study.group and not study.group_lasso,
            "the group lasso combines only with bounds of 0": study.group_lasso and has_nonzero_bounds,
        }

    @classmethod
    def of(cls, study: Any, inputs: PenaltyInputs) -> Self:
        """Weight each group by the square root of the number of its penalised coefficients."""
        penalised = inputs.units > 0
        weights = inputs.rows * study.group_lasso * np.sqrt(np.bincount(inputs.groups, penalised))
        units = np.where(penalised, inputs.units, 1.0)
        return cls(ElasticNet.of(study, inputs), inputs.groups, weights, units)

    def value(self, x: Floats) -> float:
        norms = np.sqrt(self._group_sums((self.units * x) ** 2))
        return self.base.value(x) + float(self.weights @ norms)

    def prox(self, v: Floats, metric: Floats) -> Floats:
        """Scale the base's prox z by r/(r + c), where c = weight·units²/(metric + l2).

        r is the norm of the group in the answer. Scaling keeps signs and zeros, so the base's optimality
        conditions for l1 and the sign constraints still hold.
        """
        z = self.base.prox(v, metric)
        c = self.weights[self.groups] * self.units**2 / (metric + self.base.l2)
        unpenalised = c == 0
        c[unpenalised] = 1.0  # any positive number: the result is not used
        r = self._shrunk_norms(np.where(unpenalised, 0.0, self.units * z), c)
        return np.where(unpenalised, z, z * (r / (r + c))) + 0.0  # adding zero turns −0 into 0

    def _shrunk_norms(self, y: Floats, c: Floats) -> Floats:
        """Return for each coordinate its group's least r ≥ 0 with ‖y/(r + c)‖ ≤ 1.

        1/‖y/(r + c)‖ is concave and increasing in r, so Newton's method rises to the root from below.
        """
        lower_bounds = np.abs(y) - c  # none is above the root, and above them all no ratio can overflow
        if not np.isfinite(lower_bounds).all():
            raise FloatingPointError("the group lasso's prox was given a value that is not finite")
        r = np.zeros(len(self.weights))
        np.maximum.at(r, self.groups, lower_bounds)
        for _ in range(_MAX_STEPS):
            shifted = r[self.groups] + c
            squares = (y / shifted) ** 2
            squared_norms = self._group_sums(squares)
            excess = np.sqrt(squared_norms) - 1.0
            # An infinite slope leaves r in place for a group that has no excess.
            slope = np.where(excess > 0, self._group_sums(squares / shifted), np.inf)
            r += excess * squared_norms / slope
            if excess.max() <= _TOLERANCE:
                return r[self.groups]
        raise FloatingPointError("the group lasso's prox did not converge: standardise the features")

    def _group_sums(self, values: Floats) -> Floats:
        """Add up values of shape (p,) within each group, to shape (G,)."""
        return np.bincount(self.groups, values, len(self.weights)).astype(np.float64, copy=False)
