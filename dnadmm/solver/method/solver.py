"""One agent's work on one loss. Several solvers can run side by side, as the folds of a validation do.

In a check, every agent gives its `term`, and the root turns their sum into a decision with `decide`. While
that sum travels, the agents go on iterating with `emit` and `absorb`. A decision may tell them to `restart`.
"""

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
from dnadmm.solver.method.measuring import CurvatureSharing, CurvatureSum
from dnadmm.solver.method.problem import Problem
from dnadmm.solver.method.search import OVERFLOW, Decision, Search
from dnadmm.solver.method.tuning import Graph, IterationSettings
from dnadmm.solver.method.working_set import WorkingSet
from dnadmm.solver.penalties import Penalty

_ITERATES = 4  # how many of the root's iterates a check evaluates, beside the extrapolation
_NEWTON_CHECKS = 10  # how many checks shared curvature has to itself, before the iteration joins in
_METRIC_SLACK = 1.25  # the factor by which M may be off, before a restart renews it

ProblemAsGiven: TypeAlias = tuple[Problem, Coordinates]
"""A problem on the columns as given, and the coordinates of the same problem on standardised columns."""


@dataclass(frozen=True)
class Evaluation(Additive):
    """What a check sums, at the m points of a decision."""

    losses: Floats  # shape (m,)
    gradients: Floats  # shape (m, p)
    curvature: Floats  # the Hessian at the first point, or part of it, as `CurvatureSum` packs it
    null_loss: float  # the loss at x = 0


class Solver:
    """The default method, which extrapolates and restarts."""

    extrapolates = True

    def __init__(
        self,
        problem: Problem,
        graph: Graph,
        degree: int,
        settings: IterationSettings,
        sharing: CurvatureSharing,
    ) -> None:
        self.problem = problem
        self.next_penalty: Penalty | None = None  # on a path: the next fit's penalty
        self.ended: Decision | None = None  # the last decision of this epoch's latest fit
        self._graph = graph
        self._degree = degree
        self._settings = settings
        self._sharing = sharing
        self._search = Search(problem, self.extrapolates, sharing)
        self._curvature_sum = CurvatureSum(sharing)
        self._null_loss = problem.loss.value(np.zeros(problem.size))
        # What to send for a derivative where the loss overflows. Under masks, a zero would leave the other
        # sites' terms in the clear.
        self._placeholder = OVERFLOW if sharing.masked else 0.0
        self._own_samples: Iterable[Sample] = ()  # from the latest check
        self._iterates: deque[Floats] = deque(maxlen=_ITERATES if self.extrapolates else 1)
        self._iteration: Iteration | None = None

    @property
    def iteration_delay(self) -> float:
        """How many checks a fit makes before the iteration starts.

        Under masks it never starts, since iterates would give a site's gradients away.
        """
        if self._sharing.masked:
            return math.inf
        return _NEWTON_CHECKS if self._sharing.by_request else 0

    @property
    def hessian(self) -> WorkingSet | None:
        """The pooled Hessian, or None if curvature is not shared. Only the root's has any entries."""
        return self._search.hessian if self._sharing.most else None

    # The checks

    def opening(self, start: Floats) -> tuple[Floats, bytes]:
        """Return the points, shape (1, p), and the Hessian request for the first check of a fit."""
        previous = self._previous_on_path(start)
        if previous and previous.onward is not None:
            return previous.onward[None], previous.request
        return self.problem.feasible(start)[None], b""

    def begin(self, tol: float, earlier: Sequence[Decision], start: Floats) -> None:
        """Begin a fit, or pick one up from the decisions of an earlier epoch. Only the root calls this."""
        self._iterates.clear()
        previous = self._previous_on_path(start)
        previous_optimum = previous.anchor if previous else None
        self._search.begin(self.problem, tol, earlier, previous_optimum, self.next_penalty)

    def _previous_on_path(self, start: Floats) -> Decision | None:
        """Return the last decision of the fit before, if that ended at `start` and said where to go on."""
        ended = self.ended
        if ended and ended.onward is not None and np.array_equal(ended.anchor.point, start):
            return ended
        return None

    def term(self, own: Samples, request: bytes) -> Evaluation:
        """Return this site's term of a check, from its own losses and gradients at the check's points.

        Those that overflow are overwritten in `own`.
        """
        losses, gradients = own.losses, own.gradients
        if not len(losses):
            return Evaluation(losses, gradients, np.zeros(0), self._null_loss)
        # The comparisons are negated so that NaN counts as overflow.
        overflows = ~(losses < OVERFLOW) | ~(np.abs(gradients).max(axis=1) < OVERFLOW)
        losses[overflows] = OVERFLOW
        gradients[overflows] = self._placeholder
        self._own_samples = own
        curvature = self._curvature_sum.term(self.problem, own.points[0], request)
        if overflows[0]:
            curvature = np.full_like(curvature, self._placeholder)
        return Evaluation(losses, gradients, curvature, self._null_loss)

    def decide(self, points: Floats, total: Evaluation) -> Decision:
        """Turn the sum of all sites' terms at these points into a decision. Only the root calls this."""
        packed = total.curvature
        if packed.max(initial=0.0) >= OVERFLOW:  # under masks, the sum of the rest is not known
            packed = np.zeros_like(packed)
        curvature = self._curvature_sum.unpack(packed, self.problem.size)
        iterates = [self._standardised(z) for z in reversed(self._iterates)]
        self._iterates.clear()
        return self._search.decide(Samples(points, total.losses, total.gradients), curvature, iterates)

    # The iteration

    def restart(self, decision: Decision, cold: bool) -> None:
        """Iterate from the anchor. `cold` means that the anchor is only the default start."""
        anchor = decision.anchor
        own = next((own for own in self._own_samples if np.array_equal(own.point, anchor.point)), None)
        iteration = self._renew_iteration(self.problem, self._graph.rho * decision.metric)
        iteration.start(anchor.point, anchor.gradient, own)

    def _renew_iteration(self, problem: Problem, metric: Floats) -> Iteration:
        """Return an iteration whose M is about this metric. If the old one will do, its factors are kept."""
        slack = _METRIC_SLACK if self._sharing.directed else 1.0
        old = self._iteration
        if old is None or not (np.maximum(metric / old.metric, old.metric / metric) <= slack).all():
            self._iteration = Iteration(problem.loss, problem.penalty, self._degree, metric, self._settings)
        self.iteration.penalty = problem.penalty
        self._iterates.clear()
        return self.iteration

    @property
    def iteration(self) -> Iteration:
        """The iteration, which exists from the first `restart` on."""
        assert self._iteration
        return self._iteration

    def absorb(self, theirs: Floats) -> bool:
        """Take the neighbours' vectors. If that completes an iteration, keep its z and return True."""
        completed = self.iteration.absorb(theirs)
        if completed:
            self._iterates.append(self.iteration.z)
        return completed

    def disagreement(self) -> float:
        """Return the distance to the furthest neighbour's estimate, relative to the length of x."""
        if not self._iteration:
            return 0.0
        x, neighbours = self._iteration.x, self._iteration.neighbours
        return max(map(length, x - neighbours), default=0.0) / max(length(x), *self.problem.floors)

    def _standardised(self, x: Floats) -> Floats:
        """Convert an iterate to the coordinates of the checks, which this method's iterates are in."""
        return x


class PaperSolver(Solver):
    """The paper's method: it iterates on the columns as given, from zero, and is never restarted.

    Its checks still use standardised columns, so that a certificate means the same for both methods.
    """

    extrapolates = False

    def __init__(
        self,
        problem: Problem,
        graph: Graph,
        degree: int,
        settings: IterationSettings,
        given: ProblemAsGiven,
        mu: float | None,
    ) -> None:
        super().__init__(problem, graph, degree, settings, CurvatureSharing())
        self._problem_as_given, self._coordinates = given
        self._mu = mu

    def restart(self, decision: Decision, cold: bool) -> None:
        """Set up the iteration with M = I/μ. It starts from zero if `cold`, and otherwise from the anchor.

        The paper names no μ, so unless the user does it comes from the graph and the columns' sizes.
        """
        coordinates, anchor = self._coordinates, decision.anchor
        mean_squares = np.tile(coordinates.scale**2 + coordinates.centre**2, len(coordinates.offsets))
        mu = self._mu or 1 / (self._graph.rho * _rough_geometric_mean(decision.metric * mean_squares))
        iteration = self._renew_iteration(self._problem_as_given, np.full(len(mean_squares), 1 / mu))
        if not cold:
            x = coordinates.to_model(anchor.point).ravel()
            iteration.start(x, coordinates.gradient_to_model(anchor.gradient))

    def _standardised(self, x: Floats) -> Floats:
        return self._coordinates.from_model(x)


def evaluate(solvers: Sequence[Solver], points: Sequence[Floats]) -> list[Samples]:
    """Evaluate each solver's own loss at its points, in one pass over the rows if they share them."""
    results = evaluate_together([solver.problem.loss for solver in solvers], points)
    return [Samples(at, losses, gradients) for at, (losses, gradients) in zip(points, results, strict=True)]


def emit(solvers: Sequence[Solver]) -> Floats:
    """Return what the solvers send this round, shape (solvers, p). Folds share their pass over the rows."""
    iterations = [solver.iteration for solver in solvers]
    if len(solvers) > 1:
        points = [iteration.next_point() for iteration in iterations]
        for iteration, samples in zip(iterations, evaluate(solvers, points), strict=True):
            iteration.supply(samples)
    return np.array([iteration.emit() for iteration in iterations])


def _rough_geometric_mean(values: Floats) -> float:
    """Return a power of two near the geometric mean, from the values' binary exponents alone.

    M must be the same at both ends of an edge, whatever the processor.
    """
    return float(2.0 ** round(np.frexp(values)[1].mean()))
