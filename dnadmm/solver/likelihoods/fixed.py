"""Each site has an unpenalised intercept of its own, and its loss is the least over that."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dnadmm.base.arrays import Flags, Floats, Indices
from dnadmm.solver.likelihoods.likelihood import Likelihood, rise
from dnadmm.solver.losses.curvature import RowCurvature
from dnadmm.solver.losses.families import Family
from dnadmm.solver.losses.own_intercept import OwnIntercept, profiled

_CERTAIN = 100.0  # an η that stands in for infinity


class FixedSites(Likelihood):
    absorbs_intercept, site_intercepts, own_null = True, 1, False
    compares = "within each site that adds to the fit"
    title = "an intercept for each site"

    @staticmethod
    def rules(study: Any) -> dict[str, object]:
        rule = "site_effects fixed gives each site an intercept: leave out --no-intercept, 0 + or - 1"
        return {rule: not study.intercept}

    @staticmethod
    def groups(family: Family, y: Floats, extras: Mapping[str, Floats]) -> Indices:
        has_all = all(rows.any() for rows in family.outcomes(y).values())
        return np.full(len(y), 0 if has_all else -1)

    @classmethod
    def own_variance(cls, statistics: Mapping[str, float]) -> float:
        return math.inf

    @cached_property
    def summed(self) -> OwnIntercept:
        return OwnIntercept(self.family, self.rows.design, self.rows.y, self.rows.offset, self.rows.weights)

    def validation(self, held_out: Floats) -> Callable[[Floats], float]:
        return rise(self.summed, self.rows.weights, held_out)

    def predictors(self, x: Floats) -> Floats:
        eta = self.summed.predictors(x)
        return _CERTAIN * np.sign(eta) if self.summed.one_sided else eta

    def margins(self, x: Floats) -> tuple[Floats, Flags]:
        margins, saturated = super().margins(x)
        return margins, saturated & (not self.summed.one_sided)

    def notes(self, statistics: Mapping[str, float], sites: int) -> list[str]:
        return [
            "Each site has its own intercept, which stays there. The one given here is for a new site: with "
            "these coefficients, it fits the rows of all sites together best."
        ]

    def _expected(self, x: Floats) -> RowCurvature:
        return profiled(self.rows.design, super()._expected(x).weights)
