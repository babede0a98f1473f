"""Likelihoods: how a family's rows add up to a site's loss, and all else that a fit asks of those rows.

likelihood   the base class, for rows that are independent
classes      the multinomial model, with a block of coefficients for each class
survival     the Cox model, whose rows compete within risk sets
fixed        a model in which each site has an intercept of its own
random       the same, with those intercepts drawn from a normal distribution
"""

from dnadmm.solver.likelihoods.classes import MultinomialLikelihood
from dnadmm.solver.likelihoods.fixed import FixedInterceptLikelihood
from dnadmm.solver.likelihoods.likelihood import Likelihood, PooledDesign, TrainingRows
from dnadmm.solver.likelihoods.random import QuadratureLikelihood, RemlLikelihood
from dnadmm.solver.likelihoods.survival import CoxLikelihood
from dnadmm.solver.losses.families import Family

__all__ = ["Likelihood", "PooledDesign", "TrainingRows", "likelihood_of"]

# The keys are the values of `Family.structure`.
LIKELIHOODS: dict[str, type[Likelihood]] = {
    "rows": Likelihood,
    "classes": MultinomialLikelihood,
    "risk sets": CoxLikelihood,
}


def likelihood_of(family: Family, site_effects: str | None) -> type[Likelihood]:
    """Choose the likelihood for a family and a study's `site_effects`: "fixed", "random" or None."""
    if site_effects == "random":
        return RemlLikelihood if family.quadratic else QuadratureLikelihood
    return FixedInterceptLikelihood if site_effects else LIKELIHOODS[family.structure]
