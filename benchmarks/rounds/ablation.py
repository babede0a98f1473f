"""The default method with one mechanism switched off. The product has no such switches, so it is patched."""

from collections.abc import Callable
from typing import Any
from unittest.mock import patch

from benchmarks.rounds import product
from benchmarks.rounds.case import Case
from dnadmm.base.arrays import Floats
from dnadmm.protocol.fitting import new_solver
from dnadmm.protocol.run import Run
from dnadmm.solver.method.search import Search
from dnadmm.solver.method.solver import Solver


def iteration_alone(case: Case) -> product.Trace:
    """Run DN-ADMM with the default settings but no extrapolation or restart. Each agent's z is measured."""
    solvers: dict[str, Solver] = {}

    def new_recorded_solver(run: Run, *problems: Any) -> Solver:
        solvers[run.place.name] = new_solver(run, *problems)
        return solvers[run.place.name]

    def own_z(run: Run) -> Floats | None:
        return solvers[run.place.name].iteration.z if run.iterations else None

    with (
        patch.object(Solver, "extrapolates", False),
        patch("dnadmm.analyses.regression.refitting.new_solver", new_recorded_solver),
    ):
        # The certificate is about the root's z. A tighter one keeps the run going until all have arrived.
        return product.run(case, case.coefficient_error, estimate=own_z, tol=1e-11)


def extrapolation_alone(case: Case) -> product.Trace:
    """Evaluate none of the iterates, which leaves a quasi-Newton method on the tree sums."""
    with patch("dnadmm.solver.method.solver._ITERATES", 0):
        return product.run(case, case.coefficient_error)


def without_restarts(case: Case) -> product.Trace:
    """Extrapolate from the iterates as usual, but never restart the iteration from the extrapolated point."""
    with patch.object(Search, "_restarts", return_value=False):
        return product.run(case, case.coefficient_error)


ABLATIONS: dict[str, Callable[[Case], product.Trace]] = {
    "DN-ADMM alone": iteration_alone,
    "Extrapolation alone": extrapolation_alone,
    "Both, no restarts": without_restarts,
}
