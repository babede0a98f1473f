"""The restricted likelihood (REML) of a linear model with a random intercept for each site, as in `lmer`.

With v the intercepts' variance over the residuals', s a site's weight, H the pooled Hessian, L the least
pooled loss and f the residual degrees of freedom, minus twice its logarithm is

    Σ log(1 + v·s) + log det H + f·(1 + log(4π·L / f))
"""

import math
from dataclasses import dataclass

import numpy as np

from dnadmm.base.arrays import Flags, Floats
from dnadmm.solver.losses.own_intercept import OwnIntercept

_TINY = float(np.finfo(float).tiny)


def restricted_terms(loss: OwnIntercept, x: Floats) -> Floats:
    """What a site adds. The loss is quadratic, so any x will do that all sites share.

    The loss at x + d is ½·(d, 1)ᵀ·G·(d, 1), and the derivative of G in v is −u·uᵀ.
    """
    (value, slopes), weight = loss.terms(x), float(loss.weights.sum())
    gradient, shrink = loss.design.gather(slopes), 1 / (1 + loss.variance * weight)
    gram = np.block([[loss.curvature(x).dense(), gradient[:, None]], [gradient, 2 * value]])
    pull = -loss.intercept(x) / loss.variance if loss.variance else slopes.sum()  # that sum would cancel
    u = np.append(shrink * loss.design.gather(loss.weights), pull)
    own = [math.log1p(loss.variance * weight), shrink * weight]
    return np.concatenate([own, gram.ravel(), np.outer(u, u).ravel()])


@dataclass(frozen=True)
class Restricted:
    criterion: float
    slope: float  # of the criterion, in v
    residual_variance: float

    @classmethod
    def of(cls, total: Floats, rows: float, fitted: Flags) -> "Restricted":
        """From the sum of `restricted_terms`. The `fitted` columns are independent, and fewer than rows."""
        kept, freedom = np.append(fitted, True), rows - int(fitted.sum())
        gram, falls = (part[np.ix_(kept, kept)] for part in total[2:].reshape(2, len(kept), len(kept)))
        hessian, inverse = gram[:-1, :-1], np.linalg.inv(gram[:-1, :-1])
        best = np.append(-inverse @ gram[:-1, -1], 1.0)
        variance = max(float(best @ gram @ best) / freedom, _TINY)
        criterion = total[0] + np.linalg.slogdet(hessian)[1] + freedom * (1 + math.log(math.tau * variance))
        slope = total[1] - np.vdot(inverse, falls[:-1, :-1]) - float(best @ falls @ best) / variance
        return cls(float(criterion), float(slope), variance)
