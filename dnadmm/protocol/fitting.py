"""One fit: iterate, and check again and again, until the certificate holds in every solver.

A check is one tree sum. Every site evaluates its loss and gradient at the same points, and the root answers
the totals with a decision for each solver: whether its best point so far, the anchor, is certified, and which
points to evaluate next. The sum rides on the frames that carry the iteration, which never waits for it.
Iterates would give a site's gradients away, so a masked run is the checks alone.

A fit has one solver, or several side by side in a cross-validation. The first is the one that is reported.
In shapes, p is the number of coefficients.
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

# Past this many coefficients the root spends its time in NumPy, which lets other threads run.
_PARALLEL_PAST_SIZE = 500

CHECKS = Disclosure(
    "losses, gradients and curvature",
    "the loss, gradient and curvature at each point checked",
    topic="losses, gradients and curvature",
)

Watch: TypeAlias = Callable[[Decision, WorkingSet | None, bool], Floats | None]
"""The root calls this after each check to look for directions in which the loss may be flat.

It is given the first solver's decision, any pooled Hessian, and whether the fit is ending. Any directions
that it returns become the `suspects` of a `Review`, which ends the fit.
"""

_Query: TypeAlias = tuple[Floats, bytes]
"""What a check asks of one solver: the points to evaluate, shape (m, p), and which Hessian rows to sum."""


@dataclass(frozen=True)
class Evaluations(Additive):
    """This is a site's term of one check, or a sum of such terms, with an evaluation for each solver."""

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
    """Make a solver of the default method, or of the paper's method if the problem is also `given`."""
    study = run.study
    place = run.place
    degree = len(place.neighbours)
    if given:
        is_root = not place.parent
        settings = IterationSettings.paper(is_root, study.k, study.epsilon)
        return PaperSolver(problem, place.graph, degree, settings, given, study.mu)
    settings = IterationSettings.default(place.graph, degree, study.k)
    sharing = CurvatureSharing(most_shared(run, problem.size), study.masked, run.can.use_working_sets)
    return Solver(problem, place.graph, degree, settings, sharing)


@dataclass(frozen=True)
class Fitting:
    """This holds the solvers and settings of one fit, and `script` carries the fit out."""

    run: Run
    solvers: Sequence[Solver]
    tol: float
    rows: float = 1.0  # what the objective is divided by when it is shown
    patience: float = math.inf  # checks, after which the fit is `stopped` for its caller to look at
    number: int = 1  # progress is reported as that of fit `number` of `among`
    among: int = 1
    watch: Watch | None = None

    def script(self, starts: Floats | None = None) -> Script[Fit]:
        """Fit from `starts`, shape (solvers, p), or else from the run's last guess, or else from zero."""
        return self.run.step(Fit, self._fit(starts))

    def _fit(self, starts: Floats | None) -> Script[Fit]:
        """Make checks until there is a reason to end. After a restart, go on from the remembered ones."""
        memory = self.run.memory
        size = self.solvers[0].problem.size
        cold = starts is None and len(memory.guess) != size
        if starts is None:
            start = np.zeros(size) if cold else memory.guess
            starts = np.tile(start, (len(self.solvers), 1))
        stall = StallDetector(self.tol)
        if not self.run.place.parent:
            self._begin_at_root(memory.trail, starts)

        if memory.trail:
            latest = memory.trail[-1]
        else:
            queries = [solver.opening(x) for solver, x in zip(self.solvers, starts, strict=True)]
            latest = yield from self._check(queries, iterating=[], previous=None, stall=stall)

        checks = 0
        while not (status := self._final_status(latest, checks)):
            iterating = self._prepare_iterations(latest, checks, cold)
            checks += 1
            queries = [(decision.points, decision.request) for decision in latest.each]
            latest = yield from self._check(queries, iterating, latest, stall)

        for solver, decision in zip(self.solvers, latest.each, strict=True):
            solver.ended = decision
        return self._outcome(status, latest)

    def _begin_at_root(self, trail: Sequence[Decisions], starts: Floats) -> None:
        """Start each solver's search, with its decisions from any checks that were made before a restart."""
        for at, solver in enumerate(self.solvers):
            if not self.run.can.use_working_sets:  # the root then asks for nothing ahead of the next fit
                solver.next_penalty = None
            solver.begin(self.tol, [check.each[at] for check in trail], starts[at])

    def _prepare_iterations(self, latest: Decisions, checks: int, cold: bool) -> list[Solver]:
        """Return the solvers that iterate during the next check, after restarting those that must be."""
        delay = self.solvers[0].iteration_delay
        if checks < delay:
            return []
        iterating = []
        for solver, decision in zip(self.solvers, latest.each, strict=True):
            if decision.certified:
                continue
            if decision.restart or checks == delay:
                solver.restart(decision, cold)
            iterating.append(solver)
        return iterating

    def _final_status(self, latest: Decisions, checks: int) -> Status | None:
        """Return the status with which the fit ends after this check, or None if it goes on."""
        run = self.run
        review = latest.review
        if latest.each[0].anchor.loss < self.solvers[0].problem.hopeless_below:
            return Status.DIVERGED
        if all(decision.certified for decision in latest.each):
            return Status.CONVERGED
        out_of_rounds = run.rounds + run.place.rounds_per_sum > run.study.max_rounds
        if out_of_rounds or (review and review.stalled):
            return Status.MAX_ROUNDS
        if review or checks >= self.patience:
            return Status.STOPPED
        return None

    def _outcome(self, status: Status, last: Decisions) -> Fit:
        first = last.each[0]
        return Fit(
            status=status,
            points=np.array([decision.anchor.point for decision in last.each]),
            gradient=first.anchor.gradient,
            loss=first.anchor.loss,
            null_loss=last.null_loss,
            objective=first.objective / self.rows,
            residual=first.residual,
            review=last.review,
        )

    def _check(
        self,
        queries: list[_Query],
        iterating: list[Solver],
        previous: Decisions | None,
        stall: StallDetector,
    ) -> Script[Decisions]:
        """Evaluate each solver's query, sum the results over all sites, and return the root's decisions."""
        points, requests = zip(*queries, strict=True)
        samples = evaluate(self.solvers, points)
        own = Evaluations(tuple(map(Solver.term, self.solvers, samples, requests)))

        def decide(total: Evaluations) -> Decisions:
            return self._decide(total, points, previous, stall)

        summing = self.run.sum(CHECKS, own, decide, self._example_decisions)
        latest = yield from self._iterate_during(summing, iterating)
        self.run.remember_check(latest)
        self._report(latest)
        return latest

    def _decide(
        self, total: Evaluations, points: Sequence[Floats], previous: Decisions | None, stall: StallDetector
    ) -> Decisions:
        """Turn a check's totals into decisions. Only the root calls this."""
        solvers = self.solvers

        def decide_for(at: int, evaluation: Evaluation) -> Decision:
            if previous and previous.each[at].certified:  # the decision stands, with no new samples
                certified = previous.each[at]
                return replace(certified, checked=certified.checked[:0])
            return solvers[at].decide(points[at], evaluation)

        in_parallel = len(solvers) > 1 and solvers[0].problem.size > _PARALLEL_PAST_SIZE
        map_solvers = self.run.parallel_map if in_parallel else map
        decisions = tuple(map_solvers(decide_for, range(len(solvers)), total.each))
        review = self._review(decisions, stall) if self.run.can.review_fits else None
        return Decisions(decisions, total.each[0].null_loss, review)

    def _review(self, decisions: tuple[Decision, ...], stall: StallDetector) -> Review | None:
        """Return a review if the fit has stalled or `watch` finds suspects. Only the root calls this.

        The paper's method, which does not extrapolate, never counts as stalled: it runs as published.
        """
        first = decisions[0]
        solver = self.solvers[0]
        certified = all(decision.certified for decision in decisions)
        blind = solver.problem.wide and not (solver.hessian and solver.hessian.in_use)
        stalled = stall.after(decisions, blind) and solver.extrapolates and not certified
        suspects = self.watch(first, solver.hessian, certified or stalled) if self.watch else None
        if not stalled and suspects is None:
            return None
        certificate = Certificate.of(first.anchor, first.metric, solver.problem)
        return Review(stalled, certificate.imbalance, suspects)

    def _report(self, latest: Decisions) -> None:
        progress = Progress(
            round=self.run.rounds,
            iteration=self.run.iterations,
            residual=max(decision.residual for decision in latest.each),
            objective=latest.each[0].objective / self.rows,
            disagreement=self.solvers[0].disagreement(),
            fit=self.number,
            fits=self.among,
        )
        self.run.report(progress)

    def _iterate_during(self, script: Script[Returned], solvers: list[Solver]) -> Script[Returned]:
        """Run the script, and in each of its rounds exchange these solvers' vectors with the neighbours."""
        if not solvers:
            return (yield from script)
        outgoing = next(script)
        while True:
            incoming = yield Outgoing(outgoing.send, outgoing.expect, emit(solvers))
            completed = [solver.absorb(incoming.vectors[:, at]) for at, solver in enumerate(solvers)]
            if completed[0]:
                self.run.iterations += 1
            try:
                outgoing = script.send(incoming)
            except StopIteration as stop:
                result: Returned = stop.value
                return result

    @cached_property
    def _example_decisions(self) -> Decisions:
        """An example of the root's answer to a check. What arrives must have its types and shapes."""
        x = np.zeros(self.solvers[0].problem.size)
        request: Any = Either(b"", bytes(len(x)))
        onward: Any = Either(None, x)
        decision = Decision(
            checked=Samples(rows_like(x), rows_like(0.0), rows_like(x)),
            anchor=Sample(x, 0.0, x),
            metric=x,
            objective=0.0,
            residual=0.0,
            certified=False,
            restart=False,
            points=rows_like(x),
            request=request,
            onward=onward,
        )
        one_block = x[: len(x) // self.run.blocks]
        suspects: Any = Either(None, rows_like(one_block))
        review: Any = Either(None, Review(stalled=False, imbalance=0.0, suspects=suspects))
        return Decisions(each=(decision,) * len(self.solvers), null_loss=0.0, review=review)
