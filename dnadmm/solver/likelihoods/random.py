"""Each site has an intercept of its own, drawn from a normal distribution whose variance is searched for."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dnadmm.base.arrays import Floats
from dnadmm.solver.likelihoods.likelihood import Likelihood, PooledDesign, WeightedLoss
from dnadmm.solver.losses.families import Family, VarianceParameter
from dnadmm.solver.losses.goodness import GoodnessInputs
from dnadmm.solver.losses.own_intercept import OwnIntercept
from dnadmm.solver.losses.random_intercept import RandomIntercept
from dnadmm.solver.losses.reml import RemlCriterion, reml_terms

_NAME = "the sites' variance"
_FEW_SITES = 10  # with fewer, the variance is too uncertain to go without a note
_ROUGH_SD = 5.0  # a standard deviation from which the quadrature loses digits
_MAX_QUADRATURE_VARIANCE = 256.0  # a larger variance is past its reach


class _RandomInterceptLikelihood(Likelihood):
    """What the two ways of fitting a random intercept have in common."""

    title = "a random intercept for each site"

    @staticmethod
    def rules(study: Any) -> dict[str, object]:
        option = "site_effects random"
        return {
            f"{option} takes no penalty or bound: use site_effects fixed": study.penalties or study.bounded,
            f"{option} has no robust or clustered errors: use site_effects fixed": study.robust,
            f"{option} needs two sites or more, to have a variance between them": len(study.agents) == 1,
        }

    @classmethod
    def uses_student_t(cls, family: Family) -> bool:
        return False

    @classmethod
    def own_variance(cls, statistics: Mapping[str, float]) -> float:
        return statistics.get("site_sd", 0.0) ** 2 / (statistics.get("dispersion") or 1.0)

    def statistics(self, loss: float, null_loss: float) -> dict[str, float]:
        return {}

    def totals(self, x: Floats) -> dict[str, float]:
        return {}

    def notes(self, statistics: Mapping[str, float], sites: int) -> list[str]:
        notes = ["Each site has its own intercept, which stays there. Their mean is given, for a new site."]
        if statistics.get("site_sd") == 0:
            notes.append(f"{_NAME.capitalize()} is estimated as zero: they differ as by chance.")
        elif sites < _FEW_SITES:
            notes.append(
                f"With only {sites} sites their variance is uncertain, and intervals of the intercept and "
                "of terms that vary mostly between sites tend to be too narrow."
            )
        return notes


class RemlLikelihood(_RandomInterceptLikelihood):
    """Fits the squared loss by REML. The variance is relative to that of a row of the mean weight."""

    sums_hessian = True
    refits = False
    information_is_hessian = True
    title = f"{_RandomInterceptLikelihood.title} (REML)"

    @classmethod
    def variance_parameter(cls, family: Family) -> VarianceParameter:
        cause = "since the model fits the rows within each site exactly. Use --site-effects fixed"
        endless = f"{_NAME} grows without end beside that of the rows, {cause}"
        return VarianceParameter(_NAME, first=0.25, most=1e13, if_endless=endless, scanned_to=1024.0)

    @cached_property
    def row_loss(self) -> OwnIntercept:
        rows = self.rows
        return OwnIntercept(self.family, rows.design, rows.y, rows.offset, rows.weights, self.variance)

    def profile(self, x: Floats) -> Floats:
        """Return the site's REML terms, and last the sum of the logarithms of its weights."""
        return np.append(reml_terms(self.row_loss, x), np.log(self.rows.weights).sum())

    def pooled_profile(self, total: Floats, pooled: PooledDesign) -> Floats:
        reml = RemlCriterion.of(total[:-1], pooled.rows, pooled.live)
        log_weights = total[-1]
        return np.array([(reml.criterion - log_weights) / 2 + pooled.log_volume, reml.slope / 2])

    def goodness(self, fit: GoodnessInputs) -> dict[str, float]:
        dispersion = 2 * fit.loss / fit.freedom
        statistics = {"site_sd": math.sqrt(self.variance * dispersion / self.rows.mean_weight)}
        if dispersion:
            statistics |= fit.statistics(-fit.cost, pearson=2 * fit.loss, scales=2)
        return statistics


class QuadratureLikelihood(_RandomInterceptLikelihood):
    """Fits a loss with a link, by integrating each site's intercept out numerically."""

    title = f"{_RandomInterceptLikelihood.title} (adaptive quadrature)"

    @classmethod
    def variance_parameter(cls, family: Family) -> VarianceParameter:
        endless = (
            f"{_NAME} grows past {_MAX_QUADRATURE_VARIANCE:g}, and probably without end, "
            "as when the site and the features together separate the target. "
            "Look for sites with one outcome, and at how each codes it"
        )
        return VarianceParameter(
            _NAME, first=0.25, most=_MAX_QUADRATURE_VARIANCE, if_endless=endless, scanned_to=16.0
        )

    @cached_property
    def row_loss(self) -> WeightedLoss:
        return self._integrated if self.variance else super().row_loss

    def profile(self, x: Floats) -> Floats:
        """Return minus this site's log-likelihood, and its derivative in the variance."""
        rows = self.fitted(x)
        unit = self.rows.mean_weight
        # The family's constants are what its log-likelihood has beside its loss, at any η.
        loss = rows.total(self.family.terms(rows.eta, rows.y)[0])
        constants = self.family.totals(rows).get("log_likelihood", -loss) + loss
        sd = math.sqrt(self.variance)
        first, second = unit * self._integrated.derivatives_in_sd(x)[:2]
        in_variance = (first / sd if sd else second) / 2  # at zero, the limit of that quotient
        return np.array([unit * self.row_loss.value(x) - constants, in_variance])

    def predictors(self, x: Floats) -> Floats:
        return self._integrated.predictors(x)

    def goodness(self, fit: GoodnessInputs) -> dict[str, float]:
        return {"site_sd": math.sqrt(self.variance)} | fit.statistics(-fit.cost, pearson=None, scales=1)

    def notes(self, statistics: Mapping[str, float], sites: int) -> list[str]:
        notes = super().notes(statistics, sites)
        if statistics.get("site_sd", 0.0) > _ROUGH_SD:
            notes.append(
                "Sites differ so much that the quadrature is rough at any that has one outcome only."
            )
        return notes

    def information(self, x: Floats) -> Floats:
        """Return the Hessian in x, with a last row and column for the sites' sd unless that is zero."""
        hessian = self.row_loss.curvature(x).dense()
        if self.variance:
            _, second, *mixed = self._integrated.derivatives_in_sd(x)
            hessian = np.block([[hessian, np.array(mixed)[:, None]], [np.array([*mixed, second])]])
        return self.rows.mean_weight * hessian

    @cached_property
    def _integrated(self) -> RandomIntercept:
        rows = self.rows
        sd = math.sqrt(self.variance)
        return RandomIntercept(
            self.family, rows.design, rows.y, rows.offset, rows.weights, sd=sd, unit=rows.mean_weight
        )
