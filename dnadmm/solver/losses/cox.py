"""The Cox loss of one site: minus its partial log likelihood, with Efron's ties, less the least it could be.

A row's risk is weight·exp(η), and an event's denominator D is the sum of the risks in its risk set. Each
event counts as the mean weight of those tied with it, as in R. So minus the partial log likelihood is

    Σ over events of (count·log D − weight·η)

and its slope in a row's η is that row's expected events less its observed ones, both times its weight.
"""

from copy import copy

import numpy as np

from dnadmm.base.arrays import Floats, Indices
from dnadmm.solver.losses.concordance import count_pairs
from dnadmm.solver.losses.coupled import CoupledCurvature, gram_by_strips
from dnadmm.solver.losses.curvature import RowCurvature
from dnadmm.solver.losses.design import Design, densify
from dnadmm.solver.losses.risk_sets import RiskSets, SurvivalTimes
from dnadmm.solver.losses.risk_shares import RiskShares


class CoxLoss:
    """The loss of a site's rows. A weight of zero holds a row out, and out of the count of ties too."""

    quadratic = False

    def __init__(
        self, design: Design, survival: SurvivalTimes, offset: float | Floats, weights: Floats
    ) -> None:
        # With a copy of the rows in order of time, every later pass reads memory in order.
        order = self._order = np.argsort(survival.stop, kind="stable")
        is_dense = isinstance(design.matrix, np.ndarray)
        matrix = design.matrix.T.take(order, axis=1).T if is_dense else design.matrix[order]
        self._design = Design(matrix, np.zeros(design.shape[1]))  # no shift changes the loss
        self._survival = survival.of_rows(order)
        self._offset = np.broadcast_to(offset, order.shape)[order]
        self._set_weights(weights[order])

    def _set_weights(self, weights: Floats) -> None:
        """Work out everything that depends on the weights, which are in order of time."""
        sets = self._sets = RiskSets(self._survival, weights > 0)
        # These have an entry for each row.
        self._weights = weights
        self._log_weights = np.log(weights, out=np.full(len(weights), -np.inf), where=weights > 0)
        self._observed = weights * self._survival.event
        # These have an entry for each event.
        self._event_weights = weights[sets.events]
        tied_weight = np.bincount(sets.time, self._event_weights)[sets.time]  # all that fails at its time
        self._counts = tied_weight / sets.ties[sets.time]
        self._least = np.log(tied_weight * sets.remaining)  # log D − η, if the risks predict perfectly

    def value(self, x: Floats) -> float:
        eta = self._predictors(x)
        return self._value(self._shares(eta), eta)

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        values = np.zeros(len(points))
        slopes = np.zeros((len(points), len(self._weights)))
        for at, eta in enumerate(self._predictors(points)):
            shares = self._shares(eta)
            values[at] = self._value(shares, eta)
            slopes[at] = self._expected(shares) - self._observed
        return values, self._design.gather(slopes)

    def curvature(self, x: Floats) -> CoupledCurvature:
        """Return the Hessian, which adds up the covariance of the columns within each event's risk set."""
        shares = self._shares(self._predictors(x))
        factors = np.sqrt(self._counts)
        rows = RowCurvature(self._design, self._expected(shares))
        return CoupledCurvature(rows, lambda design: shares.means(design.matrix, factors), len(factors))

    def reweighted(self, weights: Floats) -> "CoxLoss":
        other = copy(self)
        other._set_weights(weights[self._order])
        return other

    def condensed(self) -> "CoxLoss":
        return self

    def log_likelihood(self, x: Floats, unit: float = 1.0) -> float:
        """Return the partial log likelihood, with the weights multiplied by `unit`."""
        return -unit * (self.value(x) + float(self._counts @ (self._least + np.log(unit))))

    def expected(self, x: Floats) -> Floats:
        """Return each row's expected number of events times its weight, in the rows' original order."""
        expected = np.empty(len(self._order))
        expected[self._order] = self._expected(self._shares(self._predictors(x)))
        return expected

    def margins(self, x: Floats) -> Floats:
        """Return how far each event's η is above the least at risk. With no finite optimum, some run off."""
        eta = self._predictors(x)
        _, minus_least = self._sets.highest(-eta)
        return eta[self._sets.events] + minus_least

    def orders_events(self, direction: Floats) -> bool:
        """Return whether every event is the highest at risk in this direction, so the loss never rises."""
        along = self._design.predict(direction)
        _, highest = self._sets.highest(along)
        return bool((along[self._sets.events] >= highest).all())

    def concordance(self, x: Floats) -> Floats:
        """Count the concordant, discordant and tied pairs within strata."""
        return count_pairs(self._survival, self._sets, self._predictors(x), self._weights)

    def meat(self, x: Floats, members: Indices | None = None) -> Floats:
        """Return Σ s·sᵀ over the score residuals s of rows, or of clusters, numbered from 0 by `members`."""
        from scipy.sparse import csr_array

        sets = self._sets
        rows, size = self._design.shape
        shares = self._shares(self._predictors(x))
        slopes = self._expected(shares) - self._observed
        events = np.arange(len(sets.events))
        shape = len(sets.ties), len(events)
        mean_by_time = csr_array((1 / sets.ties[sets.time], (sets.time, events)), shape)
        members = np.arange(rows) if members is None else members[self._order]
        sum_by_cluster = csr_array((np.ones(rows), (members, np.arange(rows))))

        def cluster_scores(columns: Indices) -> Floats:
            """Return each cluster's scores in these columns, which are centred within each risk set."""
            matrix = self._design.on(columns).matrix
            means = shares.means(matrix)
            scores = slopes[:, None] * densify(matrix) - shares.distribute(self._counts[:, None] * means)
            scores[sets.events] += self._event_weights[:, None] * densify(mean_by_time @ means)[sets.time]
            return densify(sum_by_cluster @ scores)

        return gram_by_strips(cluster_scores, max(rows, sets.slots), np.arange(size), first=0)

    def _predictors(self, x: Floats) -> Floats:
        return self._offset + self._design.predict(x)

    def _shares(self, eta: Floats) -> RiskShares:
        return RiskShares(self._sets, eta + self._log_weights)

    def _expected(self, shares: RiskShares) -> Floats:
        return shares.distribute(self._counts[:, None])[:, 0]

    def _value(self, shares: RiskShares, eta: Floats) -> float:
        # log D is log(sums) + log_units. Tied events share their units, so to pair those with η, under the
        # events' own weights, changes nothing but the rounding.
        below_unit = shares.log_units - eta[self._sets.events]
        return float(self._counts @ (np.log(shares.sums) - self._least) + self._event_weights @ below_unit)
