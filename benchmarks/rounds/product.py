"""The product in the simulator, with the error of its agents' estimates taken after every round."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.rounds.case import Case
from benchmarks.rounds.counting import CAP, lasting_from
from benchmarks.rounds.grid import Error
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
    set_up: int  # the rounds of the roll call and the moments
    errors: Floats  # after 0, 1, … further rounds
    iterations: Floats  # completed by then
    model: Model

    def counted(self, tolerance: float) -> int | None:
        return lasting_from(self.errors, tolerance)


def latest_decision(run: Run) -> Floats | None:
    """The extrapolated point of the agent's latest decision, or the end of its fit. None before the first."""
    if run.memory.trail:
        decision = run.memory.trail[-1].each[0]
        return decision.anchor.point if decision.certified else decision.points[0]
    return next((step.points[0] for step in run.memory.steps if isinstance(step, Fit)), None)


def simulator(case: Case, **options: Any) -> Simulator:
    """`options` override the study's."""
    tasks = dict(zip(case.names, map(SiteTask, case.sites), strict=True))
    return Simulator(case.study.model_copy(update=options), tasks, case.edges)


def run(
    case: Case, error: Error, estimate: Callable[[Run], Floats | None] = latest_decision, **options: Any
) -> Trace:
    set_up, coordinates = 2 * case.places[0].rounds_per_sum, _coordinates(case)
    network, start = simulator(case, max_rounds=set_up + CAP, **options), np.zeros(len(case.optimum))
    runs = list(network.runs.values())
    for _ in range(set_up):
        network.step()
    errors, iterations, model = [], [], None
    while True:
        points = (start if x is None else x for x in map(estimate, runs))
        errors.append(error(case.from_model(np.array([coordinates.to_model(x) for x in points])))[0])
        iterations.append(runs[0].iterations)
        if model:
            return Trace(set_up, np.array(errors), np.array(iterations), model)
        model = network.step()


def _coordinates(case: Case) -> Coordinates:
    """Those that the agents agree on in set-up, up to rounding."""
    matrix, responses = np.vstack(case.matrices), np.concatenate(case.objective.targets)[None]
    moments = Moments.of(matrix), Moments.of(responses.T)
    return Scaling.standard(case.study.family, case.study.intercept, *moments).coordinates
