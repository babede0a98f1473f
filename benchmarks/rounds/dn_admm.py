"""The paper's DN-ADMM(K) with ε = 0 on the squared loss, for many values of μ at once.

It exists to make the grid quick. A test holds its iterates to those of the product's `--method paper`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.rounds.baselines import mix
from benchmarks.rounds.case import Case
from dnadmm.base.arrays import Floats


class DnAdmm:
    """A `grid.TunableMethod` whose step is μ. The numbers in the comments are the paper's equations.

    The root of the tree is the agent that holds the penalty.
    """

    octaves = range(-6, 15)
    variants: Sequence[float] = (1.0,)

    class State(NamedTuple):
        x: Floats  # the estimates, shape (agents, settings, p)
        phi: Floats  # the duals of agreement between neighbours, in the same shape
        y: Floats  # the dual at the agent that holds the penalty, shape (1, settings, p)
        mu: Floats  # shape (1, settings, 1)

    def __init__(self, case: Case, k: int) -> None:
        """`k` is the number of exchanges that refine each Newton step."""
        self.name = f"K = {k}"
        self.rounds_per_iteration = k + 1
        self._objective = case.objective
        self._k = k
        root = next(place.number for place in case.places if not place.parent)
        self._holder = slice(root, root + 1)
        degrees = case.adjacency.sum(axis=1)
        self._laplacian = np.diag(degrees) - case.adjacency
        self._signless_laplacian = np.diag(degrees) + case.adjacency

        # An agent solves with AᵀA + (shift/μ)·I, so one eigendecomposition of AᵀA serves every μ.
        self._shifts = 2 * degrees[:, None, None]
        self._shifts[root] += 1
        self._eigenvalues, self._eigenvectors = np.linalg.eigh(case.objective.grams)
        self._eigenvectors_transposed = self._eigenvectors.mT.copy()

    def start(self, steps: Floats, variants: Floats) -> State:
        x = self._objective.batch(self._objective.start, len(steps))
        return self.State(x=x, phi=np.zeros_like(x), y=np.zeros_like(x[:1]), mu=steps[None, :, None])

    def advance(self, state: State) -> State:
        x, phi, y, mu = state
        objective = self._objective
        holder = self._holder
        spectrum = self._eigenvalues[:, None] + self._shifts / mu

        def solve(right_side: Floats) -> Floats:
            return (right_side @ self._eigenvectors / spectrum) @ self._eigenvectors_transposed

        theta = objective.prox(x[holder] + mu * y, mu)  # (27a)
        h = objective.gradients(x) + mix(self._laplacian, x) / mu + phi
        h[holder] += (x[holder] - theta) / mu + y
        u = solve(h)
        for _ in range(self._k):
            u = solve(h + mix(self._signless_laplacian, u) / mu)  # (28)
        x = x - u  # (27b)
        z = objective.prox(x[holder] + mu * y, mu)  # (27c)
        phi = phi + mix(self._laplacian, x) / mu  # (27d)
        y = y + (x[holder] - z) / mu  # (27d)
        return self.State(x, phi, y, mu)
