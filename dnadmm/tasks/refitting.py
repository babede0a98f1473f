"""Fit a linear model, and fit it again for as long as the result shows that its coordinates were poor.

Poor coordinates can also keep a fit from ending, so a long one is stopped now and then for a look.
"""

import math
from dataclasses import replace

from dnadmm.arrays import Floats
from dnadmm.dataset import Dataset
from dnadmm.design.encoding import Encoding
from dnadmm.design.matrix import DesignMatrix
from dnadmm.ending import Status
from dnadmm.linear.regression import Regression
from dnadmm.linear.scaling import Scaling
from dnadmm.method.problem import Problem
from dnadmm.method.solver import Solver
from dnadmm.model import PenaltyPath
from dnadmm.protocol.census import Census
from dnadmm.protocol.fitting import Fitting, new_solver
from dnadmm.protocol.memory import Fit
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script
from dnadmm.tasks.path import choose_l1
from dnadmm.tasks.separation import LOOSEST_TOLERANCE, confirm_finite

_MOST_REFITS = 4
_PATIENCE = 40  # checks before the first look
_PATH_PATIENCE = 5  # times as many, since a path cannot go on from where it stopped


class Refitting:
    """After `script`, `regression` has the coordinates of the fit, and `path` any path of penalties."""

    def __init__(
        self, run: Run, census: Census, encoding: Encoding, dataset: Dataset, regression: Regression
    ) -> None:
        self._run, self._census, self._encoding, self._dataset = run, census, encoding, dataset
        self.regression, study = regression, run.study
        self.path: PenaltyPath | None = None
        self._solvers: list[Solver] = []
        self._may_run_off = regression.family.saturates and not study.penalties
        self._tol = min(study.tol, LOOSEST_TOLERANCE) if self._may_run_off else study.tol

    def script(self) -> Script[Fit]:
        run, family, refits = self._run, self.regression.family, 0
        patience = math.inf if family.quadratic or run.study.method == "paper" else _PATIENCE
        first = fit = yield from self._fit(None, patience)
        while not family.quadratic and fit.status in (Status.CONVERGED, Status.STOPPED):
            regression, x = self.regression, fit.points[0]
            weighted = yield from run.pooled("weighted means and spreads", regression.weighted_moments(x))
            scaling = regression.scaling.refocused(family, run.study.intercept, weighted, x)
            if scaling and refits < _MOST_REFITS:
                self.regression, self._solvers, refits = self._rescaled(scaling), [], refits + 1
                start = scaling.coordinates.from_model(regression.model(x))
                fit = yield from self._fit(start[None], patience)
            elif scaling and self._may_run_off:  # a column varies only in rows whose weight keeps vanishing
                fit = replace(fit, status=Status.DIVERGED)
            elif fit.status is Status.STOPPED:
                fit = yield from self._fit(x[None], patience := 2 * patience)
            else:
                if self._may_run_off:
                    fit = yield from confirm_finite(fit, self._fitting(math.inf), regression)
                break
        return replace(fit, null_loss=first.null_loss)  # only in the first coordinates is zero the null model

    def _fit(self, start: Floats | None, patience: float) -> Script[Fit]:
        l1 = self._run.study.l1
        if l1 == "auto":
            setting = self._run, self._census, self._encoding, self.regression
            fit, self.path = yield from choose_l1(*setting, _PATH_PATIENCE * patience)
            return fit
        self._solvers = self._solvers or [self._solver(l1)]
        return (yield from self._fitting(patience).script(start))

    def _fitting(self, patience: float) -> Fitting:
        return Fitting(self._run, self._solvers, self._tol, self.regression.rows, patience)

    def _solver(self, l1: float) -> Solver:
        def pose(part: Regression) -> Problem:
            return part.problem(part.loss(), part.rows, l1)

        run, regression = self._run, self.regression
        if run.study.method != "paper":
            return new_solver(run, pose(regression))
        as_given = self._rescaled(Scaling.as_given(regression.design.shape[1], len(regression.responses)))
        return new_solver(run, pose(regression), (pose(as_given), regression.coordinates))

    def _rescaled(self, scaling: Scaling) -> Regression:
        matrix = DesignMatrix.of(self._encoding, self._dataset, self._run.study.intercept)
        return Regression(self.regression.regulariser, scaling, matrix, self.regression.rows)
