"""One agent's work on one loss. Several solvers can run side by side, as the folds of a validation do."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dnadmm.arrays import Additive, Floats, length
from dnadmm.method.certificate import Sample, Samples
from dnadmm.method.coordinates import Coordinates
from dnadmm.method.iteration import Iteration
from dnadmm.method.problem import Problem
from dnadmm.method.search import OVERFLOW, Decision, Search
from dnadmm.method.tuning import Graph, Settings

_ITERATES = 4  # that a check evaluates, beside the extrapolation
_REACH = 0.03  # how far x may move, relatively, before the Hessian's diagonal is summed again

Given: TypeAlias = tuple[Problem, Coordinates]
"""A problem on the columns as given, and the coordinates of its standardised twin."""


@dataclass(frozen=True)
class Evaluation(Additive):
    """What a check sums: losses, shape (m,), and gradients, shape (m, p), at the m points of a decision."""

    losses: Floats
    gradients: Floats
    curvature: Floats  # at the first point: the Hessian, its diagonal, or nothing
    null_loss: float  # at x = 0


class Solver:
    """The default method."""

    extrapolates = True

    def __init__(
        self,
        problem: Problem,
        graph: Graph,
        degree: int,
        settings: Settings,
        shares: bool,
        masked: bool = False,
    ) -> None:
        """`shares` says whether checks sum whole Hessians or only their diagonals."""
        self.problem, self._search = problem, Search(problem.size, self.extrapolates)
        self._graph, self._degree, self._settings, self._shares = graph, degree, settings, shares
        self._unknown = OVERFLOW if masked else 0.0  # a zero would leave the other sites' terms in the clear
        self._null_loss = problem.loss.value(np.zeros(problem.size))
        self._measured_at: Floats | None = None
        self._own_samples: Iterable[Sample] = ()
        self._iterates: deque[Floats] = deque(maxlen=_ITERATES if self.extrapolates else 1)
        self._iteration: Iteration | None = None
        self.hessian: Floats | None = None  # at the root: the first pooled one, if they are shared

    def begin(self, tol: float, earlier: Sequence[Decision]) -> None:
        """At the root only: begin a fit, or pick one up from the decisions of an earlier epoch."""
        self._iterates.clear()
        self._search.begin(self.problem, tol, earlier)

    def evaluate(self, points: Floats) -> Evaluation:
        loss, curvature = self.problem.loss, np.zeros(0)
        if not len(points):
            return Evaluation(np.zeros(0), points, curvature, self._null_loss)
        losses, gradients = loss.evaluate(points)
        wild = ~(losses < OVERFLOW) | ~(np.abs(gradients).max(axis=1) < OVERFLOW)
        losses[wild], gradients[wild] = OVERFLOW, self._unknown
        self._own_samples = Samples(points, losses, gradients)
        if self._curvature_is_stale(points[0]):
            hessian, self._measured_at = loss.curvature(points[0]), points[0]
            curvature = hessian.dense() if self._shares else hessian.diagonal()
            curvature = np.full_like(curvature, self._unknown) if wild[0] else curvature
        return Evaluation(losses, gradients, curvature, self._null_loss)

    def _curvature_is_stale(self, x: Floats) -> bool:
        """All agents must agree on this, so it uses no sum, whose rounding depends on the processor."""
        if self._measured_at is None or self.problem.loss.quadratic:
            return self._measured_at is None
        return self._shares or bool(np.abs(x - self._measured_at).max() > _REACH * np.abs(x).max())

    def decide(self, points: Floats, total: Evaluation) -> Decision:
        """At the root only."""
        if self.hessian is None and self._shares:
            self.hessian = np.where(total.curvature < OVERFLOW, total.curvature, 0.0)
        iterates = [self._to_checked(z) for z in reversed(self._iterates)]
        self._iterates.clear()
        return self._search.decide(Samples(points, total.losses, total.gradients), total.curvature, iterates)

    def restart(self, decision: Decision, cold: bool) -> None:
        """Iterate from the anchor. `cold` means that the anchor is only the default start."""
        anchor = decision.anchor
        own = next((own for own in self._own_samples if np.array_equal(own.point, anchor.point)), None)
        self._renew(self.problem, self._graph.rho * decision.metric).start(anchor.point, anchor.gradient, own)

    def _renew(self, problem: Problem, metric: Floats) -> Iteration:
        """While the metric stays the same, so does the factorisation."""
        if not (self._iteration and np.array_equal(metric, self._iteration.metric)):
            self._iteration = Iteration(problem.loss, problem.penalty, self._degree, metric, self._settings)
        self._iteration.penalty = problem.penalty
        self._iterates.clear()
        return self._iteration

    @property
    def iteration(self) -> Iteration:
        assert self._iteration
        return self._iteration

    def absorb(self, theirs: Floats) -> bool:
        if completed := self.iteration.absorb(theirs):
            self._iterates.append(self.iteration.z)
        return completed

    def disagreement(self) -> float:
        """The distance to the furthest neighbour, relative to the length of x."""
        if not self._iteration:
            return 0.0
        x, neighbours = self._iteration.x, self._iteration.neighbours
        return max(map(length, x - neighbours), default=0.0) / max(length(x), *self.problem.floors)

    def _to_checked(self, x: Floats) -> Floats:
        return x


class PaperSolver(Solver):
    """The paper's method: it iterates on the columns as given, from zero, and is never restarted.

    Its checks still use standardised columns, so that a certificate means the same for both methods.
    """

    extrapolates = False

    def __init__(
        self, problem: Problem, graph: Graph, degree: int, settings: Settings, given: Given, mu: float | None
    ) -> None:
        super().__init__(problem, graph, degree, settings, shares=False)
        (self._given, self._coordinates), self._mu = given, mu

    def restart(self, decision: Decision, cold: bool) -> None:
        coordinates, anchor = self._coordinates, decision.anchor
        sizes = np.tile(coordinates.scale**2 + coordinates.centre**2, len(coordinates.offsets))
        mu = self._mu or 1 / (self._graph.rho * _geometric_mean(decision.metric * sizes))
        iteration = self._renew(self._given, np.full(len(sizes), 1 / mu))
        if not cold:
            x = coordinates.to_model(anchor.point).ravel()
            iteration.start(x, coordinates.gradient_to_model(anchor.gradient))

    def _to_checked(self, x: Floats) -> Floats:
        return self._coordinates.from_model(x)


def _geometric_mean(values: Floats) -> float:
    """Rounded to a power of two: M must be the same at both ends of an edge, whatever the processor."""
    return float(2.0 ** round(np.frexp(values)[1].mean()))
