"""The pooled optimum, by a route that shares nothing with the methods measured against it."""

import numpy as np
from scipy.optimize import minimize

from benchmarks.rounds.objective import Objective
from dnadmm.base.arrays import Floats

_NEWTON_STEPS = 8


def optimum(objective: Objective) -> Floats:
    """L-BFGS-B finds the signs, Newton's method the digits, and then optimality is checked."""
    x, weights = _roughly(objective), objective.weights
    signs, free = np.sign(x), (x != 0) | (weights == 0)
    for _ in range(_NEWTON_STEPS):
        slope = objective.pooled_gradient(x) + weights * signs
        x[free] -= np.linalg.solve(objective.hessians(x).sum(axis=0)[np.ix_(free, free)], slope[free])
    gradient = objective.pooled_gradient(x)
    violation = np.where(free, np.abs(gradient + weights * np.sign(x)), np.abs(gradient) - weights)
    if not violation.max() <= 1e-12 * np.abs(objective.pooled_gradient(objective.start)).max():
        raise ArithmeticError(f"the reference misses the optimality conditions by {violation.max():.1e}")
    return x


def _roughly(objective: Objective) -> Floats:
    """With x = plus − minus and both parts at least zero, the penalty is linear."""
    weights = np.tile(objective.weights, 2)

    def cost(parts: Floats) -> tuple[float, Floats]:
        x = np.subtract(*np.split(parts, 2))
        gradient = objective.pooled_gradient(x)
        return objective.pooled_loss(x) + weights @ parts, np.concatenate([gradient, -gradient]) + weights

    start, bounds = np.zeros(len(weights)), [(0, None)] * len(weights)
    options = {"ftol": 0.0, "gtol": 0.0}
    found = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.subtract(*np.split(found.x, 2))
