"""DN-ADMM(K) at agent i: equations (27) and (28) of the paper, with a metric and relaxation.

    f, g   this agent's loss, and the penalty that all share
    M      the diagonal penalty matrix that all agents share (the paper's I/μ)
    e, s   the weight of the link between x and its copy z, and this agent's share of g
    y      the dual of that link
    φ      the sum of the duals of this agent's edges

Σφ = 0 over the network is what makes the fixed point the pooled optimum. It holds at every start, and the
two ends of an edge then add the same number with opposite signs.
"""

import numpy as np

from dnadmm.base.arrays import Floats
from dnadmm.solver.losses import Loss
from dnadmm.solver.method.certificate import Sample, Samples
from dnadmm.solver.method.newton import NewtonSystem
from dnadmm.solver.method.tuning import Settings
from dnadmm.solver.penalties import Penalty


class Iteration:
    """Each round, `emit` gives what to send to every neighbour and `absorb` takes what they sent."""

    def __init__(self, loss: Loss, penalty: Penalty, degree: int, metric: Floats, settings: Settings) -> None:
        self.penalty, self.metric = penalty, metric
        self._degree, self._settings = degree, settings
        self._link_metric = settings.link * metric
        self._prox_metric = self._link_metric / (settings.share or 1.0)
        shift = 2 * degree * metric + self._link_metric + settings.epsilon
        self._newton = NewtonSystem(loss, shift, settings.reuse_hessian)
        self._quadratic = loss.quadratic
        self._u: Floats | None = None
        self.x, self.y, self.z, self.phi = np.zeros((4, len(metric)))
        self.neighbours, self._k = np.zeros((degree, len(metric))), 0

    def start(self, x: Floats, pooled_gradient: Floats, own: Sample | None = None) -> None:
        """Start all agents at one x, with the duals that would keep them there if it were the optimum.

        `own` is this agent's loss at x, if that is known already.
        """
        self._newton.known = own
        self.x, self.z, self.neighbours, self._k = x, x, np.tile(x, (self._degree, 1)), 0
        self.y = -self._settings.share * pooled_gradient
        self.phi = -self._newton.evaluate(x).gradient - self.y

    def needs(self) -> Floats:
        """Where `emit` will evaluate the loss, shape (0 or 1, p), for a caller that can `supply` it."""
        x, settings = self.x, self._settings
        if not self._newton.knows(x):
            return x[None]
        if self._quadratic or self._k < settings.k:
            return x[None][:0]
        self._u = self._direction()
        return (x + settings.alpha * (x - self._u - x))[None]  # rounded as the safeguard's first trial is

    def supply(self, samples: Samples) -> None:
        self._newton.supplied = next(iter(samples), None)

    def emit(self) -> Floats:
        """u(k) while k < K, then the trial point x̃. Shape (p,)."""
        u, self._u = self._direction() if self._u is None else self._u, None
        last = self._k == self._settings.k
        self._sent = self._newton.trial(self.x, u, self._du, self._settings.alpha) if last else u  # (27b)
        return self._sent

    def _direction(self) -> Floats:
        x, newton = self.x, self._newton
        if self._k == 0:
            theta = self._prox(x)  # (27a)
            self._h = newton.evaluate(x).gradient + self.metric * (x - self.neighbours).sum(axis=0) + self.phi
            self._h += self._link_metric * (x - theta) + self.y
            self._du = self._h
        return newton.solve(x, self._du)

    def absorb(self, theirs: Floats) -> bool:
        """Take the neighbours' vectors, shape (degree, p). True if that completed an iteration."""
        if self._k < self._settings.k:
            self._du = self._h + self.metric * (self._sent + theirs).sum(axis=0)  # (28)
            self._k += 1
            return False
        alpha, trial = self._settings.alpha, self._sent
        self.z = self._prox(trial)  # (27c)
        self.y = self.y + alpha * self._link_metric * (trial - self.z)  # (27d), on the link
        self.phi = self.phi + alpha * self.metric * (trial - theirs).sum(axis=0)  # and on the edges
        self.x = self.x + alpha * (trial - self.x)
        self.neighbours = self.neighbours + alpha * (theirs - self.neighbours)
        self._k = 0
        return True

    def _prox(self, x: Floats) -> Floats:
        if not self._settings.share:
            return x
        return self.penalty.prox(x + self.y / self._link_metric, self._prox_metric)
