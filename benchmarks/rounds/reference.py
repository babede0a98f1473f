"""The pooled optimum, by a route that shares nothing with the methods measured against it."""

import numpy as np
from scipy.optimize import minimize

from benchmarks.rounds.objective import LassoObjective
from dnadmm.base.arrays import Floats

_NEWTON_STEPS = 8


def optimum(objective: LassoObjective) -> Floats:
    """Find the optimum. L-BFGS-B finds the signs, Newton's method the digits, and optimality is checked."""
    x = _rough_optimum(objective)
    weights = objective.weights
    signs = np.sign(x)
    free = (x != 0) | (weights == 0)  # the coefficients that the penalty does not hold at zero
    for _ in range(_NEWTON_STEPS):
        slope = objective.pooled_gradient(x) + weights * signs
        hessian = objective.hessians(x).sum(axis=0)
        x[free] -= np.linalg.solve(hessian[np.ix_(free, free)], slope[free])

    gradient = objective.pooled_gradient(x)
    violation = np.where(free, np.abs(gradient + weights * np.sign(x)), np.abs(gradient) - weights)
    if not violation.max() <= 1e-12 * np.abs(objective.pooled_gradient(objective.start)).max():
        raise ArithmeticError(f"the reference misses the optimality conditions by {violation.max():.1e}")
    return x


def _rough_optimum(objective: LassoObjective) -> Floats:
    """Minimise with L-BFGS-B. With x = plus − minus and both parts at least zero, the penalty is linear."""
    weights = np.tile(objective.weights, 2)

    def joined(parts: Floats) -> Floats:
        plus, minus = np.split(parts, 2)
        return plus - minus

    def cost_and_gradient(parts: Floats) -> tuple[float, Floats]:
        x = joined(parts)
        gradient = objective.pooled_gradient(x)
        return objective.pooled_loss(x) + weights @ parts, np.concatenate([gradient, -gradient]) + weights

    start = np.zeros(len(weights))
    bounds = [(0, None)] * len(weights)
    options = {"ftol": 0.0, "gtol": 0.0}
    found = minimize(cost_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return joined(found.x)
