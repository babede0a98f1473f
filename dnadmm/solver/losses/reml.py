"""The restricted likelihood (REML) of a linear model with a random intercept for each site, as in `lmer`.

With v the intercepts' variance over the residuals', s a site's weight, H the pooled Hessian, L the least
pooled loss and f the residual degrees of freedom, minus twice its logarithm is the criterion

    Σ log(1 + v·s) + log det H + f·(1 + log(4π·L / f))

A site's loss at x + d is ½·(d, 1)ᵀ·G·(d, 1) for a matrix G of shape (p + 1, p + 1), so the sum of the sites'
G gives both H and L. The derivative of a site's G in v is −u·uᵀ for a vector u.
"""

import math
from dataclasses import dataclass

import numpy as np

from dnadmm.base.arrays import Flags, Floats
from dnadmm.solver.losses.own_intercept import OwnIntercept

_TINY = float(np.finfo(float).tiny)


def reml_terms(loss: OwnIntercept, x: Floats) -> Floats:
    """Return what a site adds, as one vector: log(1 + v·s), its derivative in v, G, and u·uᵀ.

    The loss is quadratic, so any x will do that all sites share.
    """
    value, slopes = loss.terms(x)
    gradient = loss.design.gather(slopes)
    gram = np.block([[loss.curvature(x).dense(), gradient[:, None]], [gradient, 2 * value]])

    weight = float(loss.weights.sum())
    shrinkage = 1 / (1 + loss.variance * weight)
    # The slopes add up to −intercept/v, which is free of the cancellation in their sum.
    total_slope = -loss.intercept(x) / loss.variance if loss.variance else slopes.sum()
    u = np.append(shrinkage * loss.design.gather(loss.weights), total_slope)
    log_term = [math.log1p(loss.variance * weight), shrinkage * weight]
    return np.concatenate([log_term, gram.ravel(), np.outer(u, u).ravel()])


@dataclass(frozen=True)
class RemlCriterion:
    """The criterion at one value of v."""

    criterion: float
    slope: float  # its derivative in v
    residual_variance: float

    @classmethod
    def of(cls, total: Floats, rows: float, fitted: Flags) -> "RemlCriterion":
        """Take the sum of `reml_terms`. The `fitted` columns must be independent, and fewer than rows."""
        log_terms, log_terms_slope = total[:2]
        kept = np.append(fitted, True)
        matrices = total[2:].reshape(2, len(kept), len(kept))
        gram, gram_decline = (matrix[np.ix_(kept, kept)] for matrix in matrices)  # ΣG and Σu·uᵀ

        hessian = gram[:-1, :-1]
        inverse = np.linalg.inv(hessian)
        best = np.append(-inverse @ gram[:-1, -1], 1.0)  # (d, 1) at the least loss
        freedom = rows - int(fitted.sum())
        variance = max(float(best @ gram @ best) / freedom, _TINY)
        criterion = log_terms + np.linalg.slogdet(hessian)[1] + freedom * (1 + math.log(math.tau * variance))

        determinant_decline = np.vdot(inverse, gram_decline[:-1, :-1])
        slope = log_terms_slope - determinant_decline - float(best @ gram_decline @ best) / variance
        return cls(float(criterion), float(slope), variance)
