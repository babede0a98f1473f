"""The product in the simulator, with the error of its agents' estimates taken after every round."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.rounds.case import Case
from benchmarks.rounds.counting import CAP, first_round_within
from benchmarks.rounds.grid import ErrorMeasure
from dnadmm.analyses.model.document import Model
from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.analyses.regression.linear.scaling import Scaling
from dnadmm.analyses.runner import SiteTask
from dnadmm.analyses.simulator import Simulator
from dnadmm.base.arrays import Floats
from dnadmm.protocol.memory import Fit
from dnadmm.protocol.run import Run
from dnadmm.solver.method.coordinates import Coordinates


@dataclass(frozen=True)
class Trace:
    """The course of one run, round by round, and the model in which it ended."""

    set_up_rounds: int  # the rounds of the roll call and the moments
    errors: Floats  # after 0, 1, … further rounds
    iterations: NDArray[np.int64]  # completed by then
    model: Model

    def rounds_to(self, tolerance: float) -> int | None:
        """Count the rounds after set-up until the error stays within the tolerance, if it ever does."""
        return first_round_within(self.errors, tolerance)


def latest_decision(run: Run) -> Floats | None:
    """Return the extrapolated point of the agent's latest decision, or the point at which its fit ended.

    Before the first decision, return None.
    """
    if run.memory.trail:
        decision = run.memory.trail[-1].each[0]
        return decision.anchor.point if decision.certified else decision.points[0]
    return next((step.points[0] for step in run.memory.steps if isinstance(step, Fit)), None)


def simulator(case: Case, **options: Any) -> Simulator:
    """Make a simulator for the case. `options` override the study's."""
    tasks = dict(zip(case.names, map(SiteTask, case.sites), strict=True))
    return Simulator(case.study.model_copy(update=options), tasks, case.edges)


def run(
    case: Case,
    error: ErrorMeasure,
    estimate: Callable[[Run], Floats | None] = latest_decision,
    **options: Any,
) -> Trace:
    """Run the case to its end, and measure the `error` of the agents' estimates after every round.

    `estimate` reads an agent's estimate from its run, or gives None while the agent is still at the start.
    `options` override the study's.
    """
    set_up_rounds = 2 * case.places[0].rounds_per_sum
    coordinates = _coordinates(case)
    network = simulator(case, max_rounds=set_up_rounds + CAP, **options)
    start = np.zeros(len(case.optimum))
    runs = list(network.runs.values())

    def present_error() -> float:
        points = [start if x is None else x for x in map(estimate, runs)]
        models = np.array([coordinates.to_model(x) for x in points])  # a batch with one setting
        return error(case.from_model(models))[0]

    for _ in range(set_up_rounds):
        network.step()
    errors = [present_error()]
    iterations = [runs[0].iterations]
    answer = None
    while not answer:
        answer = network.step()
        errors.append(present_error())
        iterations.append(runs[0].iterations)
    assert isinstance(answer, Model)
    return Trace(set_up_rounds, errors=np.array(errors), iterations=np.array(iterations), model=answer)


def _coordinates(case: Case) -> Coordinates:
    """Compute the coordinates that the agents agree on in set-up, up to rounding."""
    columns = Moments.of(np.vstack(case.matrices))
    responses = Moments.of(np.concatenate(case.objective.targets)[None].T)
    return Scaling.standard(case.study.family, case.study.intercept, columns, responses).coordinates
