"""Search for a model's one variance: the negative binomial's 1/θ, or that of the sites' intercepts.

At each variance the coefficients have a convex fit, with its certificate. The cost of that fit is minus its
log-likelihood. The cost is not convex in the variance, so the variance has no certificate. The search tries a
grid of variances, narrows each bracket across which the cost's slope turns from falling to rising, and keeps
the likeliest peak of the likelihood, which may be at zero.

Only arithmetic and square roots of agreed totals are taken, so every site tries the same variances.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dnadmm.analyses.regression import sums
from dnadmm.analyses.regression.linear.site_regression import SiteRegression
from dnadmm.base.arrays import Floats
from dnadmm.base.ending import Status
from dnadmm.protocol.memory import Fit, Review
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script, Tally
from dnadmm.solver.losses.families import VarianceParameter

_GRID_RATIO = 4.0  # between the variances of the first grid
_LEAP_RATIO = 8.0  # between variances beyond the grid, until a bracket is found

# The last bracket's relative half-width is a multiple of the study's tolerance, within these limits.
_WIDTH_IN_TOLERANCES = 100
_FINEST_WIDTH = 1e-7
_COARSEST_WIDTH = 1e-2

_NEGLIGIBLE = 1e-12  # a variance below this share of the first guess counts as zero
_FLAT = 1e-12  # a change in the cost below this, for each row, counts as none
_LARGEST_TERM = 1e290  # that one site contributes, so that the sum over sites stays finite


@dataclass(frozen=True)
class _Trial:
    """This is one variance that was tried, with the best coefficients for it."""

    variance: float
    cost: float  # minus the log-likelihood, plus any penalty
    slope: float  # of the cost, in the variance
    fit: Fit


class _FitFellShort(Exception):
    """The fit at some variance did not converge, which ends the search."""


class VarianceSearch:
    """This searches for the variance, and holds what it found once `script` has ended.

    `regression` is then at the variance found, and `cost` is minus the log-likelihood there. `verdict` is
    what the search adds to the fit's own reason, or puts in its place if the search fails.
    """

    _latest_fit: Fit  # from which the next one starts

    def __init__(
        self,
        run: Run,
        regression: SiteRegression,
        parameter: VarianceParameter,
        fit: Callable[[SiteRegression, Floats], Script[Fit]],
    ) -> None:
        """Take as `fit` a script that fits a regression's coefficients from a starting point."""
        self._run = run
        self._parameter = parameter
        self._fit = fit
        self._width = min(max(_WIDTH_IN_TOLERANCES * run.study.tol, _FINEST_WIDTH), _COARSEST_WIDTH)
        self._trials: list[_Trial] = []  # in the order tried, so the first is at zero
        self.regression = regression
        self.cost = 0.0
        self.verdict = ""

    def script(self, fit_at_zero: Fit) -> Script[Fit]:
        """Search from the certified fit at a variance of zero, and return the fit at the variance found."""
        parameter = self._parameter
        self._latest_fit = fit_at_zero
        try:
            zero = yield from self._try(0.0)
            for variance in self._grid():
                trial = yield from self._try(variance)
                change = max(abs(trial.cost - zero.cost), abs(trial.slope))
                if variance == parameter.first and change < _FLAT * self.regression.rows:
                    return self._end_undetermined(fit_at_zero)
            best = yield from self._likeliest_peak()
        except _FitFellShort:
            if self._latest_fit.stalled and self.regression.likelihood.variance >= parameter.most:
                return self._end_without_optimum(self._latest_fit, parameter.if_endless)
            return self._latest_fit
        return (yield from self._end_at(best, is_zero=best is zero))

    def _grid(self) -> list[float]:
        """List the first variances to try, in ascending order. With only one peak, that is the first guess.

        Otherwise the grid reaches down to one over the rows, about where a site's intercept begins to matter.
        """
        parameter = self._parameter
        grid = [parameter.first]
        while grid[-1] < parameter.scanned_to:
            grid.append(grid[-1] * _GRID_RATIO)
        while parameter.scanned_to and grid[0] * self.regression.rows > 1:
            grid.insert(0, grid[0] / _GRID_RATIO)
        return grid

    def _likeliest_peak(self) -> Script[_Trial]:
        """Go on past the grid while the cost falls, narrow every bracket, and return the best peak."""
        trials = self._trials  # which `_try` adds to
        most = self._parameter.most
        while trials[-1].slope < 0 and trials[-1].variance < most:
            yield from self._try(min(_LEAP_RATIO * trials[-1].variance, most))

        peaks = []
        if trials[0].slope >= 0:  # the cost rises from zero
            peaks.append(trials[0])
        if trials[-1].slope < 0:  # the cost still falls at the largest variance
            peaks.append(trials[-1])
        brackets = [(low, high) for low, high in pairwise(trials) if low.slope < 0 <= high.slope]
        for low, high in brackets:
            peak = yield from self._narrow(low, high)
            peaks.append(peak)
        return min(peaks, key=lambda trial: trial.cost)

    def _narrow(self, low: _Trial, high: _Trial) -> Script[_Trial]:
        """Find where the slope is zero, between a trial where the cost falls and one where it does not.

        As in Brent's method, interpolate while the steps keep halving, and otherwise bisect.
        """
        steps = [math.inf, math.inf]
        newest_first = [high, low]
        while high.variance - low.variance > 2 * self._width * high.variance:
            if high.variance < _NEGLIGIBLE * self._parameter.first:
                return self._trials[0]
            best = _flatter(low, high)
            guess = _interpolated_root(newest_first[:3])
            least_step = self._width * best.variance
            if abs(guess - best.variance) < least_step:
                guess = best.variance - math.copysign(least_step, best.slope)
            is_inside = low.variance < guess < high.variance
            if not (is_inside and abs(guess - best.variance) < steps[-2] / 2):
                guess = _midpoint(low.variance, high.variance)
            steps.append(abs(guess - best.variance))

            share = (guess - low.variance) / (high.variance - low.variance)
            start = low.fit.points + share * (high.fit.points - low.fit.points)
            trial = yield from self._try(guess, start)
            newest_first.insert(0, trial)
            if trial.slope < 0:
                low = trial
            else:
                high = trial
        return _flatter(low, high)

    def _try(self, variance: float, start: Floats | None = None) -> Script[_Trial]:
        """Fit the coefficients at this variance if the likelihood needs that, and record the trial."""
        regression = self.regression.at(variance)
        fit = self._latest_fit
        if variance and regression.likelihood.refits:
            fit = yield from self._fit(regression, fit.points if start is None else start)
            self._latest_fit = fit
            if fit.status is not Status.CONVERGED:
                self.regression = regression
                raise _FitFellShort

        cost, slope = yield from self._cost_and_slope(regression, fit.points[0])
        if self._run.study.penalties:
            cost += regression.mean_weight * (fit.objective * regression.rows - fit.loss)
        trial = _Trial(variance, cost, slope, fit)
        self._trials.append(trial)
        return trial

    def _cost_and_slope(self, regression: SiteRegression, x: Floats) -> Script[tuple[float, float]]:
        """Pool minus the log-likelihood at x, and its derivative in the variance."""
        likelihood = regression.likelihood

        def decide(total: Tally) -> Tally:
            return Tally(likelihood.pooled_profile(total.values, regression.whole))

        own = Tally(np.clip(np.nan_to_num(likelihood.profile(x)), -_LARGEST_TERM, _LARGEST_TERM))
        what = sums.variance_profile(self._parameter.name, likelihood.sums_hessian)
        decided = yield from self._run.step(Tally, self._run.sum(what, own, decide, like=Tally(np.zeros(2))))
        cost, slope = decided.values.tolist()
        return cost, slope

    def _end_at(self, best: _Trial, is_zero: bool) -> Script[Fit]:
        """Settle on the best trial, give the verdict, and return the fit there."""
        parameter = self._parameter
        self.regression = self.regression.at(best.variance)
        self.cost = best.cost
        fit = best.fit
        if not self.regression.likelihood.refits:  # the trials needed no fit, so there is none here yet
            fit = yield from self._fit(self.regression, fit.points)

        if best.variance >= parameter.most:
            return self._end_without_optimum(fit, parameter.if_endless)
        if is_zero and parameter.if_zero:
            return self._end_without_optimum(fit, parameter.if_zero)
        if fit.status is Status.CONVERGED:
            peak = f"is where the likelihood peaks, to a relative {2 * self._width:.0e}"
            self.verdict = f"and {parameter.name} {peak if best.variance else 'is likeliest at zero'}"
        return fit

    def _end_without_optimum(self, fit: Fit, why: str) -> Fit:
        self.verdict = f"there is no finite optimum: {why}"
        return replace(fit, status=Status.DIVERGED)

    def _end_undetermined(self, fit: Fit) -> Fit:
        """Mark the fit as stalled, because the likelihood is the same at every variance."""
        self.verdict = (
            f"not certified: these rows do not determine {self._parameter.name}, as when the terms already "
            "tell every site apart. Leave such terms out"
        )
        review = Review(stalled=True, imbalance=0.0, suspects=None)
        return replace(fit, status=Status.MAX_ROUNDS, review=review)


def _flatter(low: _Trial, high: _Trial) -> _Trial:
    """Return the trial whose slope is nearer to zero."""
    return min(low, high, key=lambda trial: abs(trial.slope))


def _midpoint(low: float, high: float) -> float:
    """Bisect a bracket by its geometric mean, or leap down from its top if it begins at zero."""
    mean = math.sqrt(low * high)
    return mean if mean else high / _LEAP_RATIO


def _interpolated_root(trials: list[_Trial]) -> float:
    """Return where the slope is zero on a hyperbola through three trials, or on a line through two.

    The newest trial comes first. The result is NaN if there is no such variance.
    """
    latest, *others = trials
    with suppress(ZeroDivisionError):
        secants = [(other.slope - latest.slope) / (other.variance - latest.variance) for other in others]
        bend = 0.0
        if len(others) > 1:
            bend = (secants[1] - secants[0]) / (others[1].slope - others[0].slope)
        return latest.variance - latest.slope / (secants[0] - others[0].slope * bend)
    return math.nan
