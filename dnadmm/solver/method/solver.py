"""One agent's work on one loss. Several solvers can run side by side, as the folds of a validation do."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dnadmm.base.arrays import Additive, Floats, length
from dnadmm.solver.losses.rows import evaluate_together
from dnadmm.solver.method.certificate import Sample, Samples
from dnadmm.solver.method.coordinates import Coordinates
from dnadmm.solver.method.iteration import Iteration
from dnadmm.solver.method.measuring import Measuring, Sharing
from dnadmm.solver.method.problem import Problem
from dnadmm.solver.method.search import OVERFLOW, Decision, Search
from dnadmm.solver.method.tuning import Graph, Settings
from dnadmm.solver.method.working_set import WorkingSet
from dnadmm.solver.penalties import Penalty

_ITERATES = 4  # that a check evaluates, beside the extrapolation
_NEWTON_CHECKS = 10  # that shared curvature has to itself, before the iteration joins in
_SAME_METRIC = 1.25  # the most that M may be off by, before a restart renews it

Given: TypeAlias = tuple[Problem, Coordinates]
"""A problem on the columns as given, and the coordinates of its standardised twin."""


@dataclass(frozen=True)
class Evaluation(Additive):
    """What a check sums: losses, shape (m,), and gradients, shape (m, p), at the m points of a decision."""

    losses: Floats
    gradients: Floats
    curvature: Floats  # at the first point: what `Measuring` makes of the Hessian
    null_loss: float  # at x = 0


class Solver:
    """The default method."""

    extrapolates = True

    def __init__(
        self, problem: Problem, graph: Graph, degree: int, settings: Settings, sharing: Sharing
    ) -> None:
        self.problem, self._search = problem, Search(problem, self.extrapolates, sharing)
        self.following: Penalty | None = None  # on a path: the next fit's
        self.ended: Decision | None = None  # the last of this epoch's latest fit
        self._graph, self._degree, self._settings, self._sharing = graph, degree, settings, sharing
        self._unknown = OVERFLOW * sharing.masked  # a zero would leave the other sites' terms in the clear
        self._null_loss, self._measuring = problem.loss.value(np.zeros(problem.size)), Measuring(sharing)
        self._own_samples: Iterable[Sample] = ()
        self._iterates: deque[Floats] = deque(maxlen=_ITERATES if self.extrapolates else 1)
        self._iteration: Iteration | None = None

    @property
    def waits(self) -> float:
        """The checks of a fit before it iterates. Iterates would give a masked site's gradients away."""
        sharing = self._sharing
        return math.inf if sharing.masked else _NEWTON_CHECKS * bool(sharing.most and sharing.directed)

    @property
    def hessian(self) -> WorkingSet | None:
        """At the root, if curvature is shared."""
        return self._search.hessian if self._sharing.most else None

    def opening(self, start: Floats) -> tuple[Floats, bytes]:
        """The points and the request of a fit's first check."""
        if (before := self._leading_to(start)) and before.onward is not None:
            return before.onward[None], before.request
        return self.problem.feasible(start)[None], b""

    def begin(self, tol: float, earlier: Sequence[Decision], start: Floats) -> None:
        """At the root only: begin a fit, or pick one up from the decisions of an earlier epoch."""
        self._iterates.clear()
        before = self._leading_to(start)
        self._search.begin(self.problem, tol, earlier, before.anchor if before else None, self.following)

    def _leading_to(self, start: Floats) -> Decision | None:
        ended = self.ended
        return (
            ended
            if ended and ended.onward is not None and np.array_equal(ended.anchor.point, start)
            else None
        )

    def term(self, own: Samples, request: bytes) -> Evaluation:
        """This site's, from its losses and gradients at a check's points."""
        losses, gradients, curvature = own.losses, own.gradients, np.zeros(0)
        if len(losses):
            wild = ~(losses < OVERFLOW) | ~(np.abs(gradients).max(axis=1) < OVERFLOW)
            losses[wild], gradients[wild], self._own_samples = OVERFLOW, self._unknown, own
            curvature = self._measuring.term(self.problem, own.points[0], request)
            curvature = np.full_like(curvature, self._unknown) if wild[0] else curvature
        return Evaluation(losses, gradients, curvature, self._null_loss)

    def decide(self, points: Floats, total: Evaluation) -> Decision:
        """At the root only."""
        curvature = total.curvature
        if curvature.max(initial=0.0) >= OVERFLOW:  # under masks, the sum of the rest is not known
            curvature = np.zeros_like(curvature)
        measured = self._measuring.read(curvature, self.problem.size)
        iterates = [self._to_checked(z) for z in reversed(self._iterates)]
        self._iterates.clear()
        return self._search.decide(Samples(points, total.losses, total.gradients), measured, iterates)

    def restart(self, decision: Decision, cold: bool) -> None:
        """Iterate from the anchor. `cold` means that the anchor is only the default start."""
        anchor = decision.anchor
        own = next((own for own in self._own_samples if np.array_equal(own.point, anchor.point)), None)
        self._renew(self.problem, self._graph.rho * decision.metric).start(anchor.point, anchor.gradient, own)

    def _renew(self, problem: Problem, metric: Floats) -> Iteration:
        """While the metric stays about the same, so does the factorisation."""
        slack, old = _SAME_METRIC if self._sharing.directed else 1.0, self._iteration
        if not (old and (np.maximum(metric / old.metric, old.metric / metric) <= slack).all()):
            self._iteration = Iteration(problem.loss, problem.penalty, self._degree, metric, self._settings)
        self.iteration.penalty = problem.penalty
        self._iterates.clear()
        return self.iteration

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
        super().__init__(problem, graph, degree, settings, Sharing())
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


def evaluate(solvers: Sequence[Solver], points: Sequence[Floats]) -> list[Samples]:
    """Each solver's own loss at its points."""
    found = evaluate_together([solver.problem.loss for solver in solvers], points)
    return [Samples(at, *pair) for at, pair in zip(points, found, strict=True)]


def emit(solvers: Sequence[Solver]) -> Floats:
    """What their iterations send this round, shape (solvers, p). Folds share their pass over the rows."""
    iterations = [solver.iteration for solver in solvers]
    if len(solvers) > 1:
        for iteration, samples in zip(
            iterations, evaluate(solvers, [it.needs() for it in iterations]), strict=True
        ):
            iteration.supply(samples)
    return np.array([iteration.emit() for iteration in iterations])


def _geometric_mean(values: Floats) -> float:
    """Rounded to a power of two: M must be the same at both ends of an edge, whatever the processor."""
    return float(2.0 ** round(np.frexp(values)[1].mean()))
