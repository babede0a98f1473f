"""Fit a linear model, and fit it again for as long as the result shows that its coordinates were poor.

Poor coordinates can also keep a fit from ending, so a long one is stopped now and then for a look.
"""

import math
from dataclasses import replace

import numpy as np

from dnadmm.analyses.columns.agreed_rows import AgreedRows
from dnadmm.analyses.model.document import PenaltyPath
from dnadmm.analyses.regression import collinearity, sums
from dnadmm.analyses.regression.cross_validation import choose_l1
from dnadmm.analyses.regression.linear.basis import ColumnBasis
from dnadmm.analyses.regression.linear.dependence import Dependence
from dnadmm.analyses.regression.linear.flat_directions import FlatDirectionWatch
from dnadmm.analyses.regression.linear.scaling import Scaling
from dnadmm.analyses.regression.linear.site_regression import SiteRegression
from dnadmm.analyses.regression.optimum import Optimum
from dnadmm.analyses.regression.separation import (
    LOOSEST_TOLERANCE,
    confirm_finite,
    is_settled,
    seen_to_run_off,
    separating,
)
from dnadmm.analyses.regression.variance import VarianceSearch
from dnadmm.base.arrays import Floats
from dnadmm.base.ending import Status
from dnadmm.base.limits import MAX_SHARED_COLUMNS
from dnadmm.data.design.groups import groups_of, subtract_typical_rows
from dnadmm.data.design.matrix import DesignMatrix
from dnadmm.protocol.fitting import Fitting, new_solver
from dnadmm.protocol.memory import Fit
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script
from dnadmm.solver.method.problem import Problem
from dnadmm.solver.method.solver import Solver
from dnadmm.solver.penalties import PENALTIES

_MOST_REFITS = 4
_PATIENCE = 40  # checks before the first look
_PATH_PATIENCE = 5  # times as many, since a path cannot go on from where it stopped
_POLISH_TOLERANCE = 1e-9  # of a correction


def find_optimum(run: Run, rows: AgreedRows, regression: SiteRegression) -> Script[Optimum]:
    """Fit the model, starting in the coordinates of `regression`."""
    return _Refitting(run, rows, regression).script()


class _Refitting:
    """The state of the fit between one attempt and the next. Its public fields end up in the `Optimum`."""

    def __init__(self, run: Run, rows: AgreedRows, regression: SiteRegression) -> None:
        self._run = run
        self._rows = rows
        self._encoding = encoding = rows.encoding
        self.regression, study = regression, regression.study
        self.path: PenaltyPath | None = None
        self.dependence: Dependence | None = None  # in the first coordinates, if columns were examined
        self.totals: Floats | None = None  # the family's at the optimum, if a sum has carried them
        self.notes, self.cause = collinearity.constant_notes(regression, encoding.columns), ""
        self._fold_notes, self._solvers = list[str](), list[Solver]()
        self._may_run_off = regression.family.saturates and not study.penalties
        self._tol = min(study.tol, LOOSEST_TOLERANCE) if self._may_run_off else study.tol
        free = not (study.penalties or study.bounded)
        self._whitens = free and study.method != "paper"  # a penalty is on the columns as they are
        size = regression.design.shape[1] * regression.blocks
        # Under masks, directions from the root's own rows would disclose what the masks hide.
        self._watches = study.most_shared(size, True) > 0 or not study.masked
        self._deviation = regression.coordinates.scale
        if free and regression.design.shape[1] > MAX_SHARED_COLUMNS + 1:
            self.notes.append(collinearity.unexamined_note(regression))

    def script(self) -> Script[Optimum]:
        """A variance is searched for last. Whatever it is, the same columns are collinear or run off."""
        fit = yield from self._at_zero_variance()
        sought = self.regression.likelihood.variance_parameter(self.regression.family)
        if fit.status is not Status.CONVERGED or not sought:
            return self._optimum(fit)
        search = VarianceSearch(self._run, self.regression, sought, self._refit)
        found = yield from search.script(fit)
        self.regression = search.regression
        optimum = self._optimum(replace(self._cleaned(found), null_loss=fit.null_loss))
        return replace(optimum, totals=None, variance_cost=search.cost, verdict=search.verdict)

    def _optimum(self, fit: Fit) -> Optimum:
        return Optimum(
            fit=fit,
            regression=self.regression,
            path=self.path,
            dependence=self.dependence,
            totals=self.totals,
            notes=tuple(self.notes),
            cause=self.cause,
        )

    def _refit(self, regression: SiteRegression, start: Floats) -> Script[Fit]:
        self.regression, self._solvers, self._watches = regression, [], False
        return self._fit(start, math.inf)

    def _at_zero_variance(self) -> Script[Fit]:
        family = self.regression.family
        if free := self._unpenalised_part():
            fit = yield from free._at_zero_variance()
            if fit.status is Status.DIVERGED:
                self.regression, self.cause = free.regression, free.cause
                return fit
        patience = math.inf if family.quadratic or self.regression.study.method == "paper" else _PATIENCE
        first = yield from self._fit(None, patience)
        fit = yield from self._examined(first, patience)
        if not family.quadratic:
            fit = yield from self._refocused(fit, patience)
        elif fit.status is Status.CONVERGED and self.regression.basis:
            fit = yield from self._polished(self._cleaned(fit), self.regression.basis)
        self.notes += self._fold_notes
        # Only in the first coordinates is zero the null model.
        return replace(self._cleaned(fit), null_loss=first.null_loss)

    def _cleaned(self, fit: Fit) -> Fit:
        """Rounding leaves traces on a column that is empty."""
        if self._run.study.bounded or not self._run.can.tidy_starts:
            return fit
        return replace(fit, points=fit.points * np.tile(self.regression.scaling.live, self._run.blocks))

    def _unpenalised_part(self) -> "_Refitting | None":
        """A penalty holds its own terms, so a fit runs off just if the other terms would by themselves."""
        whole, study = self.regression, self.regression.study
        if not (whole.family.saturates and study.penalties and study.unpenalised):
            return None
        scaling = replace(whole.scaling, live=whole.scaling.live * (whole.regulariser.units == 0))
        strengths = {key: 0.0 for kind in PENALTIES for keys in kind.titles for key in keys}
        regulariser = replace(
            whole.regulariser, study=study.model_copy(update=strengths | {"method": "default"})
        )
        weighing = whole.mean_weight, whole.whole_rows
        part = SiteRegression(regulariser, scaling, self._matrix(), whole.rows, None, *weighing)
        return _Refitting(self._run, self._rows, part)

    def _examined(self, fit: Fit, patience: float) -> Script[Fit]:
        """Act on the root's suspicion that columns are collinear, if it has one."""
        if not fit.review or fit.review.suspects is None or not _may_go_on(fit):
            return fit
        regression, names, self._watches = self.regression, self._encoding.columns, False
        if not len(fit.review.suspects):
            self.notes += [collinearity.unexamined_note(regression)] * (not regression.study.penalties)
            return fit
        found = yield from collinearity.examine(self._run, regression, fit.review.suspects)
        self.dependence = found
        self.notes += collinearity.dependence_notes(found, names, left_out=self._whitens)
        if not self._whitens:
            self.cause = collinearity.doubt(found, fit, regression, self._encoding.column_terms)
            return fit.doubted() if self.cause else fit
        if found.aliased.any() or found.replaced.any():
            self._adopt(*found.columns(regression.scaling))
            return (yield from self._fit(found.start(fit.points[0])[None], patience))
        return (yield from self._fit(fit.points, patience)) if fit.status is Status.STOPPED else fit

    def _refocused(self, fit: Fit, patience: float) -> Script[Fit]:
        """Follow the rows that the fit rests on, which for a loss that is not quadratic may be few."""
        run, family, refits, earlier = self._run, self.regression.family, 0, None
        while _may_go_on(fit):
            regression, x = self.regression, fit.points[0]
            unfinished = self._may_run_off and fit.status is not Status.CONVERGED
            if unfinished and (yield from seen_to_run_off(fit, run, regression)):
                fit, earlier = replace(fit, status=Status.DIVERGED), None
                break
            weighted = yield from run.pooled(sums.WEIGHTED_MOMENTS, regression.weighted_moments(x))
            scaling = regression.scaling.refocused(family, run.study.intercept, weighted, x)
            if scaling and refits < _MOST_REFITS:
                self._adopt(scaling, regression.basis)
                refits, earlier, self._watches, self.cause = refits + 1, regression.model(x), False, ""
                start = scaling.coordinates.from_model(regression.in_basis(x))
                fit = yield from self._fit(start[None], patience)
            elif scaling and self._may_run_off:  # a column varies only in rows whose weight keeps vanishing
                fit = replace(fit, status=Status.DIVERGED)
            elif fit.status is Status.STOPPED:
                fit = yield from self._fit(x[None], patience := 2 * patience)
                fit = yield from self._examined(fit, patience)
            else:
                if self._may_run_off and is_settled(fit):
                    self._watches = False
                    fitting = self._fitting(math.inf)
                    fit, earlier, self.totals = yield from confirm_finite(fit, fitting, regression)
                break
        if fit.status is Status.DIVERGED:
            self._blame(fit, None if fit.loss < self.regression.separated_below else earlier)
        return fit

    def _blame(self, fit: Fit, earlier: Floats | None) -> None:
        found = self.regression.model(fit.points[0]), earlier, self._deviation
        self.cause = separating(*found, self._encoding.column_terms)
        if (levels := separating(*found, self._encoding.columns)) != self.cause:
            self.notes.append(f"The coefficients that run off are those of {levels}.")

    def _polished(self, fit: Fit, basis: ColumnBasis) -> Script[Fit]:
        """Fit what a certified model leaves of the target: collinear columns magnify its last digits."""
        regression = self.regression
        scaling = regression.scaling.of_residuals(math.sqrt(2 * max(fit.loss, 0.0) / regression.rows))
        self._adopt(scaling, replace(basis, origin=regression.model(fit.points[0])))
        self._solvers, self._tol = [self._solver(0.0)], _POLISH_TOLERANCE
        correction = yield from self._fitting(_PATIENCE).script(np.zeros_like(fit.points))
        status = fit.status if correction.status is Status.STOPPED else correction.status  # at its rounding
        return replace(correction, status=status, residual=fit.residual, review=None)

    def _fit(self, start: Floats | None, patience: float) -> Script[Fit]:
        l1 = self.regression.study.l1
        if l1 == "auto":
            setting = self._run, self._rows.census, self._encoding, self.regression, self._watch()
            fit, self.path, self._fold_notes = yield from choose_l1(*setting, _PATH_PATIENCE * patience)
            return fit
        self._solvers = self._solvers or [self._solver(l1)]
        return (yield from self._fitting(patience).script(start))

    def _fitting(self, patience: float) -> Fitting:
        return Fitting(
            self._run, self._solvers, self._tol, self.regression.rows, patience, watch=self._watch()
        )

    def _watch(self) -> FlatDirectionWatch | None:
        return FlatDirectionWatch(self.regression, self._whitens) if self._watches else None

    def _solver(self, l1: float) -> Solver:
        def pose(part: SiteRegression) -> Problem:
            return part.problem(part.likelihood.loss(), part.rows, l1)

        run, regression = self._run, self.regression
        if regression.study.method != "paper":
            return new_solver(run, pose(regression))
        as_given = self._rescaled(Scaling.as_given(regression.design.shape[1], regression.blocks))
        return new_solver(run, pose(regression), (pose(as_given), regression.coordinates))

    def _adopt(self, scaling: Scaling, basis: ColumnBasis | None) -> None:
        self.regression, self._solvers = self._rescaled(scaling, basis), []

    def _rescaled(self, scaling: Scaling, basis: ColumnBasis | None = None) -> SiteRegression:
        old, matrix = self.regression, self._matrix()
        new = SiteRegression(
            old.regulariser, scaling, matrix, old.rows, basis, old.mean_weight, old.whole_rows
        )
        return new.at(old.likelihood.variance)

    def _matrix(self) -> DesignMatrix:
        study, encoding, dataset = self._run.study, self._encoding, self._rows.dataset
        return subtract_typical_rows(
            DesignMatrix.of(encoding, dataset, study.intercept), groups_of(study, encoding, dataset)
        )


def _may_go_on(fit: Fit) -> bool:
    return fit.status in (Status.CONVERGED, Status.STOPPED) or fit.stalled
