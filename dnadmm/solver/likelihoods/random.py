"""Each site has an intercept of its own, drawn from a normal distribution whose variance is searched for."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dnadmm.base.arrays import Floats
from dnadmm.solver.likelihoods.likelihood import Likelihood, WeightedLoss, Whole
from dnadmm.solver.losses.families import Family, Variance
from dnadmm.solver.losses.goodness import Goodness
from dnadmm.solver.losses.own_intercept import OwnIntercept
from dnadmm.solver.losses.random_intercept import RandomIntercept
from dnadmm.solver.losses.restricted import Restricted, restricted_terms

_NAME = "the sites' variance"
_FEW_SITES = 10
_ROUGH, _MOST = (
    5.0,
    256.0,
)  # a deviation from which the quadrature loses digits, and a variance past its reach


class _RandomSites(Likelihood):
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
    def student(cls, family: Family) -> bool:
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


class RestrictedSites(_RandomSites):
    """For the squared loss, by REML. The variance is relative to that of a row of the mean weight."""

    sums_hessian, refits = True, False
    title = f"{_RandomSites.title} (REML)"

    @classmethod
    def sought(cls, family: Family) -> Variance:
        cause = "since the model fits the rows within each site exactly. Use --site-effects fixed"
        endless = f"{_NAME} grows without end beside that of the rows, {cause}"
        return Variance(_NAME, 0.25, 1e13, endless, scanned_to=1024.0)

    @cached_property
    def summed(self) -> OwnIntercept:
        rows = self.rows
        return OwnIntercept(self.family, rows.design, rows.y, rows.offset, rows.weights, self.variance)

    def profile(self, x: Floats) -> Floats:
        return np.append(restricted_terms(self.summed, x), np.log(self.rows.weights).sum())

    def judge(self, total: Floats, whole: Whole) -> Floats:
        found = Restricted.of(total[:-1], whole.rows, whole.live)
        return np.array([(found.criterion - total[-1]) / 2 + whole.log_volume, found.slope / 2])

    def goodness(self, fit: Goodness) -> dict[str, float]:
        dispersion = 2 * fit.loss / fit.freedom
        spread = {"site_sd": math.sqrt(self.variance * dispersion / self.rows.mean_weight)}
        return spread | (fit.statistics(-fit.cost, 2 * fit.loss, scales=2) if dispersion else {})

    def information(self, x: Floats) -> Floats:
        return self.rows.mean_weight * self.summed.curvature(x).dense()


class IntegratedSites(_RandomSites):
    """For a loss with a link, by quadrature."""

    title = f"{_RandomSites.title} (adaptive quadrature)"

    @classmethod
    def sought(cls, family: Family) -> Variance:
        endless = (
            f"{_NAME} grows past {_MOST:g}, and probably without end, as when the site and the features "
            "together separate the target. Look for sites with one outcome, and at how each codes it"
        )
        return Variance(_NAME, 0.25, _MOST, endless, scanned_to=16.0)

    @cached_property
    def summed(self) -> WeightedLoss:
        return self._integrated if self.variance else super().summed

    def profile(self, x: Floats) -> Floats:
        """The family's constants are what its log-likelihood has beside its loss, at any η."""
        rows, unit, sd = self.fitted(x), self.rows.mean_weight, math.sqrt(self.variance)
        loss = rows.total(self.family.terms(rows.eta, rows.y)[0])
        constants = self.family.totals(rows).get("log_likelihood", -loss) + loss
        first, second = unit * self._integrated.in_sd(x)[:2]
        return np.array([unit * self.summed.value(x) - constants, (first / sd if sd else second) / 2])

    def predictors(self, x: Floats) -> Floats:
        return self._integrated.predictors(x)

    def goodness(self, fit: Goodness) -> dict[str, float]:
        return {"site_sd": math.sqrt(self.variance)} | fit.statistics(-fit.cost, None, scales=1)

    def notes(self, statistics: Mapping[str, float], sites: int) -> list[str]:
        rough = "Sites differ so much that the quadrature is rough at any that has one outcome only."
        return super().notes(statistics, sites) + [rough] * (statistics.get("site_sd", 0.0) > _ROUGH)

    def information(self, x: Floats) -> Floats:
        hessian, (_, second, *cross) = self.summed.curvature(x).dense(), self._integrated.in_sd(x)
        if self.variance:
            hessian = np.block([[hessian, np.array(cross)[:, None]], [np.array([*cross, second])]])
        return self.rows.mean_weight * hessian

    @cached_property
    def _integrated(self) -> RandomIntercept:
        rows, sd = self.rows, math.sqrt(self.variance)
        return RandomIntercept(
            self.family, rows.design, rows.y, rows.offset, rows.weights, sd, rows.mean_weight
        )
