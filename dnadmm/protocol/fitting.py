"""One fit: iterate, and check again and again, until the certificate holds in every solver.

A check is one tree sum, and it rides on the frames that carry the iteration, which never waits for it.
Iterates would give a site's gradients away, so a masked run is the checks alone.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from dnadmm.base.arrays import Additive, Floats
from dnadmm.base.ending import Status
from dnadmm.protocol.disclosure import Disclosure
from dnadmm.protocol.memory import Decisions, Fit, Review
from dnadmm.protocol.run import Progress, Run
from dnadmm.protocol.script import Either, Outgoing, Returned, Script, rows_like
from dnadmm.solver.method.certificate import Certificate, Sample, Samples
from dnadmm.solver.method.measuring import CurvatureSharing
from dnadmm.solver.method.problem import Problem
from dnadmm.solver.method.search import Decision
from dnadmm.solver.method.solver import Evaluation, PaperSolver, ProblemAsGiven, Solver, emit, evaluate
from dnadmm.solver.method.stall import StallDetector
from dnadmm.solver.method.tuning import IterationSettings
from dnadmm.solver.method.working_set import WorkingSet
from dnadmm.study import Study

_LARGE = 500  # coefficients, past which the root spends its time in NumPy, which lets other threads run

CHECKS = Disclosure(
    "losses, gradients and curvature",
    "the loss, gradient and curvature at each point checked",
    topic="losses, gradients and curvature",
)

Watch: TypeAlias = Callable[[Decision, WorkingSet | None, bool], Floats | None]
"""At the root: from a decision, any pooled Hessian, and whether the fit is ending, to a review's suspects."""


@dataclass(frozen=True)
class Evaluations(Additive):
    each: tuple[Evaluation, ...]


def checks_of(study: Study) -> Disclosure:
    """Declare the checks of this study's fits, whose curvature depends on its options."""
    if study.masked:
        shows = "the loss, gradient and whole Hessian at each point checked"
    elif study.share_curvature:
        shows = (
            "the loss and gradient at each point checked, and the whole Hessian that share_curvature asks for"
        )
    else:
        shows = (
            "the loss, gradient and Hessian's diagonal at each point checked, and from the gradients "
            "its whole Hessian"
        )
    if study.l1 == "auto":
        shows += f", and the same for each of {study.folds} folds"
    return replace(CHECKS, shows=shows)


def most_shared(run: Run, size: int) -> int:
    """Return for how many of `size` coefficients a check of this run may sum the Hessian."""
    return run.study.most_shared(size, run.can.use_working_sets)


def new_solver(run: Run, problem: Problem, given: ProblemAsGiven | None = None) -> Solver:
    """A solver of the default method or, with the problem as given, of the paper's."""
    study, place, degree = run.study, run.place, len(run.place.neighbours)
    if given:
        settings = IterationSettings.paper(not place.parent, study.k, study.epsilon)
        return PaperSolver(problem, place.graph, degree, settings, given, study.mu)
    settings = IterationSettings.default(place.graph, degree, study.k)
    sharing = CurvatureSharing(most_shared(run, problem.size), study.masked, run.can.use_working_sets)
    return Solver(problem, place.graph, degree, settings, sharing)


@dataclass(frozen=True)
class Fitting:
    run: Run
    solvers: Sequence[Solver]
    tol: float
    rows: float = 1.0  # what the objective is divided by when it is shown
    patience: float = math.inf  # checks, after which the fit is `stopped` for its caller to look at
    number: int = 1
    among: int = 1
    watch: Watch | None = None

    def script(self, starts: Floats | None = None) -> Script[Fit]:
        """From `starts`, shape (solvers, p), or else from the best guess there is."""
        return self.run.step(Fit, self._fit(starts))

    def _fit(self, starts: Floats | None) -> Script[Fit]:
        run, solvers = self.run, self.solvers
        trail, guess, size = run.memory.trail, run.memory.guess, solvers[0].problem.size
        cold = starts is None and len(guess) != size
        if starts is None:
            starts = np.tile(np.zeros(size) if cold else guess, (len(solvers), 1))
        stall = StallDetector(self.tol)
        if not run.place.parent:
            for at, solver in enumerate(solvers):
                if not run.can.use_working_sets:  # the root then asks for nothing ahead of the next fit
                    solver.next_penalty = None
                solver.begin(self.tol, [check.each[at] for check in trail], starts[at])
        if trail:
            latest = trail[-1]
        else:
            asked = [solver.opening(x) for solver, x in zip(solvers, starts, strict=True)]
            latest = yield from self._check(asked, [], None, stall)
        checks, waits = 0, solvers[0].iteration_delay
        while not (status := self._status(latest, checks)):
            pairs = zip(solvers, latest.each, strict=True)
            busy = [
                (solver, decision) for solver, decision in pairs if checks >= waits and not decision.certified
            ]
            for solver, decision in busy:
                if decision.restart or checks == waits:
                    solver.restart(decision, cold)
            checks += 1
            asked = [(decision.points, decision.request) for decision in latest.each]
            latest = yield from self._check(asked, [solver for solver, _ in busy], latest, stall)
        for solver, decision in zip(solvers, latest.each, strict=True):
            solver.ended = decision
        first, ends = latest.each[0], np.array([decision.anchor.point for decision in latest.each])
        figures = first.anchor.loss, latest.null_loss, first.objective / self.rows, first.residual
        return Fit(status, ends, first.anchor.gradient, *figures, latest.review)

    def _status(self, latest: Decisions, checks: int) -> Status | None:
        run, review = self.run, latest.review
        if latest.each[0].anchor.loss < self.solvers[0].problem.hopeless_below:
            return Status.DIVERGED
        if all(decision.certified for decision in latest.each):
            return Status.CONVERGED
        if run.rounds + run.place.rounds_per_sum > run.study.max_rounds or (review and review.stalled):
            return Status.MAX_ROUNDS
        return Status.STOPPED if review or checks >= self.patience else None

    def _review(self, decisions: tuple[Decision, ...], stall: StallDetector) -> Review | None:
        """The paper's method is left to run as published."""
        first, solver, certified = decisions[0], self.solvers[0], all(each.certified for each in decisions)
        blind = solver.problem.wide and not (solver.hessian and solver.hessian.in_use)
        stalled = stall.after(decisions, blind) and solver.extrapolates and not certified
        suspects = self.watch(first, solver.hessian, certified or stalled) if self.watch else None
        if not stalled and suspects is None:
            return None
        return Review(stalled, Certificate.of(first.anchor, first.metric, solver.problem).imbalance, suspects)

    def _check(
        self,
        asked: list[tuple[Floats, bytes]],
        busy: list[Solver],
        last: Decisions | None,
        stall: StallDetector,
    ) -> Script[Decisions]:
        run, solvers = self.run, self.solvers
        points, requests = zip(*asked, strict=True)

        def decide_for(at: int, total: Evaluation) -> Decision:
            if last and last.each[at].certified:
                return replace(last.each[at], checked=last.each[at].checked[:0])
            return solvers[at].decide(points[at], total)

        def decide(total: Evaluations) -> Decisions:
            each = run.parallel_map if len(solvers) > 1 and solvers[0].problem.size > _LARGE else map
            decisions = tuple(each(decide_for, range(len(solvers)), total.each))
            review = self._review(decisions, stall) if run.can.review_fits else None
            return Decisions(decisions, total.each[0].null_loss, review)

        own = Evaluations(tuple(map(Solver.term, solvers, evaluate(solvers, points), requests)))
        latest = yield from self._iterate_during(run.sum(CHECKS, own, decide, self._example), busy)
        run.remember_check(latest)
        residual = max(decision.residual for decision in latest.each)
        figures = residual, latest.each[0].objective / self.rows, solvers[0].disagreement()
        run.report(Progress(run.rounds, run.iterations, *figures, self.number, self.among))
        return latest

    def _iterate_during(self, script: Script[Returned], solvers: list[Solver]) -> Script[Returned]:
        if not solvers:
            return (yield from script)
        outgoing = next(script)
        while True:
            incoming = yield Outgoing(outgoing.send, outgoing.expect, emit(solvers))
            completed = [solver.absorb(incoming.vectors[:, at]) for at, solver in enumerate(solvers)]
            self.run.iterations += completed[0]
            try:
                outgoing = script.send(incoming)
            except StopIteration as stop:
                result: Returned = stop.value
                return result

    @cached_property
    def _example(self) -> Decisions:
        x = np.zeros(self.solvers[0].problem.size)
        checked, anchor = Samples(rows_like(x), rows_like(0.0), rows_like(x)), Sample(x, 0.0, x)
        request: Any = Either(b"", bytes(len(x)))
        onward: Any = Either(None, x)
        decision = Decision(checked, anchor, x, 0.0, 0.0, False, False, rows_like(x), request, onward)
        suspects: Any = Either(None, rows_like(x[: len(x) // self.run.blocks]))
        review: Any = Either(None, Review(False, 0.0, suspects))
        return Decisions((decision,) * len(self.solvers), 0.0, review)
