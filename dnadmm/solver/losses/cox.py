"""The Cox loss of one site: minus its partial log likelihood, with Efron's ties, less the least it could be.

A row's risk is weight·exp(η). Each event counts as the mean weight of those tied with it, as in R.
"""

from copy import copy

import numpy as np

from dnadmm.base.arrays import Floats, Indices
from dnadmm.solver.losses.chances import Chances
from dnadmm.solver.losses.concordance import count_pairs
from dnadmm.solver.losses.coupled import CoupledCurvature, gram_by_strips
from dnadmm.solver.losses.curvature import RowCurvature
from dnadmm.solver.losses.design import Design, densify
from dnadmm.solver.losses.risk_sets import RiskSets, Survival


class CoxLoss:
    """A weight of zero holds a row out, and out of the count of ties too."""

    quadratic = False

    def __init__(self, design: Design, survival: Survival, offset: float | Floats, weights: Floats) -> None:
        # With a copy of the rows in order of time, every later pass reads memory in order.
        self._order = order = np.argsort(survival.stop, kind="stable")
        dense = isinstance(design.matrix, np.ndarray)
        matrix = design.matrix.T.take(order, axis=1).T if dense else design.matrix[order]
        self._design = Design(matrix, np.zeros(design.shape[1]))  # no shift changes the loss
        self._survival, self._offset = survival.of_rows(order), np.broadcast_to(offset, order.shape)[order]
        self._weigh(weights[order])

    def _weigh(self, weights: Floats) -> None:
        self._sets = sets = RiskSets(self._survival, weights > 0)
        self._weights, self._failing = weights, weights[sets.events]
        self._observed = weights * self._survival.event
        tied = np.bincount(sets.time, self._failing)[sets.time]  # the weight that fails together
        self._counts = tied / sets.ties[sets.time]
        self._least = np.log(tied * sets.remaining)  # of log D − η
        self._log_weights = np.log(weights, out=np.full(len(weights), -np.inf), where=weights > 0)

    def value(self, x: Floats) -> float:
        eta = self._predictors(x)
        return self._value(self._chances(eta), eta)

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        values, slopes = np.zeros(len(points)), np.zeros((len(points), len(self._weights)))
        for at, eta in enumerate(self._predictors(points)):
            chances = self._chances(eta)
            values[at], slopes[at] = self._value(chances, eta), self._expected(chances) - self._observed
        return values, self._design.gather(slopes)

    def curvature(self, x: Floats) -> CoupledCurvature:
        chances, root = self._chances(self._predictors(x)), np.sqrt(self._counts)
        rows = RowCurvature(self._design, self._expected(chances))
        return CoupledCurvature(rows, lambda design: chances.means(design.matrix, root), len(root))

    def reweighted(self, weights: Floats) -> "CoxLoss":
        other = copy(self)
        other._weigh(weights[self._order])
        return other

    def condensed(self) -> "CoxLoss":
        return self

    def log_likelihood(self, x: Floats, unit: float = 1.0) -> float:
        """With the weights multiplied by `unit`."""
        return -unit * (self.value(x) + float(self._counts @ (self._least + np.log(unit))))

    def expected(self, x: Floats) -> Floats:
        """Each row's expected number of events, times its weight."""
        expected = np.empty(len(self._order))
        expected[self._order] = self._expected(self._chances(self._predictors(x)))
        return expected

    def margins(self, x: Floats) -> Floats:
        """How far each event's η is above the least at risk. With no finite optimum, some run off."""
        eta = self._predictors(x)
        return eta[self._sets.events] + self._sets.highest(-eta)[1]

    def orders(self, direction: Floats) -> bool:
        """Whether every event is the highest at risk along it, so that the loss never rises that way."""
        along = self._design.predict(direction)
        return bool((along[self._sets.events] >= self._sets.highest(along)[1]).all())

    def concordance(self, x: Floats) -> Floats:
        """The concordant, discordant and tied pairs within strata."""
        return count_pairs(self._survival, self._sets, self._predictors(x), self._weights)

    def meat(self, x: Floats, members: Indices | None = None) -> Floats:
        """Σ s·sᵀ over the score residuals s of rows, or of the clusters that `members` numbers from 0."""
        from scipy.sparse import csr_array

        chances, sets, (rows, size) = self._chances(self._predictors(x)), self._sets, self._design.shape
        slopes, events = self._expected(chances) - self._observed, np.arange(len(sets.events))
        by_time = csr_array((1 / sets.ties[sets.time], (sets.time, events)), (len(sets.ties), len(events)))
        members = np.arange(rows) if members is None else members[self._order]
        by_cluster = csr_array((np.ones(rows), (members, np.arange(rows))))

        def scores(columns: Indices) -> Floats:
            matrix = self._design.on(columns).matrix
            means = chances.means(matrix)
            each = slopes[:, None] * densify(matrix) - chances.spread(self._counts[:, None] * means)
            each[sets.events] += self._failing[:, None] * densify(by_time @ means)[sets.time]
            return densify(by_cluster @ each)

        return gram_by_strips(scores, max(rows, sets.slots), np.arange(size), 0)

    def _predictors(self, x: Floats) -> Floats:
        return self._offset + self._design.predict(x)

    def _chances(self, eta: Floats) -> Chances:
        return Chances(self._sets, eta + self._log_weights)

    def _expected(self, chances: Chances) -> Floats:
        return chances.spread(self._counts[:, None])[:, 0]

    def _value(self, chances: Chances, eta: Floats) -> float:
        # Tied events share their units, so this pairing changes nothing but the rounding.
        below = chances.units - eta[self._sets.events]
        return float(self._counts @ (np.log(chances.sums) - self._least) + self._failing @ below)
