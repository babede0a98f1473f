"""The Cox loss of one site: minus its partial log likelihood, with Efron's ties, less the least it could be.

With risks r = weight·exp(η), event e has the denominator D = (R·r)[e], and gives each row the chance
P[e, row] = R[e, row]·r[row] / D. Each event counts as the mean weight of those tied with it, as in R.
"""

from functools import cached_property

import numpy as np

from dnadmm.arrays import Floats, Indices, Matrix
from dnadmm.losses.concordance import count_pairs
from dnadmm.losses.coupled import CoupledCurvature, gram_by_strips
from dnadmm.losses.curvature import RowCurvature
from dnadmm.losses.design import Design, densify
from dnadmm.losses.risk_sets import RiskSets, Survival

_WIDEST = 500.0  # range of log risks that floats hold with room to spare
_TABLE_CELLS = 2**22


class CoxLoss:
    """A weight of zero holds a row out, and out of the count of ties too."""

    quadratic = False

    def __init__(self, design: Design, survival: Survival, offset: float | Floats, weights: Floats) -> None:
        self._design = Design(design.matrix, np.zeros(design.shape[1]))  # no shift changes the loss
        self._survival, self._offset, self._weights = survival, offset, weights
        self._sets = sets = RiskSets(survival, weights > 0)
        self._observed = weights * survival.event
        self._tied = np.bincount(sets.time, weights[sets.events])[sets.time]  # the weight that fails together
        self._counts = self._tied / sets.ties[sets.time]
        self._least = np.log(self._tied * sets.remaining)  # of log D − η
        self._matters = (sets.low < sets.high) | (self._observed > 0)
        self._log_weights = np.log(weights, out=np.full(len(weights), -np.inf), where=self._matters)

    def value(self, x: Floats) -> float:
        return self._value(self._chances(x))

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        values, slopes = np.zeros(len(points)), np.zeros((len(points), len(self._weights)))
        for at, eta in enumerate(self._offset + self._design.predict(points)):
            chances = self._chances_at(eta)
            values[at], slopes[at] = self._value(chances), chances.spread(self._counts) - self._observed
        return values, self._design.gather(slopes)

    def curvature(self, x: Floats) -> CoupledCurvature:
        chances, root = self._chances(x), np.sqrt(self._counts)
        rows = RowCurvature(self._design, chances.spread(self._counts))
        return CoupledCurvature(rows, lambda design: chances.means(design.matrix, root), len(root))

    def reweighted(self, weights: Floats) -> "CoxLoss":
        return CoxLoss(self._design, self._survival, self._offset, weights)

    def condensed(self) -> "CoxLoss":
        return self

    def log_likelihood(self, x: Floats, unit: float = 1.0) -> float:
        """With the weights multiplied by `unit`."""
        return -unit * (self.value(x) + float(self._counts @ (self._least + np.log(unit))))

    def expected(self, x: Floats) -> Floats:
        """Each row's expected number of events, times its weight."""
        return self._chances(x).spread(self._counts)

    def margins(self, x: Floats) -> Floats:
        """How far each event's η is above the least at risk. With no finite optimum, some run off."""
        eta = self._offset + self._design.predict(x)
        return eta[self._sets.events] + self._sets.sums(-eta, np.maximum)

    def concordance(self, x: Floats) -> Floats:
        """The concordant, discordant and tied pairs within strata."""
        return count_pairs(self._survival, self._sets, self._offset + self._design.predict(x), self._weights)

    def meat(self, x: Floats, members: Indices | None = None) -> Floats:
        """Σ s·sᵀ over the score residuals s of rows, or of the clusters that `members` numbers from 0."""
        from scipy.sparse import csr_array

        chances, sets, (rows, size) = self._chances(x), self._sets, self._design.shape
        slopes, events = chances.spread(self._counts) - self._observed, np.arange(len(sets.events))
        by_time = csr_array((1 / sets.ties[sets.time], (sets.time, events)), (len(sets.ties), len(events)))
        members = np.arange(rows) if members is None else members
        by_cluster = csr_array((np.ones(rows), (members, np.arange(rows))))

        def scores(columns: Indices) -> Floats:
            matrix = self._design.on(columns).matrix
            means = chances.means(matrix, np.ones(len(events)))
            each = slopes[:, None] * densify(matrix) - chances.spread(self._counts[:, None] * means)
            each[sets.events] += self._weights[sets.events, None] * densify(by_time @ means)[sets.time]
            return densify(by_cluster @ each)

        return gram_by_strips(scores, max(rows, sets.slots), np.arange(size), 0)

    def _chances(self, x: Floats) -> "_Chances":
        return self._chances_at(self._offset + self._design.predict(x))

    def _chances_at(self, eta: Floats) -> "_Chances":
        log_risks = eta + self._log_weights
        log_risks -= log_risks.max() if len(self._counts) else 0.0
        narrow = log_risks.min(initial=0.0, where=self._matters) > -_WIDEST
        return (_Chances if narrow else _LogChances)(self._sets, log_risks)

    def _value(self, chances: "_Chances") -> float:
        events = self._sets.events
        eta = chances.log_risks[events] - self._log_weights[events]
        # Tied events share their denominators, so this pairing changes nothing but the rounding.
        gaps = chances.log_denominators - eta - self._least
        return float(self._counts @ gaps + (self._counts - self._weights[events]) @ eta)


class _Chances:
    """Products with P."""

    def __init__(self, sets: RiskSets, log_risks: Floats) -> None:
        self._sets, self.log_risks = sets, log_risks

    @cached_property
    def log_denominators(self) -> Floats:
        return np.log(self._denominators)

    def means(self, matrix: Matrix, factors: Floats) -> Floats:
        """diag(factors)·P·matrix, a few columns at a time."""
        size, step = matrix.shape[1], max(1, _TABLE_CELLS // max(self._sets.slots, 1))
        if size <= step:
            return self._means(matrix, factors[:, None])
        means = np.empty((len(factors), size), order="F")
        for some in (slice(start, start + step) for start in range(0, size, step)):
            means[:, some] = self._means(matrix[:, some], factors[:, None])
        return means

    def spread(self, values: Floats) -> Floats:
        """Pᵀ·values."""
        return (self._sets.shares((values.T / self._denominators).T).T * self._risks).T

    def _means(self, matrix: Matrix, factors: Floats) -> Floats:
        sums = self._sets.sums(matrix, weights=self._risks)
        sums *= factors / self._denominators[:, None]
        return sums

    @cached_property
    def _risks(self) -> Floats:
        return np.exp(self.log_risks)

    @cached_property
    def _denominators(self) -> Floats:
        return self._sets.sums(self._risks)


class _LogChances(_Chances):
    """The same in logarithms, which is slower, for risks too far apart for floats."""

    @cached_property
    def log_denominators(self) -> Floats:
        return self._sets.sums(self.log_risks, np.logaddexp)

    def spread(self, values: Floats) -> Floats:
        up, down = (
            np.exp(self._sets.shares((logs.T - self.log_denominators).T, np.logaddexp).T + self.log_risks).T
            for logs in _signed_logs(values)
        )
        return np.subtract(up, down)

    def _means(self, matrix: Matrix, factors: Floats) -> Floats:
        up, down = (
            np.exp(self._sets.sums(logs + self.log_risks[:, None], np.logaddexp).T - self.log_denominators).T
            for logs in _signed_logs(densify(matrix))
        )
        return factors * np.subtract(up, down)


def _signed_logs(values: Floats) -> list[Floats]:
    """The logarithms of the positive part and of the negative part."""
    with np.errstate(divide="ignore"):
        return [np.log(np.maximum(sign * values, 0.0)) for sign in (1, -1)]
