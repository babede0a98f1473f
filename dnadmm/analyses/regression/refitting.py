"""Fit a linear model, and fit it again for as long as the result shows that its coordinates were poor.

The solver does not see the file's columns. It works on x, the coefficients of columns that have been centred
and scaled by their pooled means and spreads. Those are the *first coordinates*, in which x = 0 is the null
model. Its certificate says that the gradient is small in the coordinates it was given, which shows that the
coefficients are accurate only if the loss curves about equally in every direction there.

For most studies it does, and one fit is all that happens here. Three things can spoil it, and each shows only
once there is a fit to look at:

- Columns are collinear, so the loss is flat or nearly flat along some combination of them.
- The fit rests on few rows. A row that is predicted almost perfectly, or is a Huber outlier, adds no
  curvature, and a column's spread in the other rows may be tiny beside the spread that it was scaled by.
- There is no finite optimum. Some rows can be predicted perfectly, and coefficients *run off* without end.

So `_Refitting` takes these steps, and skips those that do not apply:

1. If a penalty leaves some terms out, fit those terms alone, to see whether they run off.
2. Fit in the first coordinates. Meanwhile the root watches for directions in which the loss may be flat.
3. If it suspects any, examine them (`collinearity`). With no penalty or bound, leave out the columns that
   follow from others, *whiten* those that nearly do (put uncorrelated combinations in their place), and fit
   again. Otherwise the columns must stay as they are, and the fit is at most marked as doubtful.
4. If the loss is not quadratic, *refocus*: scale the columns by their spread in the rows that still have
   curvature, and fit again, until the scaling stays as it is. Then confirm that the optimum is finite
   (`separation`). If the loss is quadratic and columns were whitened, *polish* instead: fit the residuals, to
   win back the digits that collinearity cost.
5. If the model has a variance, which has been zero so far, search for it (`variance`).

Poor coordinates can also keep a fit from ending. So a fit has a *patience*, a number of checks after which it
ends as `STOPPED` and goes through steps 3 and 4 as it is. If they change nothing, it resumes.

Every site runs this script, and all must send the same sums in the same order. So every branch here depends
only on the study and on what the sites have agreed, and never on a site's own rows.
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
    names_running_off,
    seen_to_run_off,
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

_MOST_REFOCUSINGS = 4
_PATIENCE = 40  # checks before a fit is first stopped
_PATH_PATIENCE = 5  # times as many for a path of penalties, which cannot resume from where it stopped
_POLISH_TOLERANCE = 1e-9  # relative to the correction that polishing finds


def find_optimum(run: Run, rows: AgreedRows, regression: SiteRegression) -> Script[Optimum]:
    """Fit the model, starting in the coordinates of `regression`."""
    return _Refitting(run, rows, regression).script()


class _Refitting:
    """This holds the state between one fit and the next. Its public fields end up in the `Optimum`."""

    def __init__(self, run: Run, rows: AgreedRows, regression: SiteRegression) -> None:
        study = regression.study
        columns = regression.design.shape[1]
        is_unconstrained = not (study.penalties or study.bounded)

        self._run = run
        self._rows = rows
        self._encoding = rows.encoding
        self._first_scale = regression.coordinates.scale
        self._may_run_off = regression.family.saturates and not study.penalties
        # A penalty or a bound is on the columns as they are, so those cannot be exchanged for others.
        self._may_whiten = is_unconstrained and study.method != "paper"

        self._tol = min(study.tol, LOOSEST_TOLERANCE) if self._may_run_off else study.tol
        self._solvers: list[Solver] = []  # kept from fit to fit, for as long as the problem is the same
        self._fold_notes: list[str] = []  # of the latest cross-validation
        # With no pooled Hessian, the root finds flat directions in its own rows. Under masks, those would
        # disclose what the masks hide.
        pools_hessian = study.most_shared(columns * regression.blocks, True) > 0
        self._watches_flat_directions = pools_hessian or not study.masked

        self.regression = regression  # in the current coordinates
        self.path: PenaltyPath | None = None
        self.dependence: Dependence | None = None  # in the first coordinates, if columns were examined
        self.totals: Floats | None = None  # the family's at the optimum, if a sum has carried them
        self.cause = ""  # why the fit did not converge, if that is known
        self.notes = collinearity.constant_notes(regression, self._encoding.columns)
        if is_unconstrained and columns > MAX_SHARED_COLUMNS + 1:
            self.notes.append(collinearity.unexamined_note(regression))

    # The steps, in order.

    def script(self) -> Script[Optimum]:
        """Find the coefficients, and then any variance.

        The variance can come last because the same columns are collinear or run off whatever it is.
        """
        fit = yield from self._fit_at_zero_variance()
        parameter = self.regression.likelihood.variance_parameter(self.regression.family)
        if fit.status is not Status.CONVERGED or not parameter:
            return self._optimum(fit)

        search = VarianceSearch(self._run, self.regression, parameter, self._fit_at_variance)
        best = yield from search.script(fit)
        self.regression = search.regression
        best = replace(self._with_empty_columns_zeroed(best), null_loss=fit.null_loss)
        return replace(self._optimum(best), totals=None, variance_cost=search.cost, verdict=search.verdict)

    def _fit_at_zero_variance(self) -> Script[Fit]:
        """Take steps 1 to 4, which are all that a model without a variance needs."""
        if unpenalised := self._unpenalised_part():
            fit = yield from unpenalised._fit_at_zero_variance()
            if fit.status is Status.DIVERGED:
                self.regression = unpenalised.regression
                self.cause = unpenalised.cause
                return fit

        is_quadratic = self.regression.family.quadratic
        patience = math.inf if is_quadratic or self.regression.study.method == "paper" else _PATIENCE
        first = yield from self._fit(None, patience)
        fit = yield from self._handle_collinearity(first, patience)
        if not is_quadratic:
            fit = yield from self._refocus(fit, patience)
        elif fit.status is Status.CONVERGED and self.regression.basis:
            fit = yield from self._polish(self._with_empty_columns_zeroed(fit), self.regression.basis)

        self.notes += self._fold_notes
        # Only in the first coordinates is zero the null model.
        return replace(self._with_empty_columns_zeroed(fit), null_loss=first.null_loss)

    def _unpenalised_part(self) -> "_Refitting | None":
        """Set up a fit of only the terms that the penalty leaves out, or return None if none can run off.

        A penalty keeps its own terms finite, so the whole fit runs off just if this one does.
        """
        whole = self.regression
        study = whole.study
        if not (whole.family.saturates and study.penalties and study.unpenalised):
            return None
        is_unpenalised = whole.regulariser.units == 0
        no_penalties = {key: 0.0 for kind in PENALTIES for keys in kind.titles for key in keys}
        unpenalised_study = study.model_copy(update=no_penalties | {"method": "default"})
        part = SiteRegression(
            regulariser=replace(whole.regulariser, study=unpenalised_study),
            scaling=replace(whole.scaling, live=whole.scaling.live * is_unpenalised),
            matrix=self._fresh_matrix(),
            rows=whole.rows,
            mean_weight=whole.mean_weight,
            whole_rows=whole.whole_rows,
        )
        return _Refitting(self._run, self._rows, part)

    def _handle_collinearity(self, fit: Fit, patience: float) -> Script[Fit]:
        """Examine the directions that the root suspects of being flat, if any, and return the fit to keep.

        This happens at most once, since the root stops watching afterwards.
        """
        if not fit.review or fit.review.suspects is None or not _may_go_on(fit):
            return fit
        regression = self.regression
        self._watches_flat_directions = False
        if not len(fit.review.suspects):  # the root can neither vouch for the columns nor name a suspect
            if not regression.study.penalties:
                self.notes.append(collinearity.unexamined_note(regression))
            return fit

        dependence = yield from collinearity.examine(self._run, regression, fit.review.suspects)
        self.dependence = dependence
        self.notes += collinearity.dependence_notes(
            dependence, self._encoding.columns, left_out=self._may_whiten
        )
        if not self._may_whiten:
            self.cause = collinearity.why_doubtful(dependence, fit, regression, self._encoding.column_terms)
            return fit.doubted() if self.cause else fit
        if dependence.aliased.any() or dependence.replaced.any():
            scaling, basis = dependence.columns(regression.scaling)
            self._change_coordinates(scaling, basis)
            return (yield from self._fit(dependence.start(fit.points[0])[None], patience))
        if fit.status is Status.STOPPED:  # for a suspicion that came to nothing
            return (yield from self._fit(fit.points, patience))
        return fit

    def _refocus(self, fit: Fit, patience: float) -> Script[Fit]:
        """Fit again until the coordinates suit the rows that the fit rests on, or it is seen to run off."""
        refocusings = 0
        other_model: Floats | None = None  # of another fit, to show which coefficients keep moving
        while _may_go_on(fit):
            x = fit.points[0]
            if (yield from self._is_proved_to_run_off(fit)):
                fit = replace(fit, status=Status.DIVERGED)
                other_model = None
                break

            better_scaling = yield from self._better_scaling(x)
            if better_scaling and refocusings < _MOST_REFOCUSINGS:
                refocusings += 1
                other_model = self.regression.model(x)
                fit = yield from self._fit_rescaled(better_scaling, x, patience)
            elif better_scaling and self._may_run_off:
                # Refocusing never ends if a column varies only in rows whose curvature keeps vanishing.
                fit = replace(fit, status=Status.DIVERGED)
            elif fit.status is Status.STOPPED:
                patience *= 2
                fit = yield from self._fit(x[None], patience)
                fit = yield from self._handle_collinearity(fit, patience)
            else:
                if self._may_run_off and is_settled(fit):
                    self._watches_flat_directions = False
                    fitting = self._fitting(math.inf)
                    fit, other_model, self.totals = yield from confirm_finite(fit, fitting, self.regression)
                break

        if fit.status is Status.DIVERGED:
            is_wholly_separated = fit.loss < self.regression.separated_below
            self._record_what_runs_off(fit, None if is_wholly_separated else other_model)
        return fit

    def _is_proved_to_run_off(self, fit: Fit) -> Script[bool]:
        """Look for a proof that a fit which has not converged has no optimum to converge to."""
        if not self._may_run_off or fit.status is Status.CONVERGED:
            return False
        return (yield from seen_to_run_off(fit, self._run, self.regression))

    def _better_scaling(self, x: Floats) -> Script[Scaling | None]:
        """Return a scaling that suits the rows which have curvature at x, or None if the current one does."""
        regression = self.regression
        moments = yield from self._run.pooled(sums.WEIGHTED_MOMENTS, regression.weighted_moments(x))
        return regression.scaling.refocused(regression.family, self._run.study.intercept, moments, x)

    def _fit_rescaled(self, scaling: Scaling, x: Floats, patience: float) -> Script[Fit]:
        """Change to this scaling, and fit from the point that is x in the coordinates so far."""
        old = self.regression
        self._change_coordinates(scaling, old.basis)
        self._watches_flat_directions = False
        self.cause = ""
        start = scaling.coordinates.from_model(old.in_basis(x))
        return (yield from self._fit(start[None], patience))

    def _record_what_runs_off(self, fit: Fit, other_model: Floats | None) -> None:
        """Name the terms that run off in `cause`, and their levels in a note.

        The cause reaches the coordinator, which must learn no level's name.
        """
        model = self.regression.model(fit.points[0])
        self.cause = names_running_off(model, other_model, self._first_scale, self._encoding.column_terms)
        columns = names_running_off(model, other_model, self._first_scale, self._encoding.columns)
        if columns != self.cause:
            self.notes.append(f"The coefficients that run off are those of {columns}.")

    def _polish(self, fit: Fit, basis: ColumnBasis) -> Script[Fit]:
        """Correct a certified least-squares fit by fitting its residuals.

        Collinear columns magnify the last digits of the fit, so those have to be right too.
        """
        regression = self.regression
        residual_spread = math.sqrt(2 * max(fit.loss, 0.0) / regression.rows)
        scaling = regression.scaling.of_residuals(residual_spread)
        self._change_coordinates(scaling, replace(basis, origin=regression.model(fit.points[0])))
        self._solvers = [self._new_solver(l1=0.0)]
        self._tol = _POLISH_TOLERANCE
        correction = yield from self._fitting(_PATIENCE).script(np.zeros_like(fit.points))
        # A correction that runs out of patience has come as close as rounding allows.
        status = fit.status if correction.status is Status.STOPPED else correction.status
        return replace(correction, status=status, residual=fit.residual, review=None)

    def _fit_at_variance(self, regression: SiteRegression, start: Floats) -> Script[Fit]:
        """Fit the coefficients at a variance that the search tries, in the coordinates already chosen."""
        self.regression = regression
        self._solvers = []
        self._watches_flat_directions = False
        return self._fit(start, math.inf)

    def _with_empty_columns_zeroed(self, fit: Fit) -> Fit:
        """Clear the traces that rounding leaves on the coefficients of constant or left-out columns."""
        if self._run.study.bounded or not self._run.can.tidy_starts:
            return fit
        return replace(fit, points=fit.points * np.tile(self.regression.scaling.live, self._run.blocks))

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

    # One fit in the current coordinates.

    def _fit(self, start: Floats | None, patience: float) -> Script[Fit]:
        """Fit from `start`, shape (1, p), or from the best guess if it is None.

        With `--l1 auto` this is the whole cross-validation, which always starts from zero.
        """
        l1 = self.regression.study.l1
        if l1 == "auto":
            fit, self.path, self._fold_notes = yield from choose_l1(
                self._run,
                self._rows.census,
                self._encoding,
                self.regression,
                watch=self._watch(),
                patience=_PATH_PATIENCE * patience,
            )
            return fit
        if not self._solvers:
            self._solvers = [self._new_solver(l1)]
        return (yield from self._fitting(patience).script(start))

    def _fitting(self, patience: float) -> Fitting:
        return Fitting(
            self._run,
            self._solvers,
            tol=self._tol,
            rows=self.regression.rows,
            patience=patience,
            watch=self._watch(),
        )

    def _watch(self) -> FlatDirectionWatch | None:
        if not self._watches_flat_directions:
            return None
        return FlatDirectionWatch(self.regression, self._may_whiten)

    def _new_solver(self, l1: float) -> Solver:
        """Make a solver for the current coordinates. The paper's method also gets the unscaled problem."""

        def problem_of(regression: SiteRegression) -> Problem:
            return regression.problem(regression.likelihood.loss(), regression.rows, l1)

        scaled = self.regression
        if scaled.study.method != "paper":
            return new_solver(self._run, problem_of(scaled))
        unscaled = self._in_coordinates(Scaling.as_given(scaled.design.shape[1], scaled.blocks))
        return new_solver(self._run, problem_of(scaled), (problem_of(unscaled), scaled.coordinates))

    # Other coordinates.

    def _change_coordinates(self, scaling: Scaling, basis: ColumnBasis | None) -> None:
        """Use these coordinates from now on, and drop the solvers of the old ones."""
        self.regression = self._in_coordinates(scaling, basis)
        self._solvers = []

    def _in_coordinates(self, scaling: Scaling, basis: ColumnBasis | None = None) -> SiteRegression:
        """Return the current regression with another scaling and basis."""
        old = self.regression
        new = SiteRegression(
            regulariser=old.regulariser,
            scaling=scaling,
            matrix=self._fresh_matrix(),
            rows=old.rows,
            basis=basis,
            mean_weight=old.mean_weight,
            whole_rows=old.whole_rows,
        )
        return new.at(old.likelihood.variance)

    def _fresh_matrix(self) -> DesignMatrix:
        """Build this site's design matrix anew, since a `SiteRegression` overwrites the one it is given."""
        study = self._run.study
        dataset = self._rows.dataset
        matrix = DesignMatrix.of(self._encoding, dataset, study.intercept)
        return subtract_typical_rows(matrix, groups_of(study, self._encoding, dataset))


def _may_go_on(fit: Fit) -> bool:
    """Say whether another fit may follow this one, which has then neither diverged nor used up the rounds."""
    return fit.status in (Status.CONVERGED, Status.STOPPED) or fit.stalled
