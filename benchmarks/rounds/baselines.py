"""The paper's two first-order baselines. An iteration of either is one round.

Both take a proximal gradient step at every agent, which holds 1/n of the penalty. Both follow
`grid.TunableMethod`. In the formulas, W is the matrix of mixing weights, and ⁻ and ⁺ mark the previous and
the next iterate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.rounds.objective import LassoObjective
from dnadmm.base.arrays import Floats


def metropolis_weights(adjacency: Floats) -> Floats:
    """Return the W that weighs an edge by 1/(1 + the larger degree of its ends). Each row sums to 1."""
    degrees = adjacency.sum(axis=1)
    weights = adjacency / (1 + np.maximum.outer(degrees, degrees))
    return weights + np.diag(1 - weights.sum(axis=1))


def laplacian_weights(adjacency: Floats) -> Floats:
    """Return W = I − L/τ, for the Laplacian L and τ = the largest degree + 1. All edges weigh the same."""
    degrees = adjacency.sum(axis=1)
    return np.eye(len(degrees)) - (np.diag(degrees) - adjacency) / (degrees.max() + 1)


def mix(matrix: Floats, batch: Floats) -> Floats:
    """Multiply a batch by a matrix of shape (agents, agents), which takes one exchange with neighbours."""
    return (matrix @ batch.reshape(len(matrix), -1)).reshape(batch.shape)


class PgExtra:
    """The method of Shi, Ling, Wu and Yin (2015), with W̃ = (I + W)/2:

    z⁺ = z + W x − W̃ x⁻ − step·(∇f(x) − ∇f(x⁻)),    x⁺ = prox(z⁺)
    """

    name = "PG-EXTRA"
    rounds_per_iteration = 1
    octaves = range(-8, 4)
    variants: Sequence[float] = (1.0,)

    class State(NamedTuple):
        x: Floats
        carried: Floats  # z − W̃ x⁻ + step·∇f(x⁻), which is zero at the start
        step: Floats

    def __init__(self, objective: LassoObjective, adjacency: Floats) -> None:
        self._objective = objective
        self._weights = laplacian_weights(adjacency)

    def start(self, steps: Floats, variants: Floats) -> State:
        x = self._objective.batch(self._objective.start, len(steps))
        return self.State(x=x, carried=np.zeros_like(x), step=steps[None, :, None])

    def advance(self, state: State) -> State:
        x, carried, step = state
        mixed = mix(self._weights, x)
        z = carried + mixed - step * self._objective.gradients(x)
        next_x = self._objective.prox(z, step / len(x))
        return self.State(x=next_x, carried=carried + (mixed - x) / 2, step=step)


class P2D2:
    """The method of Alghunaim, Yuan and Sayed (2019), with B = (I − W)/2 and a dual step α (the variant):

    ψ = x − step·∇f(x),    z⁺ = z + ψ − ψ⁻ − B(αz + x − x⁻),    x⁺ = prox(z⁺)
    """

    name = "P2D2"
    rounds_per_iteration = 1
    octaves = range(-8, 4)
    variants: Sequence[float] = (1.0, 0.5, 2.0)

    class State(NamedTuple):
        x: Floats
        sent: Floats  # αz + x − x⁻
        carried: Floats  # z − ψ⁻
        step: Floats
        alpha: Floats

    def __init__(self, objective: LassoObjective, adjacency: Floats) -> None:
        self._objective = objective
        self._b = (np.eye(len(adjacency)) - metropolis_weights(adjacency)) / 2

    def start(self, steps: Floats, variants: Floats) -> State:
        x = self._objective.batch(self._objective.start, len(steps))
        return self.State(
            x=x, sent=x, carried=np.zeros_like(x), step=steps[None, :, None], alpha=variants[None, :, None]
        )

    def advance(self, state: State) -> State:
        x, sent, carried, step, alpha = state
        carried = carried - mix(self._b, sent)
        z = carried + x - step * self._objective.gradients(x)
        next_x = self._objective.prox(z, step / len(x))
        return self.State(x=next_x, sent=alpha * z + next_x - x, carried=carried, step=step, alpha=alpha)
