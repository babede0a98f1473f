"""Families: what one row costs, as a function of its linear predictor η and its target y, and what follows.

Each loss is zero for a perfect prediction, so twice its sum is the deviance. Arrays broadcast.
"""

from dnadmm.solver.losses.families.amounts import Gamma, Huber, Squared
from dnadmm.solver.losses.families.classes import Binomial, Logistic, Multinomial
from dnadmm.solver.losses.families.events import Cox, NegativeBinomial, Poisson
from dnadmm.solver.losses.families.family import Family, VarianceParameter

__all__ = ["FAMILIES", "Binomial", "Family", "Huber", "Logistic", "Poisson", "Squared", "VarianceParameter"]

FAMILIES: dict[str, type[Family]] = {
    kind.name.lower(): kind
    for kind in (Squared, Logistic, Poisson, Huber, Gamma, NegativeBinomial, Multinomial, Cox)
}
