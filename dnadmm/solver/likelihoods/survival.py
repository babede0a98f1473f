"""Cox's partial likelihood, in which a row is compared with those at risk in its own site and stratum."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dnadmm.base.arrays import Flags, Floats, Indices
from dnadmm.solver.likelihoods.likelihood import SATURATED, Likelihood, added_loss
from dnadmm.solver.losses.cox import CoxLoss
from dnadmm.solver.losses.families import Family
from dnadmm.solver.losses.goodness import GoodnessInputs
from dnadmm.solver.losses.risk_sets import SurvivalTimes


class CoxLikelihood(Likelihood):
    """Each site and stratum has a baseline hazard of its own, which takes the place of an intercept."""

    absorbs_intercept = True
    has_intercept = False
    information_is_hessian = True
    compares = "among the rows at risk within each site and stratum"

    @staticmethod
    def rules(study: Any) -> dict[str, object]:
        rule = f"the {study.family.name} loss has no intercept to leave out: drop --no-intercept, 0 + or - 1"
        return {rule: not study.intercept}

    @staticmethod
    def groups(family: Family, y: Floats, extras: Mapping[str, Floats]) -> Indices:
        """Number the groups of risk sets. Two that follow each other are in one if some row is in both."""
        survival = _survival(y, extras)
        events_at = np.bincount(survival.stop[survival.event], minlength=survival.stop.max() + 1)
        times_passed = np.cumsum(events_at > 0)
        # A row is in the risk sets from `first` to before `beyond`, and joins each later one to the last.
        first, beyond = times_passed[survival.start], times_passed[survival.stop]
        at_risk = first < beyond
        times = times_passed[-1] + 1
        joins_begin = np.bincount(first[at_risk] + 1, minlength=times)
        joins_end = np.bincount(beyond[at_risk], minlength=times)
        begins_group = np.cumsum(joins_begin - joins_end) == 0
        return np.where(at_risk, np.cumsum(begins_group)[first], -1)

    @cached_property
    def row_loss(self) -> CoxLoss:
        rows = self.rows
        return CoxLoss(rows.design, _survival(rows.y, rows.extras), rows.offset, rows.weights)

    def validation(self, held_out: Floats) -> Callable[[Floats], float]:
        return added_loss(self.row_loss, self.rows.weights, held_out)

    def curvatures(self, x: Floats) -> Floats:
        """Return the size of each martingale residual, which vanishes for an event that is certain."""
        return np.abs(self.row_loss.expected(x) / self.rows.weights - self.rows.y)

    def margins(self, x: Floats) -> tuple[Floats, Flags]:
        margins = self.row_loss.margins(x)
        return margins, margins > -math.log(SATURATED)

    def never_rises(self, direction: Floats) -> bool:
        return self.row_loss.orders_events(direction)

    def totals(self, x: Floats) -> dict[str, float]:
        return {"log_likelihood": self.row_loss.log_likelihood(x, self.rows.mean_weight)}

    def goodness(self, fit: GoodnessInputs) -> dict[str, float]:
        return self.family.goodness(fit)

    def notes(self, statistics: Mapping[str, float], sites: int) -> list[str]:
        return [
            "Each site has its own baseline hazard, so rows are compared only within their site. Predictions "
            "are risks relative to a row there whose terms are all zero."
        ]

    def extra_sums(self, x: Floats) -> Floats:
        """Count this site's concordant, discordant and tied pairs, and its events."""
        return np.append(self.row_loss.concordance(x), self.rows.y.sum())

    def extra_statistics(self, total: Floats) -> dict[str, float]:
        """Return the events and the concordance. As in R, weights count in the pairs but not the events."""
        concordant, discordant, tied, events = total.tolist()
        statistics = {"events": events}
        pairs = concordant + discordant + tied
        if pairs:
            statistics["concordance"] = (concordant + tied / 2) / pairs
        return statistics

    def meat(self, x: Floats, members: Indices | None) -> Floats:
        return self.rows.mean_weight**2 * self.row_loss.meat(x, members)


def _survival(events: Floats, extras: Mapping[str, Floats]) -> SurvivalTimes:
    return SurvivalTimes.of(extras["stop"], events, extras.get("start"), extras.get("strata"))
