"""Likelihoods: how a family's rows add up to a site's loss, and all else that a fit asks of those rows.

likelihood   rows that are independent, which the others extend
classes      a block of coefficients for each class
survival     rows that compete within risk sets
fixed        beside an intercept of the site's own
random       with that intercept drawn from a normal distribution
"""

from dnadmm.solver.likelihoods.classes import Classes
from dnadmm.solver.likelihoods.fixed import FixedSites
from dnadmm.solver.likelihoods.likelihood import Likelihood, Rows, Whole
from dnadmm.solver.likelihoods.random import IntegratedSites, RestrictedSites
from dnadmm.solver.likelihoods.survival import Partial
from dnadmm.solver.losses.families import Family

__all__ = ["Likelihood", "Rows", "Whole", "likelihood_of"]

LIKELIHOODS: dict[str, type[Likelihood]] = {"rows": Likelihood, "classes": Classes, "risk sets": Partial}


def likelihood_of(family: Family, site_effects: str | None) -> type[Likelihood]:
    if site_effects == "random":
        return RestrictedSites if family.quadratic else IntegratedSites
    return FixedSites if site_effects else LIKELIHOODS[family.structure]
