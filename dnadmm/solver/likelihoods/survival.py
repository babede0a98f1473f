"""Cox's partial likelihood, in which a row is compared with those at risk in its own site and stratum."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dnadmm.base.arrays import Flags, Floats, Indices
from dnadmm.solver.likelihoods.likelihood import SATURATED, Likelihood, rise
from dnadmm.solver.losses.cox import CoxLoss
from dnadmm.solver.losses.families import Family
from dnadmm.solver.losses.goodness import Goodness
from dnadmm.solver.losses.risk_sets import Survival


class Partial(Likelihood):
    absorbs_intercept, has_intercept = True, False
    compares = "among the rows at risk within each site and stratum"

    @staticmethod
    def rules(study: Any) -> dict[str, object]:
        rule = f"the {study.family.name} loss has no intercept to leave out: drop --no-intercept, 0 + or - 1"
        return {rule: not study.intercept}

    @staticmethod
    def groups(family: Family, y: Floats, extras: Mapping[str, Floats]) -> Indices:
        """Risk sets are one group for as long as some row is in two that follow each other."""
        survival = _survival(y, extras)
        passed = np.cumsum(np.bincount(survival.stop[survival.event], minlength=survival.stop.max() + 1) > 0)
        first, beyond, times = passed[survival.start], passed[survival.stop], passed[-1] + 1
        at_risk = first < beyond
        enter, leave = (np.bincount(at[at_risk], minlength=times) for at in (first + 1, beyond))
        return np.where(at_risk, np.cumsum(np.cumsum(enter - leave) == 0)[first], -1)

    @cached_property
    def summed(self) -> CoxLoss:
        rows = self.rows
        return CoxLoss(rows.design, _survival(rows.y, rows.extras), rows.offset, rows.weights)

    def validation(self, held_out: Floats) -> Callable[[Floats], float]:
        return rise(self.summed, self.rows.weights, held_out)

    def curvatures(self, x: Floats) -> Floats:
        """The size of the martingale residual, which vanishes for an event that is certain."""
        return np.abs(self.summed.expected(x) / self.rows.weights - self.rows.y)

    def margins(self, x: Floats) -> tuple[Floats, Flags]:
        margins = self.summed.margins(x)
        return margins, margins > -math.log(SATURATED)

    def never_rises(self, direction: Floats) -> bool:
        return self.summed.orders(direction)

    def totals(self, x: Floats) -> dict[str, float]:
        return {"log_likelihood": self.summed.log_likelihood(x, self.rows.mean_weight)}

    def goodness(self, fit: Goodness) -> dict[str, float]:
        return self.family.goodness(fit)

    def notes(self, statistics: Mapping[str, float], sites: int) -> list[str]:
        return [
            "Each site has its own baseline hazard, so rows are compared only within their site. Predictions "
            "are risks relative to a row there whose terms are all zero."
        ]

    def measures(self, x: Floats) -> Floats:
        return np.append(self.summed.concordance(x), self.rows.y.sum())

    def measured(self, total: Floats) -> dict[str, float]:
        """As in R, weights count in the pairs but not in the events."""
        right, wrong, tied, events = total.tolist()
        pairs = right + wrong + tied
        return {"events": events} | ({"concordance": (right + tied / 2) / pairs} if pairs else {})

    def information(self, x: Floats) -> Floats:
        return self.rows.mean_weight * self.summed.curvature(x).dense()

    def meat(self, x: Floats, members: Indices | None) -> Floats:
        return self.rows.mean_weight**2 * self.summed.meat(x, members)


def _survival(events: Floats, extras: Mapping[str, Floats]) -> Survival:
    return Survival.of(extras["stop"], events, extras.get("start"), extras.get("strata"))
