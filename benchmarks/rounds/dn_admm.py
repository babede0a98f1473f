"""The paper's DN-ADMM(K) with ε = 0 on the squared loss, for many values of μ at once.

It exists to make the grid quick. A test holds its iterates to those of the product's `--method paper`.
"""

from typing import NamedTuple

import numpy as np

from benchmarks.rounds.baselines import mix
from benchmarks.rounds.case import Case
from dnadmm.base.arrays import Floats


class DnAdmm:
    octaves, variants = range(-6, 15), (1.0,)

    class State(NamedTuple):
        x: Floats
        phi: Floats
        y: Floats  # at the agent that holds the penalty, shape (1, settings, p)
        mu: Floats

    def __init__(self, case: Case, k: int) -> None:
        self.name, self.rounds_per_iteration = f"K = {k}", k + 1
        self._objective, self._k = case.objective, k
        root = next(place.number for place in case.places if not place.parent)
        self._holder = slice(root, root + 1)
        degrees = case.adjacency.sum(axis=1)
        self._laplacian, self._signless = np.diag(degrees) - case.adjacency, np.diag(degrees) + case.adjacency
        self._shifts = 2 * degrees[:, None, None]
        self._shifts[root] += 1
        self._values, self._vectors = np.linalg.eigh(case.objective.grams)
        self._transposed = self._vectors.mT.copy()

    def start(self, steps: Floats, variants: Floats) -> State:
        x = self._objective.batch(self._objective.start, len(steps))
        return self.State(x, np.zeros_like(x), np.zeros_like(x[:1]), steps[None, :, None])

    def advance(self, state: State) -> State:
        (x, phi, y, mu), objective, holder = state, self._objective, self._holder
        spectrum = self._values[:, None] + self._shifts / mu

        def solve(right: Floats) -> Floats:
            return (right @ self._vectors / spectrum) @ self._transposed

        theta = objective.prox(x[holder] + mu * y, mu)  # (27a)
        h = objective.gradients(x) + mix(self._laplacian, x) / mu + phi
        h[holder] += (x[holder] - theta) / mu + y
        u = solve(h)
        for _ in range(self._k):
            u = solve(h + mix(self._signless, u) / mu)  # (28)
        x = x - u  # (27b)
        z = objective.prox(x[holder] + mu * y, mu)  # (27c)
        return self.State(x, phi + mix(self._laplacian, x) / mu, y + (x[holder] - z) / mu, mu)  # (27d)
