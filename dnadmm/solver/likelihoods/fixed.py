"""Each site has an unpenalised intercept of its own, and its loss is the least over that."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dnadmm.base.arrays import Flags, Floats, Indices
from dnadmm.solver.likelihoods.likelihood import Likelihood, added_loss
from dnadmm.solver.losses.curvature import RowCurvature
from dnadmm.solver.losses.families import Family
from dnadmm.solver.losses.own_intercept import OwnIntercept, profiled_curvature

_CERTAIN = 100.0  # an η that stands in for infinity


class FixedInterceptLikelihood(Likelihood):
    """Rows are compared only within their site. A site with one outcome only adds nothing to the fit."""

    absorbs_intercept = True
    site_intercepts = 1
    zero_is_null = False
    compares = "within each site that adds to the fit"
    title = "an intercept for each site"

    @staticmethod
    def rules(study: Any) -> dict[str, object]:
        rule = "site_effects fixed gives each site an intercept: leave out --no-intercept, 0 + or - 1"
        return {rule: not study.intercept}

    @staticmethod
    def groups(family: Family, y: Floats, extras: Mapping[str, Floats]) -> Indices:
        has_every_outcome = all(rows.any() for rows in family.outcomes(y).values())
        return np.full(len(y), 0 if has_every_outcome else -1)

    @classmethod
    def own_variance(cls, statistics: Mapping[str, float]) -> float:
        return math.inf

    @cached_property
    def row_loss(self) -> OwnIntercept:
        return OwnIntercept(self.family, self.rows.design, self.rows.y, self.rows.offset, self.rows.weights)

    def validation(self, held_out: Floats) -> Callable[[Floats], float]:
        return added_loss(self.row_loss, self.rows.weights, held_out)

    def predictors(self, x: Floats) -> Floats:
        eta = self.row_loss.predictors(x)
        return _CERTAIN * np.sign(eta) if self.row_loss.one_sided else eta

    def margins(self, x: Floats) -> tuple[Floats, Flags]:
        margins, saturated = super().margins(x)
        if self.row_loss.one_sided:  # only the site's own intercept runs off, whatever x is
            return margins, np.zeros_like(saturated)
        return margins, saturated

    def notes(self, statistics: Mapping[str, float], sites: int) -> list[str]:
        return [
            "Each site has its own intercept, which stays there. The one given here is for a new site: with "
            "these coefficients, it fits the rows of all sites together best."
        ]

    def _expected_curvature(self, x: Floats) -> RowCurvature:
        return profiled_curvature(self.rows.design, super()._expected_curvature(x).weights)
