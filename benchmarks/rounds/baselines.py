"""The paper's two first-order baselines. An iteration of either is one round.

Both take a proximal gradient step at every agent, which holds 1/n of the penalty.
"""

from typing import NamedTuple

import numpy as np

from benchmarks.rounds.objective import Objective
from dnadmm.base.arrays import Floats


def metropolis_weights(adjacency: Floats) -> Floats:
    degrees = adjacency.sum(axis=1)
    weights = adjacency / (1 + np.maximum.outer(degrees, degrees))
    return weights + np.diag(1 - weights.sum(axis=1))


def laplacian_weights(adjacency: Floats) -> Floats:
    """I − L/τ with τ = the largest degree + 1: the same weight on every edge."""
    degrees = adjacency.sum(axis=1)
    return np.eye(len(degrees)) - (np.diag(degrees) - adjacency) / (degrees.max() + 1)


def mix(matrix: Floats, batch: Floats) -> Floats:
    """One exchange with the neighbours."""
    return (matrix @ batch.reshape(len(matrix), -1)).reshape(batch.shape)


class PgExtra:
    """Shi, Ling, Wu and Yin (2015), with W̃ = (I + W)/2:

    z⁺ = z + W x − W̃ x⁻ − step·(∇f(x) − ∇f(x⁻)),    x⁺ = prox(z⁺)
    """

    name, rounds_per_iteration = "PG-EXTRA", 1
    octaves, variants = range(-8, 4), (1.0,)

    class State(NamedTuple):
        x: Floats
        carried: Floats  # z − W̃ x⁻ + step·∇f(x⁻), which is zero at the start
        step: Floats

    def __init__(self, objective: Objective, adjacency: Floats) -> None:
        self._objective, self._weights = objective, laplacian_weights(adjacency)

    def start(self, steps: Floats, variants: Floats) -> State:
        x = self._objective.batch(self._objective.start, len(steps))
        return self.State(x, np.zeros_like(x), steps[None, :, None])

    def advance(self, state: State) -> State:
        x, carried, step = state
        mixed = mix(self._weights, x)
        z = carried + mixed - step * self._objective.gradients(x)
        return self.State(self._objective.prox(z, step / len(x)), carried + (mixed - x) / 2, step)


class P2D2:
    """Alghunaim, Yuan and Sayed (2019), with B = (I − W)/2 and a dual step α, which is the variant:

    ψ = x − step·∇f(x),    z⁺ = z + ψ − ψ⁻ − B(αz + x − x⁻),    x⁺ = prox(z⁺)
    """

    name, rounds_per_iteration = "P2D2", 1
    octaves, variants = range(-8, 4), (1.0, 0.5, 2.0)

    class State(NamedTuple):
        x: Floats
        sent: Floats  # αz + x − x⁻
        carried: Floats  # z − ψ⁻
        step: Floats
        alpha: Floats

    def __init__(self, objective: Objective, adjacency: Floats) -> None:
        self._objective = objective
        self._b = (np.eye(len(adjacency)) - metropolis_weights(adjacency)) / 2

    def start(self, steps: Floats, variants: Floats) -> State:
        x = self._objective.batch(self._objective.start, len(steps))
        return self.State(x, x, np.zeros_like(x), steps[None, :, None], variants[None, :, None])

    def advance(self, state: State) -> State:
        x, sent, carried, step, alpha = state
        carried = carried - mix(self._b, sent)
        z = carried + x - step * self._objective.gradients(x)
        following = self._objective.prox(z, step / len(x))
        return self.State(following, alpha * z + following - x, carried, step, alpha)
