"""DN-ADMM(K) at one agent: equations (27) and (28) of the paper, with a metric and relaxation.

With j running over the agent's neighbours, one iteration is

    θ      = prox(x + y/(eM))                                   (27a)
    h      = ∇f(x) + M Σ_j (x − x_j) + φ + eM(x − θ) + y        the bracket in (27b)
    D      = ∇²f(x) + (2·degree + e)M + εI
    u(0)   = D⁻¹h
    u(k+1) = D⁻¹(h + M Σ_j (u(k) + u_j(k)))    for k < K        (28), after exchanging u(k)
    x̃      = x − u(K)                                           (27b), and x̃ is exchanged
    z      = prox(x̃ + y/(eM))                                   (27c)
    y     += α·eM(x̃ − z)                                        (27d), on the link
    φ     += α·M Σ_j (x̃ − x̃_j)                                  (27d), on the edges
    x     += α(x̃ − x)

so it takes K + 1 rounds. Every vector has shape (p,), and the symbols are:

    f, g   this agent's loss, and the penalty that all share
    x, x̃   this agent's estimate, and the trial point that it moves towards
    z, θ   the copy of x that the penalty acts on, after and before the Newton step
    e, s   the weight of the link between x and z, and this agent's share of g
    prox   the proximal map of s·g in the metric eM
    M      the diagonal penalty matrix that all agents share (the paper's I/μ)
    y      the dual of the link between x and z
    φ      the sum of the duals of this agent's edges
    h, D   the gradient of the augmented Lagrangian in x, and this agent's block of its Hessian's splitting
    u(k)   the Newton step, after k corrections from the neighbours
    α, ε   the relaxation (the paper's is 1), and the weight of the paper's proximal term

Σφ = 0 over the network is what makes the fixed point the pooled optimum. It holds at every start, and the
two ends of an edge then add the same number with opposite signs.
"""

import numpy as np

from dnadmm.base.arrays import Floats
from dnadmm.solver.losses import Loss
from dnadmm.solver.method.certificate import Sample, Samples
from dnadmm.solver.method.newton import NewtonSystem
from dnadmm.solver.method.tuning import IterationSettings
from dnadmm.solver.penalties import Penalty


class Iteration:
    """Each round, `emit` gives what to send to every neighbour and `absorb` takes what they sent."""

    def __init__(
        self, loss: Loss, penalty: Penalty, degree: int, metric: Floats, settings: IterationSettings
    ) -> None:
        self.penalty = penalty
        self.metric = metric  # M
        self._degree = degree
        self._settings = settings
        self._quadratic = loss.quadratic
        self._link_metric = settings.link * metric  # eM
        self._prox_metric = self._link_metric / (settings.share or 1.0)  # the prox of s·g is g's in eM/s
        shift = 2 * degree * metric + self._link_metric + settings.epsilon
        self._newton = NewtonSystem(loss, shift, settings.reuse_hessian)

        self.x, self.y, self.z, self.phi = np.zeros((4, len(metric)))
        self.neighbours = np.zeros((degree, len(metric)))  # each x_j
        self._k = 0
        self._prepared_u: Floats | None = None  # u(K), if `next_point` has worked it out ahead of `emit`

    def start(self, x: Floats, pooled_gradient: Floats, own: Sample | None = None) -> None:
        """Start all agents at one x, with the duals that would keep them there if it were the optimum.

        `own` is this agent's loss at x, if that is known already.
        """
        self._newton.latest = own
        self.x = self.z = x
        self.neighbours = np.tile(x, (self._degree, 1))
        self._k = 0
        self.y = -self._settings.share * pooled_gradient
        self.phi = -self._newton.evaluate(x).gradient - self.y

    def next_point(self) -> Floats:
        """Return the point at which `emit` will next evaluate the loss, if any. The shape is (0 or 1, p).

        A caller that can evaluate several losses in one pass then hands the result to `supply`.
        """
        x, settings = self.x, self._settings
        if not self._newton.knows(x):
            return x[None]
        if self._quadratic or self._k < settings.k:
            return np.zeros((0, len(x)))
        u = self._prepared_u = self._newton_step()
        return (x + settings.alpha * (x - u - x))[None]  # rounded as the safeguard's first trial is

    def supply(self, samples: Samples) -> None:
        """Take the loss at `next_point`, so that `emit` need not evaluate it."""
        self._newton.supplied = next(iter(samples), None)

    def emit(self) -> Floats:
        """Return this round's vector: u(k) while k < K, and then the trial point x̃."""
        u = self._newton_step() if self._prepared_u is None else self._prepared_u
        self._prepared_u = None
        if self._k == self._settings.k:
            self._sent = self._newton.trial(self.x, u, self._right_side, self._settings.alpha)  # (27b)
        else:
            self._sent = u
        return self._sent

    def _newton_step(self) -> Floats:
        """Return u(k), which solves D·u(k) = `_right_side`. That side is h at first, and then as in (28)."""
        x, newton = self.x, self._newton
        if self._k == 0:
            theta = self._prox(x)  # (27a)
            self._h = newton.evaluate(x).gradient + self.metric * (x - self.neighbours).sum(axis=0) + self.phi
            self._h += self._link_metric * (x - theta) + self.y
            self._right_side = self._h
        return newton.solve(x, self._right_side)

    def absorb(self, theirs: Floats) -> bool:
        """Take the neighbours' vectors, shape (degree, p), and return whether that completed an iteration."""
        if self._k < self._settings.k:
            self._right_side = self._h + self.metric * (self._sent + theirs).sum(axis=0)  # (28)
            self._k += 1
            return False
        alpha, trial = self._settings.alpha, self._sent
        self.z = self._prox(trial)  # (27c)
        self.y = self.y + alpha * self._link_metric * (trial - self.z)  # (27d), on the link
        self.phi = self.phi + alpha * self.metric * (trial - theirs).sum(axis=0)  # (27d), on the edges
        self.x = self.x + alpha * (trial - self.x)
        self.neighbours = self.neighbours + alpha * (theirs - self.neighbours)
        self._k = 0
        return True

    def _prox(self, x: Floats) -> Floats:
        """Return prox(x + y/(eM)), or x itself at an agent that holds no share of the penalty."""
        if not self._settings.share:
            return x
        return self.penalty.prox(x + self.y / self._link_metric, self._prox_metric)
