"""The group lasso, which keeps or drops whole groups of coordinates."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.solver.penalties.elastic_net import ElasticNet
from dnadmm.solver.penalties.penalty import Terms, Titles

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
        magnitudes = any([*study.lower.values(), *study.upper.values()])
        return {
            "group needs a group_lasso penalty": study.group and not study.group_lasso,
            "the group lasso combines only with bounds of 0": study.group_lasso and magnitudes,
        }

    @classmethod
    def of(cls, study: Any, terms: Terms) -> Self:
        weights = terms.rows * study.group_lasso * np.sqrt(np.bincount(terms.groups, terms.units > 0))
        units = np.where(terms.units > 0, terms.units, 1.0)
        return cls(ElasticNet.of(study, terms), terms.groups, weights, units)

    def value(self, x: Floats) -> float:
        return self.base.value(x) + float(self.weights @ np.sqrt(self._sums((self.units * x) ** 2)))

    def prox(self, v: Floats, metric: Floats) -> Floats:
        """Scale the base's prox z by r/(r + c), where c = weight·units²/(metric + l2).

        r is the norm of the group in the answer. Scaling keeps signs and zeros, so the base's optimality
        conditions for l1 and the sign constraints still hold.
        """
        z = self.base.prox(v, metric)
        c = self.weights[self.groups] * self.units**2 / (metric + self.base.l2)
        free = c == 0
        c[free] = 1.0  # any positive number: the result is not used
        r = self._norms(np.where(free, 0.0, self.units * z), c)
        return np.where(free, z, z * (r / (r + c))) + 0.0  # adding zero turns −0 into 0

    def _norms(self, y: Floats, c: Floats) -> Floats:
        """For each coordinate, its group's least r ≥ 0 with ‖y/(r + c)‖ ≤ 1.

        1/‖y/(r + c)‖ is concave and increasing in r, so Newton's method rises to the root from below.
        """
        floors = np.abs(y) - c  # none is above the root, and above them all no ratio can overflow
        if not np.isfinite(floors).all():
            raise FloatingPointError("the group lasso's prox was given a value that is not finite")
        r = np.zeros(len(self.weights))
        np.maximum.at(r, self.groups, floors)
        for _ in range(_MAX_STEPS):
            shifted = r[self.groups] + c
            squares = (y / shifted) ** 2
            total = self._sums(squares)
            excess = np.sqrt(total) - 1.0
            rising = excess > 0
            slope = np.where(rising, self._sums(squares / shifted), np.inf)
            r += excess * total / slope
            if excess.max() <= _TOLERANCE:
                return r[self.groups]
        raise FloatingPointError("the group lasso's prox did not converge: standardise the features")

    def _sums(self, terms: Floats) -> Floats:
        return np.bincount(self.groups, terms, len(self.weights)).astype(np.float64, copy=False)
